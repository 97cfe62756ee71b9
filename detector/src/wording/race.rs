//! The facts of a race. `advice` says why it happened and how to mend it.

use std::fmt::Write;

use super::{Escaped, Level, Passage, advice, fork_note, quoted};
use crate::evidence::StaleRead;
use crate::report::{Access, Race};
use crate::site::Frame;

pub(crate) fn access_noun(access: &Access) -> &'static str {
    if access.is_write() { "write" } else { "read" }
}

/// What to call the two threads, who may have been given one name.
pub(crate) fn thread_names(race: &Race) -> [String; 2] {
    let [first, second] = race.accesses.each_ref().map(|access| match &access.0.thread {
        Some(thread) => quoted(&thread.name),
        None => access.thread().to_owned(),
    });
    if first == second {
        [format!("{first} (1)"), format!("{second} (2)")]
    } else {
        [first, second]
    }
}

/// Whether the later access is the variable's destructor, which has no place but the variable's.
pub(super) fn ends_in_drop(race: &Race) -> bool {
    race.second().is_write() && race.sites()[1] == race.label.made_at.into()
}

pub(super) fn title(race: &Race) -> String {
    let element = race.index().map(|index| format!(", element {index}")).unwrap_or_default();
    format!("data race on {}{element}", quoted(race.variable()))
}

pub(super) fn describe(race: &Race) -> Vec<Passage> {
    let names = thread_names(race);
    let ([first, second], [early, late]) = (&names, race.accesses.each_ref().map(access_noun));
    let [early_site, late_site] = race.sites();
    let deed = match ends_in_drop(race) {
        true => "drops it (it was made here)".to_owned(),
        false => format!("{late}s it here"),
    };
    let headline = Passage::new(Level::Error, title(race))
        .mark(early_site, format!("{first} {early}s it here"))
        .mark(late_site, format!("{second} {deed}, with nothing to order the two"));

    let mut passages = vec![headline];
    let made_at = Escaped(race.label.made_at);
    passages.push(Passage::note(match race.label.name {
        Some(name) => format!("{} was made at {made_at}", quoted(name)),
        None => format!("the variable has no name, and was made at {made_at}"),
    }));
    let threads = names.iter().zip(&*race.accesses);
    passages
        .extend(threads.filter_map(|(name, access)| fork_note(name, access.0.thread.as_ref()?)));
    if let Some(StaleRead { seen, master }) = race.stale {
        passages.push(Passage::note(format!(
            "the read gave a stale value: version {}, when the master copy was at version {}",
            seen.0, master.0
        )));
    }
    if race.label.may_tear {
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

pub(super) fn stacks(race: &Race) -> impl Iterator<Item = Passage> {
    let recorded = race.accesses.iter().zip(thread_names(race));
    recorded.filter(|(access, _)| !access.0.stack.is_empty()).map(|(access, thread)| {
        let mut text = format!("stack of the {} by {thread}:", access_noun(access));
        for (number, Frame { function, place }) in access.0.stack.iter().enumerate() {
            _ = write!(text, "\n{number}: {}", Escaped(function));
            if let Some((file, line)) = place {
                _ = write!(text, "\n     at {}:{line}", Escaped(file));
            }
        }
        Passage::note(text)
    })
}
