//! A lock for sections that are short and never block.

#![allow(unsafe_code)]

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::lock_api::{Mutex, RawMutex};

/// It has no queue of waiters, so freeing it is a plain store. That halves the cost of a mutex.
pub(crate) type SpinLock<T> = Mutex<RawSpinLock, T>;

pub(crate) struct RawSpinLock(AtomicBool);

impl RawSpinLock {
    /// The pauses between looks double from the first to the last. Long ones let the holder get
    /// on, without losing the cache line. After that it has probably lost its core.
    const PAUSES: RangeInclusive<u32> = 8..=128;

    #[cold]
    fn wait_and_lock(&self) {
        let mut pauses = *Self::PAUSES.start();
        loop {
            if Self::PAUSES.contains(&pauses) {
                (0..pauses).for_each(|_| std::hint::spin_loop());
                pauses *= 2;
            } else {
                std::thread::yield_now();
            }
            if !self.is_locked() && self.try_lock().is_some() {
                return;
            }
        }
    }
}

// SAFETY: only the swap that finds the flag clear takes the lock, and it acquires the last unlock.
unsafe impl RawMutex for RawSpinLock {
    const INIT: Self = Self(AtomicBool::new(false));
    type Guard = ();

    #[inline]
    fn lock(&self) {
        if self.try_lock().is_none() {
            self.wait_and_lock();
        }
    }

    #[inline]
    fn try_lock(&self) -> Option<()> {
        (!self.0.swap(true, Acquire)).then_some(())
    }

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        self.0.store(false, Release);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.load(Relaxed)
    }
}
