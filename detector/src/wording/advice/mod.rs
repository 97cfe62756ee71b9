//! Why a race's accesses are unordered, and how to order them.

mod case;
mod cause;
mod remedy;
mod unseen;

use super::passage::Passage;
use crate::report::Race;
use case::{Case, Terms};

pub(super) fn explain(race: &Race) -> Vec<Passage> {
    let timelines = race.timelines();
    let case = Case::new(race, &timelines);
    let mut passages = Vec::from_iter(case.cause());
    passages.extend(case.gaps().into_iter().map(Passage::note));
    if race.across_runs {
        passages.push(Passage::note(
            "the two threads belong to different tests, which run side by side",
        ));
    }
    if case.speaks_of_exports() {
        let Terms { export, import, .. } = case.terms;
        passages.push(Passage::note(format!(
            "two accesses are ordered when one thread {export}s after its own \
             (unlock, send, `Release`, end)\n\
             and the other then {import}s before its own (lock, receive, `Acquire`, join)"
        )));
    }
    passages.extend(case.unshareable_type().map(Passage::help));
    passages.push(Passage::help(case.remedy()));
    match race.is_instrumented() {
        true => passages.extend(case.unseen_code()),
        false => passages.extend(case.unseen_order()),
    }
    passages
}
