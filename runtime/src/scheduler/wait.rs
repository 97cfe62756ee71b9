//! How a primitive describes its steps and waits.

use std::time::Instant;

use smallvec::SmallVec;
use workmem_detector::{Hold, Site, WaitKind};

/// What a step does to an object. An exploration tries both orders of two steps only if their
/// effects say that the order could matter. `Write` is always safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effect {
    /// It changes nothing.
    Read,
    /// It changes the state in any way.
    Write,
    /// Its order among other `Count` steps makes no difference to anyone.
    Count,
    /// It waits for a lock that excludes everyone else, and takes it.
    Acquire,
    /// It frees such a lock. No `Acquire` could have come just before it.
    Release,
    /// It waits, without a deadline, for something that stays true once true, and changes nothing.
    /// It could not have come before any of the changes so far.
    Await,
}

pub(crate) type Holders = SmallVec<[Hold; 1]>;

/// The state of a primitive.
pub(crate) trait SyncState {
    /// The threads that must act before a waiter can go on: a lock's holders, or the threads being
    /// joined. None if any thread could wake it.
    fn holders(&self) -> Holders {
        Holders::new()
    }
}

/// When a wait gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Deadline {
    Never,
    /// In an exploration it is virtual, and unless it is far off the wait may give up at any point.
    At(Instant),
}

/// A step that may have to wait.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wait {
    /// Completes "waits to" in a deadlock report: `"lock a Mutex"`.
    pub(crate) wants: &'static str,
    /// What the step does once it can.
    pub(crate) effect: Effect,
    /// Decides what advice a deadlock report gives.
    pub(crate) kind: WaitKind,
    pub(crate) site: Site,
    /// Whether the thread may be unwound from here to end a deadlock.
    pub(crate) interruptible: bool,
}

impl Wait {
    pub(crate) const fn to(wants: &'static str, effect: Effect, site: Site) -> Self {
        Self { wants, effect, kind: WaitKind::Other, site, interruptible: true }
    }

    pub(crate) const fn of_kind(self, kind: WaitKind) -> Self {
        Self { kind, ..self }
    }

    /// For a wait that soundness rests on, as a scope's for the threads that borrow from it.
    pub(crate) const fn uninterruptible(self) -> Self {
        Self { interruptible: false, ..self }
    }
}

/// The payload that unwinds a thread from a deadlock or a livelock.
pub(crate) struct Stop;
