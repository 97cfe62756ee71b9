//! Why a race's accesses are unordered, and how to order them.
//!
//! Each piece of help is enough to end the race if followed to the letter. The journals do not say
//! which value a load saw, so help that rests on that makes it a condition.

use super::names::{access_noun, thread_names, whereabouts};
use super::passage::Passage;
use crate::diagnosis::{AtomicHalf, Diagnosis, Timeline};
use crate::escape::Escaped;
use crate::evidence::Operation;
use crate::journal::{Action, Journal, Role, SyncEvent};
use crate::report::Race;
use crate::site::{CodeOwner, Frame};

/// The words for an edge's two ends. Only the library's users have met "export" and "import".
struct Terms {
    export: &'static str,
    exported: &'static str,
    import: &'static str,
    imported: &'static str,
    fork: &'static str,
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

const ONE_LOCK: &str = "hold one lock around both accesses";

/// A race, and the names that the sentences about it use.
struct Case<'a> {
    race: &'a Race,
    timelines: &'a [Timeline<'a>; 2],
    diagnosis: Diagnosis<'a>,
    /// The two threads.
    first: String,
    second: String,
    /// Their accesses, as nouns.
    early: &'static str,
    late: &'static str,
    foreign: [bool; 2],
    terms: Terms,
}

pub(super) fn explain(race: &Race) -> Vec<Passage> {
    let [first, second] = thread_names(race);
    let [early, late] = match race.accesses.each_ref().map(access_noun) {
        ["write", "write"] => ["earlier write", "later write"],
        nouns => nouns,
    };
    let terms = if race.is_instrumented() { INSTRUMENTED } else { LIBRARY };
    let foreign = race.accesses.each_ref().map(|a| a.0.thread.as_ref().is_some_and(|t| t.foreign));
    let timelines = &race.timelines();
    let diagnosis = Diagnosis::of(timelines);
    let case = Case { race, timelines, diagnosis, first, second, early, late, foreign, terms };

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
    passages.push(Passage::help(case.remedy()));
    match race.is_instrumented() {
        true => passages.extend(case.unseen_code()),
        false => passages.extend(case.unseen_order()),
    }
    passages
}

fn hold_around_both(what: &str, locks: &[&SyncEvent]) -> String {
    let shared = locks.iter().any(|lock| lock.reason.role == Role::ReadLock);
    let how = if shared { ",\nand hold it for writing around a write" } else { "" };
    format!("hold {what} around both accesses{how}")
}

/// The ordering that an atomic operation has and the one that it needs, unless they are the same.
fn upgrade(half: AtomicHalf<'_>) -> Option<(&'static str, &'static str)> {
    let other_half = half.other_half.map(|other| other.action);
    (!half.is_strong).then_some(match (half.event.writes(), other_half) {
        (_, Some(Action::Import)) => ("Acquire", "AcqRel"),
        (_, Some(Action::Export)) => ("Release", "AcqRel"),
        (true, _) => ("Relaxed", "Release"),
        (false, _) => ("Relaxed", "Acquire"),
    })
}

impl Case<'_> {
    /// "the Mutex made at src/main.rs:4:16"
    fn object(&self, event: &SyncEvent) -> String {
        let place = event.object.and_then(|object| match self.race.objects.get(&object.id) {
            Some(label) => Some(format!(" {}", whereabouts(label))),
            None if self.race.is_instrumented() => None,
            None => Some(format!(" made at {}", Escaped(object.made_at))),
        });
        format!("the {}{}", event.reason.noun, place.unwrap_or_default())
    }

    /// Why the accesses are unordered, if the journals tell.
    fn cause(&self) -> Option<Passage> {
        let Self { first, second, early, late, .. } = self;
        let Terms { export: release, exported, import: acquire, imported, fork } = self.terms;
        Some(match self.diagnosis {
            Diagnosis::ReadLocks([mine, theirs]) => Passage::note(
                "both threads hold the lock only for reading, which shuts out neither",
            )
            .mark(mine.site, format!("{first} takes it for reading here"))
            .mark(theirs.site, format!("{second} takes it for reading here")),
            Diagnosis::DifferentLocks([mine, theirs]) => {
                let twins = self.object(mine) == self.object(theirs);
                let other =
                    if twins { "another, made at the same place" } else { &self.object(theirs) };
                Passage::note(
                    "the two threads hold different locks, so neither waits for the other",
                )
                .mark(mine.site, format!("{first} holds {}", self.object(mine)))
                .mark(theirs.site, format!("{second} holds {other}"))
            }
            Diagnosis::OneLock { holder, lock, released } => {
                let (holder, other) = if holder == 0 { (first, second) } else { (second, first) };
                let why = Passage::note(format!("{holder} holds a lock that {other} does not"))
                    .mark(lock.site, format!("{holder} takes it here"));
                released.into_iter().fold(why, |why, released| {
                    why.mark(
                        released.site,
                        format!("{other} had it here, but let go before its access"),
                    )
                })
            }
            Diagnosis::Relaxed { store, load } => {
                let why =
                    Passage::note("the threads share an atomic, but with too weak an ordering");
                [(store, first), (load, second)].into_iter().fold(why, |why, (half, thread)| {
                    let verdict = upgrade(half)
                        .map_or("does its part".to_owned(), |(has, needs)| {
                            format!("is `{has}`, and needs `{needs}`")
                        });
                    let name = half.event.reason.name;
                    why.mark(half.event.site, format!("this {name} by {thread} {verdict}"))
                })
            }
            Diagnosis::ImportedTooEarly { export, import } => {
                let (sent, received) = (export.reason.name, import.reason.name);
                Passage::note(format!("{second} {imported} too early to learn of the {early}"))
                    .mark(
                        export.site,
                        format!("{first} {release}s here, after its {early} ({sent})"),
                    )
                    .mark(
                        import.site,
                        format!("{second} {acquire}s here, but not that {release} ({received})"),
                    )
            }
            Diagnosis::ExportedTooEarly { export, .. } if export.reason.role == Role::Fork => {
                Passage::note(format!("{first} made its {early} after it {fork}ed {second}"))
                    .mark(export.site, format!("this orders only what {first} did before it"))
            }
            Diagnosis::ExportedTooEarly { export, import } => {
                let (sent, received) = (export.reason.name, import.reason.name);
                Passage::note(format!("{first} {exported} too early: before its {early}"))
                    .mark(
                        export.site,
                        format!("this covers only what {first} did before it ({sent})"),
                    )
                    .mark(import.site, format!("{second} {acquire}s here ({received})"))
            }
            Diagnosis::NeverImported { export } => self.never_imported(export),
            Diagnosis::NotJoined { .. } => Passage::note(format!(
                "{first} {exported} when it ended, but {second} never {imported} that"
            )),
            // The journals leave out what std and other crates synchronize for their own ends.
            Diagnosis::NeverExported if self.race.is_instrumented() => Passage::note(format!(
                "{first} released nothing for {second} to acquire between the {early} and the {late}"
            )),
            Diagnosis::NeverExported => Passage::note(format!(
                "{first} never exported between its {early} and the {late} by {second}"
            )),
            Diagnosis::Forgotten => return None,
        })
    }

    fn never_imported(&self, export: &SyncEvent) -> Passage {
        let Self { first, second, early, .. } = self;
        let Terms { export: release, exported, import, imported, .. } = self.terms;
        let importer = &self.timelines[1];
        let never =
            importer.knows_all_before && importer.last_before(Action::Import, export).is_none();
        let outcome = match export.object {
            Some(_) if never => format!("never {imported} from there"),
            _ => format!("did not {import} that"),
        };
        let name = export.reason.name;
        let label = match (export.reason.role, export.object) {
            (Role::Fork, _) => format!("this {release}s only to the thread that it starts"),
            (_, Some(_)) => format!("this {release}s to {} ({name})", self.object(export)),
            (_, None) => format!("{first} {release}s here ({name})"),
        };
        Passage::note(format!("{first} {exported} after its {early}, but {second} {outcome}"))
            .mark(export.site, label)
    }

    fn speaks_of_exports(&self) -> bool {
        match self.diagnosis {
            Diagnosis::ReadLocks(_)
            | Diagnosis::DifferentLocks(_)
            | Diagnosis::OneLock { .. }
            | Diagnosis::Relaxed { .. } => false,
            Diagnosis::ExportedTooEarly { export, .. } => export.reason.role != Role::Fork,
            _ => true,
        }
    }

    /// Where a journal has run out, if that could have changed the diagnosis.
    fn gaps(&self) -> Vec<String> {
        let Self { first, second, early, timelines: [mine, theirs], .. } = self;
        let kept = format!("only its last {} synchronizing operations are kept", Journal::CAPACITY);
        let mut gaps = Vec::new();
        if self.race.first().0.thread.is_none() {
            gaps.push(format!("the history has run out: the thread of the {early} is forgotten"));
        } else if !mine.knows_all_after {
            gaps.push(format!("the history of {first} has run out since its {early}:\n{kept}"));
        }
        if matches!(self.diagnosis, Diagnosis::NeverImported { .. }) && !theirs.knows_all_before {
            gaps.push(format!("the history of {second} has run out:\n{kept}"));
        }
        gaps
    }

    fn remedy(&self) -> String {
        let Self { first, second, early, late, .. } = self;
        let Terms { export: release, fork, .. } = self.terms;
        if self.race.first().0.operation == Operation::Free {
            return format!(
                "this is a use after free: keep the memory until {second} is done with it"
            );
        }
        let is_drop = matches!(self.race.second().0.operation, Operation::Drop | Operation::Free);
        let arc = if self.race.is_instrumented() { "an `Arc`" } else { "a `workmem::sync::Arc`" };
        // No lock can make it safe to use what has been dropped.
        if let Some(how) = self.lock_remedy().filter(|_| !is_drop) {
            return how;
        }
        let targeted = match self.diagnosis {
            Diagnosis::Relaxed { store, load } => Some(self.stronger_orderings(store, load)),
            Diagnosis::ImportedTooEarly { export, .. }
            | Diagnosis::NeverImported { export }
            | Diagnosis::NotJoined { end: export } => self.await_export(export),
            Diagnosis::ExportedTooEarly { export, .. } => Some(match export.reason.role {
                Role::Fork => format!("move the {early} before the {fork}"),
                _ => format!("move the {early} before the {release} that {second} waits for"),
            }),
            _ => None,
        };
        match targeted {
            Some(how) if is_drop => how,
            Some(how) => format!("{how};\nor {ONE_LOCK}"),
            None if is_drop => format!(
                "keep it alive until the {early} is ordered before the {late}:\n\
                 join {first} first, or share it through {arc}"
            ),
            None => format!(
                "{ONE_LOCK};\nor have {first} send a message after the {early}, \
                 which {second} receives before the {late}"
            ),
        }
    }

    /// How to use a lock that the program already has, if the diagnosis involves one.
    fn lock_remedy(&self) -> Option<String> {
        match self.diagnosis {
            Diagnosis::ReadLocks([lock, _]) => {
                Some(format!("hold {} for writing around a write", self.object(lock)))
            }
            Diagnosis::DifferentLocks(locks) => Some(hold_around_both("the same lock", &locks)),
            Diagnosis::OneLock { lock, released, .. } => {
                Some(hold_around_both(&self.object(lock), &[lock, released.unwrap_or(lock)]))
            }
            Diagnosis::ImportedTooEarly { export, .. } | Diagnosis::NeverImported { export } => {
                export.is_on_lock().then(|| hold_around_both(&self.object(export), &[export]))
            }
            _ => None,
        }
    }

    fn stronger_orderings(&self, store: AtomicHalf<'_>, load: AtomicHalf<'_>) -> String {
        let Self { first, second, late, .. } = self;
        let changes = [(store, first), (load, second)].into_iter().filter_map(|(half, thread)| {
            Some(format!("`{}` for the {} by {thread}", upgrade(half)?.1, half.event.reason.name))
        });
        format!(
            "use {},\nand let the {late} happen only once {second} has seen what {first} stored",
            changes.collect::<Vec<_>>().join(" and ")
        )
    }

    /// How the second thread can take in an export that the first already makes, if it surely can.
    fn await_export(&self, export: &SyncEvent) -> Option<String> {
        let Self { first, second, late, .. } = self;
        let have = |what: &str| Some(format!("have {second} {what} before the {late}"));
        match (export.reason.role, export.reason.noun) {
            (Role::Atomic, _) => have("wait until an `Acquire` load sees that value"),
            (Role::Fence, _) => {
                have("wait until an `Acquire` load sees a store made after that fence")
                    .map(|how| format!("store to an atomic after the fence, and\n{how}"))
            }
            (Role::Explicit, _) => have("wait for that export and then call `import()`"),
            (Role::Signal, "channel") => have("receive that message"),
            (Role::Signal, "Barrier") => have(&format!("meet {first} at that barrier")),
            (Role::Signal, "Volatile") => have("wait until it reads that value from the volatile"),
            (Role::Signal, "Handoff") => have("call `take()` on that `Handoff`"),
            (Role::Signal, "SyncPoint") => have("wait for that release and then call `acquire()`"),
            (Role::Join, "task") => have(&format!("call `take()` on the result of {first}")),
            (Role::Join, noun @ ("Gate" | "Future")) => {
                have(&format!("get the result of {first} from the {noun}"))
            }
            (Role::Join, "thread") if self.race.is_instrumented() => Some(format!(
                "join {first} before the {late}, or move the {late} past the end of its scope"
            )),
            (Role::Join, "thread") if !self.foreign[0] => Some(format!(
                "join {first} before the {late}, or move the {late} past the end of its `par` or scope"
            )),
            _ => None,
        }
    }

    /// A warning that the order may lie in code that was not instrumented, if there is some nearby.
    fn unseen_code(&self) -> Option<Passage> {
        let calls_back = |stack: &[Frame]| {
            let outermost = stack.iter().rposition(Frame::is_in_a_crate).unwrap_or(0);
            stack[..outermost].iter().any(|frame| frame.owner == CodeOwner::Foreign)
        };
        let is_near = self.race.accesses.iter().any(|access| calls_back(&access.0.stack));
        (is_near && self.speaks_of_exports()).then(|| {
            Passage::note(
                "C code and assembly are not checked: if their atomics order the two, this is no race",
            )
        })
    }

    /// What to do if the program is right, by means that workmem cannot see.
    fn unseen_order(&self) -> Vec<Passage> {
        let Self { first, second, early, late, .. } = self;
        let explicit =
            format!("or call `export()` after the {early} and `import()` before the {late}");
        let is_task = |timeline: &Timeline<'_>| {
            timeline.before.iter().any(|e| {
                e.reason.noun == "task" && e.reason.role == Role::Fork && e.action == Action::Import
            })
        };
        let who = match self.foreign {
            [true, true] => format!("{first} or {second}"),
            [true, false] => first.clone(),
            [false, true] => second.clone(),
            _ if !self.speaks_of_exports() => return Vec::new(),
            _ if self.timelines.iter().any(is_task) => {
                return vec![Passage::help(
                    "what an executor's own channels, locks and joins order is invisible to workmem:\n\
                     pass values in a `task::Handoff`, or describe the order with a `task::SyncPoint`",
                )];
            }
            // Both threads synchronize in plain sight.
            _ if matches!(
                self.diagnosis,
                Diagnosis::ImportedTooEarly { .. } | Diagnosis::ExportedTooEarly { .. }
            ) =>
            {
                return Vec::new();
            }
            _ => {
                return vec![Passage::help(format!(
                    "if `std::sync` or another crate orders them, workmem cannot see it: \
                     use `workmem::sync`,\n{explicit}"
                ))];
            }
        };
        vec![
            Passage::note(format!(
                "workmem did not start {who}: such a thread's start and end are invisible,\n\
                 as is any synchronization but workmem's own"
            )),
            Passage::help(format!(
                "if that orders the two, run the work through `task::wrap` and `take()` its result,\n\
                 {explicit}"
            )),
        ]
    }
}
