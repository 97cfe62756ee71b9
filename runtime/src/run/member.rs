//! What other threads may know about a logical thread.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use workmem_detector::{AnySite, Epoch, Journal, ThreadEvidence, ThreadKey, Time, VectorClock};

use crate::identity::unique_numbers;
use crate::memory::SpinLock;

/// How a logical thread came to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// It runs the body of a run.
    Root,
    /// Another forked it, here.
    Forked(AnySite),
    /// Something other than workmem started it.
    Foreign,
}

/// A thread of a run. The record outlives the thread, so that a later race can name it.
#[derive(Debug)]
pub(crate) struct Member {
    pub(crate) key: ThreadKey,
    pub(crate) name: Option<Arc<str>>,
    /// The name that instrumented code gave it once it had started.
    late_name: OnceLock<Box<str>>,
    /// Counts the run's threads in the order made, from zero.
    pub(crate) number: u64,
    pub(crate) origin: Origin,
    pub(crate) journal: SpinLock<Journal>,
    /// Under `cargo workmem`, its clock at its last export, which has the hooks' epochs too.
    pub(crate) hosted_export: SpinLock<VectorClock>,
    first_epoch: Epoch,
    time: AtomicU64,
}

impl Member {
    pub(super) fn new(name: Option<Arc<str>>, number: u64, origin: Origin, epoch: Epoch) -> Self {
        Self {
            key: ThreadKey(unique_numbers(1)),
            name,
            late_name: OnceLock::new(),
            number,
            origin,
            journal: SpinLock::default(),
            hosted_export: SpinLock::default(),
            first_epoch: epoch,
            time: AtomicU64::new(epoch.time().get()),
        }
    }

    /// Notes that all the thread did in `epoch` is written back, and about to be published.
    #[inline]
    pub(crate) fn set_exported(&self, epoch: Epoch) {
        self.time.store(epoch.time().get() + 1, Ordering::Release);
    }

    pub(super) fn last_exported(&self) -> Option<Epoch> {
        let time = Time::new(self.time.load(Ordering::Acquire) - 1);
        (time >= self.first_epoch.time()).then(|| Epoch::new(self.first_epoch.slot(), time))
    }

    /// No epoch of the thread's is later.
    pub(super) fn latest(&self) -> Epoch {
        Epoch::new(self.first_epoch.slot(), Time::new(self.time.load(Ordering::Acquire)))
    }

    /// Whether `epoch` is this thread's, and not that of another with the same slot.
    pub(super) fn owns(&self, epoch: Epoch) -> bool {
        (self.first_epoch..=self.latest()).contains(&epoch)
    }

    /// Only the first call counts.
    pub(crate) fn rename(&self, name: &str) {
        _ = self.late_name.set(name.into());
    }

    pub(crate) fn display_name(&self) -> Cow<'_, str> {
        match (self.name.as_deref().or(self.late_name.get().map(Box::as_ref)), self.origin) {
            (Some(name), _) => Cow::Borrowed(name),
            (None, Origin::Root) => Cow::Borrowed("main"),
            (None, Origin::Forked(_)) => Cow::Owned(format!("thread-{}", self.number)),
            (None, Origin::Foreign) => Cow::Owned(format!("foreign-{}", self.number)),
        }
    }

    pub(crate) fn evidence(&self) -> ThreadEvidence {
        ThreadEvidence {
            key: self.key,
            name: self.display_name().into_owned(),
            forked_at: match self.origin {
                Origin::Forked(site) => Some(site),
                Origin::Root | Origin::Foreign => None,
            },
            foreign: self.origin == Origin::Foreign,
            journal: self.journal.lock().clone(),
        }
    }
}
