//! Stamps: the one word that the fast path compares.

use std::cell::Cell;

use crate::identity::unique_numbers;

/// Names one thread's interval between two synchronizations. No two intervals share one, so a
/// working copy that bears the current stamp belongs to the current thread.
///
/// The low bits are the thread's way in every inline cache, and stay the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(u64);

thread_local!(static CURRENT: Cell<Stamp> = const { Cell::new(Stamp::NO_THREAD) });

impl Stamp {
    pub(super) const WAYS: usize = 32;
    /// What a working copy bears when it is not armed.
    pub(super) const DISARMED: u64 = 0;
    /// Current while no logical thread is. No working copy bears it.
    const NO_THREAD: Self = Self(1);

    /// How many consecutive stamps a thread reserves at once.
    const BATCH: u64 = 1 << 10;

    /// A first stamp for the thread with this number in its run.
    pub(super) fn first(thread_number: u64) -> Self {
        Self(thread_number).start_batch()
    }

    #[inline]
    pub(super) fn next(self) -> Self {
        let next = Self(self.0 + Self::WAYS as u64);
        if (next.0 / Self::WAYS as u64).is_multiple_of(Self::BATCH) {
            self.start_batch()
        } else {
            next
        }
    }

    #[cold]
    fn start_batch(self) -> Self {
        let number = unique_numbers(2 * Self::BATCH).next_multiple_of(Self::BATCH);
        Self(number * Self::WAYS as u64 + self.way() as u64)
    }

    #[inline(always)]
    pub(super) fn current() -> Self {
        CURRENT.get()
    }

    /// Makes this the stamp that fast paths on this OS thread compare with.
    #[inline]
    pub(crate) fn make_current(stamp: Option<Self>) {
        CURRENT.set(stamp.unwrap_or(Self::NO_THREAD));
    }

    #[inline(always)]
    pub(super) fn way(self) -> usize {
        self.0 as usize % Self::WAYS
    }

    /// What an armed working copy bears. Boxed values get another word than plain ones, so that
    /// a match also proves how the value is stored.
    #[inline(always)]
    pub(super) fn armed(self, boxed: bool) -> u64 {
        self.0 | u64::from(boxed) << 63
    }
}
