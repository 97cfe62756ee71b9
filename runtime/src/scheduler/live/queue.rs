//! Where OS threads sleep until a state is ready for them.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;
use std::{hint, thread};

use parking_lot::{Condvar, MutexGuard};

use super::deadlock_watch::DeadlockWatch;
use crate::scheduler::{Deadline, SyncState};

/// Lives on the stack of the thread that waits.
struct Waiter<'a, S> {
    ready: &'a (dyn Fn(&S) -> bool + Sync),
    woken: AtomicBool,
    wake: Condvar,
}

/// A `&Waiter<S>`, untyped so that the queue keeps the variance of `S`.
#[derive(Clone, Copy, PartialEq)]
struct WaiterRef(NonNull<()>);

// SAFETY: it acts as a `&Waiter`, all of whose fields are `Sync`.
unsafe impl Send for WaiterRef {}

impl WaiterRef {
    /// # Safety
    /// It was listed in a `WaitQueue<S>`, whose lock has been held since it was last seen there.
    unsafe fn get<'a, S>(self) -> &'a Waiter<'a, S> {
        // SAFETY: `sleep` needs that lock before its waiter goes out of scope.
        unsafe { self.0.cast().as_ref() }
    }
}

impl<S> Waiter<'_, S> {
    /// Whether both conditions are one closure that captures nothing.
    fn is_like(&self, other: &Self) -> bool {
        let code = |waiter: &Self| ptr::from_ref(waiter.ready).with_addr(1);
        size_of_val(self.ready) == 0 && ptr::eq(code(self), code(other))
    }
}

/// A state, and the threads that wait for it to change.
///
/// Only one waiter is woken at a time, and it wakes the next when it has had its turn. So a lock
/// does not wake a crowd, and a barrier's arrivals wake nobody until the last.
pub(in crate::scheduler) struct WaitQueue<S> {
    pub(in crate::scheduler) state: S,
    /// Boxed since most objects never have a waiter.
    waiters: Option<Box<Waiters>>,
}

#[derive(Default)]
struct Waiters {
    asleep: VecDeque<WaiterRef>,
    one_is_waking: bool,
    /// Whether they all wait for the same thing, so that asking the first is enough.
    all_alike: bool,
}

impl<S: SyncState> WaitQueue<S> {
    /// Before sleeping: how often to look again after a short spin, and then after a yield.
    const SPINS: u32 = 4;
    const YIELDS: u32 = 8;

    pub(in crate::scheduler) const fn new(state: S) -> Self {
        Self { state, waiters: None }
    }

    /// Call after every step.
    #[inline]
    pub(in crate::scheduler) fn wake_next(&mut self) {
        if let Some(waiters) = &mut self.waiters
            && !waiters.one_is_waking
            && !waiters.asleep.is_empty()
        {
            Self::wake_first_ready(waiters, &self.state);
        }
    }

    #[inline(never)]
    fn wake_first_ready(waiters: &mut Waiters, state: &S) {
        // SAFETY: the caller holds this queue's lock.
        let waiter = |listed: WaiterRef| unsafe { listed.get::<S>() };
        let mut asked = waiters.asleep.iter().take(if waiters.all_alike { 1 } else { usize::MAX });
        let next = asked.position(|&listed| (waiter(listed).ready)(state));
        if let Some(next) = next.and_then(|at| waiters.asleep.remove(at)) {
            waiters.one_is_waking = true;
            waiter(next).woken.store(true, Relaxed);
            waiter(next).wake.notify_one();
        }
    }

    /// Waits until the state is `ready`, and returns whether it is. The caller must then call
    /// [`Self::wake_next`]. It unwinds from a deadlock.
    #[cold]
    pub(in crate::scheduler) fn block(
        queue: &mut MutexGuard<'_, Self>,
        deadline: Deadline,
        ready: &(dyn Fn(&S) -> bool + Sync),
        mut watch: DeadlockWatch,
    ) -> bool {
        for round in 0..Self::SPINS + Self::YIELDS {
            MutexGuard::unlocked(queue, || match round {
                ..Self::SPINS => (0..8 << round).for_each(|_| hint::spin_loop()),
                _ => thread::yield_now(),
            });
            if ready(&queue.state) {
                return true;
            }
        }
        while !ready(&queue.state) {
            let until = match deadline {
                Deadline::Never => watch.next_look(),
                Deadline::At(instant) => instant,
            };
            let woken = Self::sleep(queue, until, ready);
            if ready(&queue.state) {
                break;
            } else if woken {
                queue.wake_next();
                continue;
            }
            if deadline != Deadline::Never {
                return false;
            }
            watch.still_waits_for(queue.state.holders());
            MutexGuard::unlocked(queue, || watch.look_around());
        }
        true
    }

    /// Returns whether the thread was woken, as opposed to timed out.
    fn sleep(
        queue: &mut MutexGuard<'_, Self>,
        until: Instant,
        ready: &(dyn Fn(&S) -> bool + Sync),
    ) -> bool {
        let waiter = Waiter { ready, woken: AtomicBool::new(false), wake: Condvar::new() };
        let listed = WaiterRef(NonNull::from(&waiter).cast());
        // Nothing from here to the unlisting can unwind.
        let Waiters { asleep, all_alike, .. } = &mut **queue.waiters.get_or_insert_default();
        // SAFETY: this holds the queue's lock.
        let is_like = |first: &WaiterRef| *all_alike && waiter.is_like(unsafe { first.get() });
        *all_alike = asleep.front().is_none_or(is_like);
        asleep.push_back(listed);
        waiter.wake.wait_until(queue, until);
        let (waiters, woken) = (queue.waiters.get_or_insert_default(), waiter.woken.load(Relaxed));
        if woken {
            waiters.one_is_waking = false;
        } else if let Some(at) = waiters.asleep.iter().position(|other| *other == listed) {
            waiters.asleep.remove(at);
        }
        woken
    }
}
