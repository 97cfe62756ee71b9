//! A race with its diagnosis, and the words that the sentences about it share.

use crate::diagnosis::{AtomicHalf, Diagnosis, Timeline};
use crate::escape::Escaped;
use crate::journal::{Action, SyncEvent};
use crate::report::Race;
use crate::wording::names::{access_noun, thread_names, whereabouts};

/// The words for an edge's two ends. Only the library's users have met "export" and "import".
pub(super) struct Terms {
    pub(super) export: &'static str,
    pub(super) exported: &'static str,
    pub(super) import: &'static str,
    pub(super) imported: &'static str,
    pub(super) fork: &'static str,
}

const LIBRARY: Terms = Terms {
    export: "export",
    exported: "exported",
    import: "import",
    imported: "imported",
    fork: "fork",
};
const INSTRUMENTED: Terms = Terms {
    export: "release",
    exported: "released",
    import: "acquire",
    imported: "acquired",
    fork: "spawn",
};

/// A race, and the names that the sentences about it use.
pub(super) struct Case<'a> {
    pub(super) race: &'a Race,
    pub(super) timelines: &'a [Timeline<'a>; 2],
    pub(super) diagnosis: Diagnosis<'a>,
    /// The two threads.
    pub(super) first: String,
    pub(super) second: String,
    /// Their accesses, as nouns.
    pub(super) early: &'static str,
    pub(super) late: &'static str,
    pub(super) foreign: [bool; 2],
    pub(super) terms: Terms,
}

/// The ordering that an atomic operation has and the one that it needs, unless they are the same.
pub(super) fn upgrade(half: AtomicHalf<'_>) -> Option<(&'static str, &'static str)> {
    let other_half = half.other_half.map(|other| other.action);
    (!half.is_strong).then_some(match (half.event.writes(), other_half) {
        (_, Some(Action::Import)) => ("Acquire", "AcqRel"),
        (_, Some(Action::Export)) => ("Release", "AcqRel"),
        (true, _) => ("Relaxed", "Release"),
        (false, _) => ("Relaxed", "Acquire"),
    })
}

impl<'a> Case<'a> {
    pub(super) fn new(race: &'a Race, timelines: &'a [Timeline<'a>; 2]) -> Self {
        let [first, second] = thread_names(race);
        let [early, late] = match race.accesses.each_ref().map(access_noun) {
            ["write", "write"] => ["earlier write", "later write"],
            nouns => nouns,
        };
        let threads = race.accesses.each_ref().map(|access| access.0.thread.as_ref());
        let foreign = threads.map(|thread| thread.is_some_and(|thread| thread.foreign));
        let terms = if race.is_instrumented() { INSTRUMENTED } else { LIBRARY };
        let diagnosis = Diagnosis::of(timelines);
        Self { race, timelines, diagnosis, first, second, early, late, foreign, terms }
    }

    /// "the Mutex made at src/main.rs:4:16"
    pub(super) fn object(&self, event: &SyncEvent) -> String {
        let place = event.object.and_then(|object| match self.race.objects.get(&object.id) {
            Some(label) => Some(format!(" {}", whereabouts(label))),
            None if self.race.is_instrumented() => None,
            None => Some(format!(" made at {}", Escaped(object.made_at))),
        });
        format!("the {}{}", event.reason.noun, place.unwrap_or_default())
    }
}
