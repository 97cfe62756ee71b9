//! Works out why two accesses are unordered, from their threads' journals.
//!
//! A journal orders one thread's operations, and says nothing of their order among another's. That
//! is enough, because the race itself is evidence: whatever the second thread imported, it was no
//! export that the first made after its access.

mod timeline;

use std::ptr;

use crate::journal::{Action, Role, SyncEvent};
use crate::report::Race;

pub(crate) use timeline::{AtomicHalf, Timeline};

/// Why nothing orders the first access before the second. Pairs are in that order, exports are the
/// first thread's, and imports the second's.
pub(crate) enum Diagnosis<'a> {
    /// Both threads held one lock, but for reading.
    ReadLocks([&'a SyncEvent; 2]),
    /// Each held a lock, and they held none in common.
    DifferentLocks([&'a SyncEvent; 2]),
    /// Only the thread on side `holder` held `lock`. The other may have `released` it earlier.
    OneLock { holder: usize, lock: &'a SyncEvent, released: Option<&'a SyncEvent> },
    /// An atomic could have carried the order, but one of these is too weak.
    Relaxed { store: AtomicHalf<'a>, load: AtomicHalf<'a> },
    /// The import is from the right object, but did not take in this export.
    ImportedTooEarly { export: &'a SyncEvent, import: &'a SyncEvent },
    /// The export that the import could have taken in came before the first access.
    ExportedTooEarly { export: &'a SyncEvent, import: &'a SyncEvent },
    /// The first thread exported, and the second did not import from there.
    NeverImported { export: &'a SyncEvent },
    /// The first thread ended, and the second did not wait for that.
    NotJoined { end: &'a SyncEvent },
    /// The first thread has not exported since its access.
    NeverExported,
    /// What the first thread did after its access is no longer on record.
    Forgotten,
}

impl<'a> Diagnosis<'a> {
    /// Where several explanations are true, the one that involves both threads most closely.
    pub(crate) fn of([first, second]: &[Timeline<'a>; 2]) -> Self {
        let by_atomics = atomics(first, second);
        // In double-checked locking the reader means to go without the lock, and one ordering that
        // is strong shows that the atomic was meant to carry the order.
        let is_double_checked = |by_locks: &Self| {
            matches!(by_locks, Self::OneLock { holder: 0, .. })
                && matches!(&by_atomics, Some(Self::Relaxed { store, load })
                    if store.is_strong || load.is_strong)
        };
        locks([first, second])
            .filter(|by_locks| !is_double_checked(by_locks))
            .or(by_atomics)
            .or_else(|| early_import(first, second))
            .unwrap_or_else(|| match first.knows_all_after {
                true => missing_edge(first, second),
                false => Self::Forgotten,
            })
    }

    /// Its name in stored reports.
    pub(crate) fn code(&self) -> &'static str {
        match self {
            Self::ReadLocks(_) => "read-locks",
            Self::DifferentLocks(_) => "different-locks",
            Self::OneLock { .. } => "one-lock",
            Self::Relaxed { .. } => "relaxed",
            Self::ImportedTooEarly { .. } => "imported-too-early",
            Self::ExportedTooEarly { .. } => "exported-too-early",
            Self::NeverImported { .. } => "never-imported",
            Self::NotJoined { .. } => "not-joined",
            Self::NeverExported => "never-exported",
            Self::Forgotten => "history-ran-out",
        }
    }

    /// Whether it rests on this very operation.
    pub(crate) fn cites(&self, event: &SyncEvent) -> bool {
        let cited = match *self {
            Self::ReadLocks(locks) | Self::DifferentLocks(locks) => locks.map(Some),
            Self::OneLock { lock, released, .. } => [Some(lock), released],
            Self::Relaxed { store, load } => [Some(store.event), Some(load.event)],
            Self::ImportedTooEarly { export, import }
            | Self::ExportedTooEarly { export, import } => [Some(export), Some(import)],
            Self::NeverImported { export } | Self::NotJoined { end: export } => {
                [Some(export), None]
            }
            Self::NeverExported | Self::Forgotten => [None; 2],
        };
        cited.into_iter().flatten().any(|cited| ptr::eq(cited, event))
    }
}

impl Race {
    pub(crate) fn timelines(&self) -> [Timeline<'_>; 2] {
        self.accesses.each_ref().map(|access| Timeline::around(&access.0))
    }
}

fn locks<'a>(threads: [&Timeline<'a>; 2]) -> Option<Diagnosis<'a>> {
    let [first, second] = threads.map(Timeline::held_locks);
    let common = first.iter().find_map(|&mine| {
        second.iter().find(|theirs| theirs.shares_object(mine)).map(|&theirs| [mine, theirs])
    });
    if let Some(both) = common {
        let for_reading = both.iter().all(|lock| lock.reason.role == Role::ReadLock);
        return for_reading.then_some(Diagnosis::ReadLocks(both));
    }
    let (holder, lock) = match (first.last(), second.last()) {
        (Some(&mine), Some(&theirs)) => return Some(Diagnosis::DifferentLocks([mine, theirs])),
        (Some(&lock), None) => (0, lock),
        (None, Some(&lock)) => (1, lock),
        (None, None) => return None,
    };
    let other = threads[1 - holder];
    // Beyond its journal, the other thread may have taken the same lock for reading too.
    let is_certain = lock.reason.role == Role::Lock || other.knows_all_before;
    let released = other.last_before(Action::Export, lock);
    is_certain.then_some(Diagnosis::OneLock { holder, lock, released })
}

fn atomics<'a>(first: &Timeline<'a>, second: &Timeline<'a>) -> Option<Diagnosis<'a>> {
    let pairs = second.loads().filter_map(|load| Some((first.store_for(load.event)?, load)));
    let (store, load) = pairs.min_by_key(|(store, load)| {
        // The code that makes the accesses has to order them, and not its caller.
        let is_elsewhere =
            store.event.site.file() != first.file || load.event.site.file() != second.file;
        // An atomic that both threads only update is more likely a counter than a signal.
        (is_elsewhere, store.other_half.is_some() && load.other_half.is_some())
    })?;
    if store.is_strong && load.is_strong {
        return Some(Diagnosis::ImportedTooEarly { export: store.event, import: load.event });
    }
    // A release fence may be among what was forgotten.
    (store.is_strong || first.knows_all_after).then_some(Diagnosis::Relaxed { store, load })
}

fn early_import<'a>(first: &Timeline<'a>, second: &Timeline<'a>) -> Option<Diagnosis<'a>> {
    first.exports_after().filter(|export| export.reason.role != Role::Incidental).find_map(
        |export| {
            let import = second.last_before(Action::Import, export).or_else(|| {
                // An explicit operation pairs with any other.
                second.before.iter().copied().rfind(|import| {
                    import.action == Action::Import && import.reason.role == Role::Explicit
                })
            })?;
            Some(Diagnosis::ImportedTooEarly { export, import })
        },
    )
}

/// The first thread's journal must reach back to its access.
fn missing_edge<'a>(first: &Timeline<'a>, second: &Timeline<'a>) -> Diagnosis<'a> {
    let early_export = |roles: &[Role]| {
        let imports = second.before.iter().rev().filter(|event| event.action == Action::Import);
        imports.filter(|import| roles.contains(&import.reason.role)).find_map(|&import| {
            let export = first.last_before(Action::Export, import)?;
            Some(Diagnosis::ExportedTooEarly { export, import })
        })
    };
    let export_where =
        |wanted: fn(Role) -> bool| first.exports_after().find(|export| wanted(export.reason.role));
    let never_imported = |export| Diagnosis::NeverImported { export };
    let is_deliberate = |role| !matches!(role, Role::Fork | Role::Join | Role::Incidental);
    early_export(&[Role::Signal, Role::Atomic])
        .or_else(|| export_where(is_deliberate).map(never_imported))
        .or_else(|| early_export(&[Role::Fork]))
        .or_else(|| export_where(|role| role == Role::Join).map(|end| Diagnosis::NotJoined { end }))
        .or_else(|| first.exports_after().next().map(never_imported))
        .unwrap_or(Diagnosis::NeverExported)
}
