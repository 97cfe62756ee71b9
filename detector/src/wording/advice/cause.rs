//! Why nothing orders a race's two accesses.

use super::case::{Case, Terms, upgrade};
use crate::diagnosis::Diagnosis;
use crate::journal::{Action, Journal, Role, SyncEvent};
use crate::wording::passage::Passage;

impl Case<'_> {
    /// Why the accesses are unordered, if the journals tell.
    pub(super) fn cause(&self) -> Option<Passage> {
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

    pub(super) fn speaks_of_exports(&self) -> bool {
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
    pub(super) fn gaps(&self) -> Vec<String> {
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
}
