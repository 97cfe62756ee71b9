//! One thread's journal, as seen from one of its accesses.

use crate::evidence::AccessEvidence;
use crate::journal::{Action, Role, SyncEvent};

/// What a thread did around an access, oldest first.
pub(crate) struct Timeline<'a> {
    pub(crate) before: Vec<&'a SyncEvent>,
    pub(crate) after: Vec<&'a SyncEvent>,
    /// Whether `before` goes back to the thread's start.
    pub(crate) knows_all_before: bool,
    pub(crate) knows_all_after: bool,
    /// The file that the access is in.
    pub(super) file: &'static str,
}

impl<'a> Timeline<'a> {
    pub(crate) fn around(access: &'a AccessEvidence) -> Self {
        let (time, step) = (access.time, access.step);
        let journal = access.thread.as_ref().map(|thread| &thread.journal);
        let (after, before): (Vec<_>, Vec<_>) =
            journal.iter().flat_map(|journal| journal.events()).partition(|event| {
                event.time > time
                    || event.time == time && step.is_none_or(|step| step.is_before(event.step))
            });
        let forgotten = journal.map(|journal| journal.forgotten_until());
        Self {
            knows_all_before: forgotten == Some(None),
            knows_all_after: !before.is_empty()
                || forgotten.is_some_and(|until| until.is_none_or(|until| until < time)),
            before,
            after,
            file: access.position.file,
        }
    }

    /// Where the thread took each lock that it held at the access, the latest last.
    pub(super) fn held_locks(&self) -> Vec<&'a SyncEvent> {
        let mut held: Vec<&SyncEvent> = Vec::new();
        for &event in self.before.iter().filter(|event| event.is_on_lock()) {
            if event.action == Action::Import {
                held.push(event);
            } else if let Some(at) = held.iter().rposition(|taken| taken.shares_object(event)) {
                held.remove(at);
            }
        }
        held
    }

    /// The last `action` before the access on the object of `other`, incidental ones aside.
    pub(crate) fn last_before(&self, action: Action, other: &SyncEvent) -> Option<&'a SyncEvent> {
        let mut deliberate = self.before.iter().filter(|e| e.reason.role != Role::Incidental);
        deliberate.rfind(|event| event.action == action && event.shares_object(other)).copied()
    }

    pub(super) fn exports_after(&self) -> impl Iterator<Item = &'a SyncEvent> {
        self.after.iter().copied().filter(|event| event.action == Action::Export)
    }

    /// The first write after the access to the atomic that `load` read.
    pub(super) fn store_for(&self, load: &SyncEvent) -> Option<AtomicHalf<'a>> {
        let at = self.after.iter().position(|event| event.writes() && event.shares_object(load))?;
        let (event, earlier) = (self.after[at], &self.after[..at]);
        let other_half = earlier.last().copied().filter(|read| are_halves(read, event));
        Some(AtomicHalf::new(event, other_half, earlier, Action::Export))
    }

    /// The reads of atomics before the access, the latest first.
    pub(super) fn loads(&self) -> impl Iterator<Item = AtomicHalf<'a>> {
        let reads = self.before.iter().enumerate().rev();
        reads.filter(|(_, e)| e.reason.role == Role::Atomic && !e.writes()).map(|(at, &event)| {
            let later = &self.before[at + 1..];
            let other_half = later.first().copied().filter(|write| are_halves(event, write));
            AtomicHalf::new(event, other_half, later, Action::Import)
        })
    }
}

/// A read-modify-write is logged as a read and then a write.
fn are_halves(read: &SyncEvent, write: &SyncEvent) -> bool {
    !read.writes() && write.writes() && read.site == write.site && read.reason == write.reason
}

/// The reading or the writing part of an atomic operation.
#[derive(Clone, Copy)]
pub(crate) struct AtomicHalf<'a> {
    pub(crate) event: &'a SyncEvent,
    /// The other part, if the operation is a read-modify-write.
    pub(crate) other_half: Option<&'a SyncEvent>,
    /// Whether it does its share of the ordering, by itself or through a fence.
    pub(crate) is_strong: bool,
}

impl<'a> AtomicHalf<'a> {
    /// `between` is what the thread did between the operation and the access.
    fn new(
        event: &'a SyncEvent,
        other_half: Option<&'a SyncEvent>,
        between: &[&SyncEvent],
        needed: Action,
    ) -> Self {
        let stands_in = |other: &&SyncEvent| {
            other.action == needed && matches!(other.reason.role, Role::Fence | Role::Explicit)
        };
        let is_strong = event.action == needed || between.iter().any(stands_in);
        Self { event, other_half, is_strong }
    }
}
