//! The facts of a race. `advice` says why it happened and how to mend it.

use super::advice;
use super::names::{self, fork_note, thread_names};
use super::passage::{Level, Passage, plural, quoted};
use crate::escape::Escaped;
use crate::evidence::{Operation, StaleRead, Subject};
use crate::memory_label::{MemoryLabel, Region};
use crate::report::{Access, Race};

/// What was raced on, to stand in a sentence.
pub(super) fn subject(race: &Race) -> String {
    match &*race.subject {
        Subject::Variable { .. } => quoted(race.variable()),
        Subject::Memory { label, .. } => names::memory(label),
    }
}

pub(super) fn title(race: &Race) -> String {
    let element = race.index().map(|index| format!(", element {index}")).unwrap_or_default();
    format!("data race on {}{element}", subject(race))
}

fn deed(access: &Access) -> &'static str {
    match (access.0.operation, access.0.is_atomic) {
        (Operation::Read, false) => "reads it here",
        (Operation::Read, true) => "reads it atomically here",
        (Operation::Write, false) => "writes it here",
        (Operation::Write, true) => "writes it atomically here",
        (Operation::Drop, _) => "drops it (it was made here)",
        (Operation::Allocate, _) => "allocates it here",
        (Operation::Free, _) => "frees it here",
    }
}

fn headline(race: &Race, threads: &[String; 2]) -> Passage {
    let mut headline = Passage::new(Level::Error, title(race));
    let endings = ["", ", with nothing to order the two"];
    for ((access, thread), ending) in race.accesses.iter().zip(threads).zip(endings) {
        headline = headline.mark(access.0.position, format!("{thread} {}{ending}", deed(access)));
        if let Some(call) = access.0.called_from().filter(|_| race.is_instrumented()) {
            headline = headline.mark(call, format!("{thread} got there from this call"));
        }
    }
    headline
}

/// Where the variable or the memory comes from.
fn origin(subject: &Subject) -> Option<String> {
    match subject {
        Subject::Variable { label, .. } => Some(match (label.name, Escaped(label.made_at)) {
            (Some(name), made_at) => format!("{} was made at {made_at}", quoted(name)),
            (None, made_at) => format!("the variable has no name, and was made at {made_at}"),
        }),
        Subject::Memory { label, .. } => match &label.region {
            Region::Heap { allocated_at, thread, .. } => {
                let by = thread.as_ref().map(|thread| format!(" by {}", quoted(thread)));
                let at = Escaped(allocated_at);
                Some(format!("the block was allocated{} at {at}", by.unwrap_or_default()))
            }
            Region::Mapping { mapped_at, .. } => {
                Some(format!("the memory was mapped at {}", Escaped(mapped_at)))
            }
            _ => None,
        },
    }
}

/// Which of a larger thing's bytes were raced on.
fn part(label: &MemoryLabel, size: usize) -> Option<String> {
    let (whole, offset) = (label.extent()?.size, label.offset()?);
    (size < whole)
        .then(|| format!("the race is on {} at offset {offset}, of {whole}", plural(size, "byte")))
}

pub(super) fn describe(race: &Race) -> Vec<Passage> {
    let names = thread_names(race);
    let mut passages = vec![headline(race, &names)];
    if let Subject::Memory { label, size } = &*race.subject {
        passages.extend(part(label, *size).map(Passage::note));
    }
    passages.extend(origin(&race.subject).map(Passage::note));
    let threads = names.iter().zip(&*race.accesses);
    passages
        .extend(threads.filter_map(|(name, access)| fork_note(name, access.0.thread.as_ref()?)));
    if let Some(StaleRead { seen, master }) = race.stale {
        passages.push(Passage::note(format!(
            "the read gave a stale value: version {}, when the master copy was at version {}",
            seen.0, master.0
        )));
    }
    if race.subject.variable().is_some_and(|label| label.may_tear) {
        passages.push(Passage::note(
            "the value may be torn: its halves travel apart, so a read can give what nobody wrote",
        ));
    }
    passages.extend(endless_loop(race));
    passages.extend(advice::explain(race));
    passages
}

/// The warning about a loop that spun on the race's variable.
pub(crate) fn endless_loop(race: &Race) -> Option<Passage> {
    let text = format!("the loop that reads {} may never end", quoted(race.variable()));
    let label = "this kept giving a stale value, until workmem let the new one through";
    Some(Passage::new(Level::Warning, text).mark(race.endless_loop?, label))
}
