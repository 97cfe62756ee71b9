//! One thread's view of time.

use crate::clock::VectorClock;
use crate::epoch::{Epoch, Time};
use crate::site::Site;
use crate::slots::Lease;
use crate::touch::{AccessKind, Step, Touch};

/// A thread's current epoch, and all that happened before it.
#[derive(Debug)]
pub struct ThreadClock {
    now: Epoch,
    step: Step,
    last_access: Option<Epoch>,
    known: VectorClock,
    /// Where `known` is likely to list `now`.
    own_position: usize,
}

impl ThreadClock {
    /// The clock of a thread that starts in the slot of `lease`, after all that `known` covers.
    pub fn start(lease: Lease, mut known: VectorClock) -> Self {
        known.raise(lease.first_epoch);
        let Lease { first_epoch: now, last_access } = lease;
        Self { now, step: Step::default(), last_access, known, own_position: 0 }
    }

    /// The epoch of the thread's next access.
    #[inline]
    pub fn now(&self) -> Epoch {
        self.now
    }

    /// How many synchronizing operations the thread has made.
    #[inline]
    #[doc(hidden)]
    pub fn step(&self) -> Step {
        self.step
    }

    /// Counts an operation, and returns its step, which is after that of every access so far.
    #[inline]
    #[doc(hidden)]
    pub fn take_step(&mut self) -> Step {
        self.step = self.step.next();
        self.step
    }

    /// All that happened before now, the current epoch included.
    #[inline]
    pub fn known(&self) -> &VectorClock {
        &self.known
    }

    /// Whether what happened in `epoch` is ordered before now.
    #[inline]
    pub fn covers(&self, epoch: Epoch) -> bool {
        epoch.slot() == self.now.slot() || self.known.covers(epoch)
    }

    /// Whether all the epochs that `other` was [raised](VectorClock::raise) to are before now.
    #[inline]
    #[doc(hidden)]
    pub fn covers_all(&self, other: &VectorClock) -> bool {
        self.known.covers_listed(other)
    }

    /// The current epoch, for keeping in a history. Epochs got any other way must not be kept
    /// there, since the slot could be reused too early.
    #[inline]
    pub fn mark(&mut self) -> Epoch {
        self.last_access = Some(self.now);
        self.now
    }

    /// Describes an access made now, for keeping in a history.
    #[inline]
    pub fn touch(&mut self, kind: AccessKind, site: Site) -> Touch {
        Touch { epoch: self.mark(), step: self.step, kind, site }
    }

    /// Orders all that `source` covers before now.
    #[inline]
    pub fn acquire(&mut self, source: &VectorClock) {
        self.known.join(source);
    }

    /// The same, for one of a clock's [`lists`](VectorClock::lists).
    #[doc(hidden)]
    pub fn acquire_list(&mut self, list: &[Epoch]) {
        self.known.join_list(list);
    }

    /// Adds all that happened so far to `target`, and starts a new epoch.
    #[inline]
    pub fn release(&mut self, target: &mut VectorClock) {
        target.join(&self.known);
        self.tick();
    }

    /// Starts a new epoch. Call it after handing [`known`](Self::known) to anyone.
    #[inline(always)]
    pub fn tick(&mut self) {
        let (ending, next) = (self.now, self.now.next());
        self.now = next;
        self.known.advance(ending, next, &mut self.own_position);
    }

    /// Moves on as if by so many exports, for tests that start near a limit.
    #[doc(hidden)]
    pub fn skip(&mut self, exports: u32) {
        let time = Time::new(self.now.time().get() + u64::from(exports));
        (self.now, self.step) = (Epoch::new(self.now.slot(), time), self.step.after(exports));
        self.known.raise(self.now);
    }

    /// What the next thread in this slot starts from, once this one has ended.
    pub fn vacate(&self) -> Lease {
        Lease { first_epoch: self.now.next(), last_access: self.last_access }
    }
}
