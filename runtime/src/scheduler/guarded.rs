//! A primitive's state, and the threads that wait on it.

use parking_lot::{Mutex, MutexGuard};
use workmem_detector::{Object, Site};

use super::explored::{self, Condition};
use super::live::{DeadlockWatch, WaitQueue};
use super::search::{Outcome, Step, StepKind};
use super::{Deadline, Effect, Holders, SyncState, Wait};
use crate::identity::Identity;

/// State that changes in atomic steps, and that threads can wait on.
///
/// A waiter gives the condition that it waits for, and is woken when a step makes it true. The
/// closures run under an internal lock: they must not panic, block, use the runtime, or run or drop
/// anything of the user's. The lock orders nothing as far as the detector knows.
pub(crate) struct Guarded<S> {
    identity: Identity,
    queue: Mutex<WaitQueue<S>>,
}

impl<S: SyncState> Guarded<S> {
    #[track_caller]
    pub(crate) const fn new(state: S) -> Self {
        Self::at(std::panic::Location::caller(), state)
    }

    pub(crate) const fn at(made_at: Site, state: S) -> Self {
        Self { identity: Identity::at(made_at), queue: Mutex::new(WaitQueue::new(state)) }
    }

    /// Names the primitive in traces and reports.
    #[inline]
    pub(crate) fn object(&self) -> Object {
        self.identity.object()
    }

    /// Takes a step that cannot block.
    #[inline]
    pub(crate) fn step<R>(&self, effect: Effect, site: Site, f: impl FnOnce(&mut S) -> R) -> R {
        self.step_of_at_most(effect, site, |state| (f(state), effect))
    }

    /// Takes a step whose effect depends on what it finds, as that of `try_lock` does.
    #[inline]
    pub(crate) fn step_judged<R>(&self, site: Site, f: impl FnOnce(&mut S) -> (R, Effect)) -> R {
        self.step_of_at_most(Effect::Write, site, f)
    }

    #[inline]
    fn step_of_at_most<R>(
        &self,
        effect: Effect,
        site: Site,
        f: impl FnOnce(&mut S) -> (R, Effect),
    ) -> R {
        let is_exploring = explored::is_exploring();
        if is_exploring {
            let object = Some(self.identity.id());
            explored::arrive(Step { kind: StepKind::Primitive, object, effect, site: site.into() });
        }
        let mut queue = self.queue.lock();
        let (result, effect) = f(&mut queue.state);
        queue.wake_next();
        drop(queue);
        if is_exploring {
            explored::performed(Outcome::of(effect));
            if effect == Effect::Read {
                explored::unwind_if_stopping();
            }
        }
        result
    }

    /// Waits until the state is `ready`, and in the same step calls `then`.
    #[inline]
    pub(crate) fn wait<R>(
        &self,
        wait: Wait,
        ready: impl Fn(&S) -> bool + Sync,
        then: impl FnOnce(&mut S) -> R,
    ) -> R {
        self.wait_until(Deadline::Never, wait, ready, then).expect("there is no deadline")
    }

    /// Like [`Self::wait`], but gives `None` if the deadline comes first.
    #[inline]
    pub(crate) fn wait_until<R>(
        &self,
        deadline: Deadline,
        wait: Wait,
        ready: impl Fn(&S) -> bool + Sync,
        then: impl FnOnce(&mut S) -> R,
    ) -> Option<R> {
        let is_exploring = explored::is_exploring();
        let mut queue =
            if is_exploring { self.await_turn(deadline, wait, &ready) } else { self.queue.lock() };
        let is_ready = ready(&queue.state)
            || !is_exploring
                && WaitQueue::block(
                    &mut queue,
                    deadline,
                    &ready,
                    DeadlockWatch::new(wait, self.object()),
                );
        let result = is_ready.then(|| then(&mut queue.state));
        queue.wake_next();
        drop(queue);
        if is_exploring {
            explored::performed(Outcome::of(match (wait.effect, deadline) {
                _ if !is_ready => Effect::Read,
                (Effect::Await, Deadline::At(_)) => Effect::Read,
                (Effect::Acquire, Deadline::At(_)) => Effect::Write,
                (effect, _) => effect,
            }));
        }
        result
    }

    /// Locks the state when the exploration lets the wait end: it is ready, or has timed out.
    #[inline(never)]
    fn await_turn(
        &self,
        deadline: Deadline,
        wait: Wait,
        ready: &dyn Fn(&S) -> bool,
    ) -> MutexGuard<'_, WaitQueue<S>> {
        loop {
            let can_time_out = explored::wait(self.identity.id(), wait, deadline, &(self, ready));
            let queue = self.queue.lock();
            if can_time_out || ready(&queue.state) {
                return queue;
            }
            // A thread outside the exploration came first.
            drop(queue);
            explored::performed(Outcome::of(Effect::Read));
        }
    }

    /// Looks at the state without taking a step. What it sees must not steer the program.
    pub(crate) fn peek<R>(&self, f: impl FnOnce(&S) -> R) -> R {
        f(&self.queue.lock().state)
    }

    pub(crate) fn get_mut(&mut self) -> &mut S {
        &mut self.queue.get_mut().state
    }
}

impl<S: SyncState> Condition for (&Guarded<S>, &dyn Fn(&S) -> bool) {
    fn is_met(&self) -> bool {
        self.0.peek(self.1)
    }

    fn object(&self) -> Object {
        self.0.object()
    }

    fn holders(&self) -> Holders {
        self.0.peek(S::holders)
    }
}
