use std::collections::VecDeque;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{LockResult, PoisonError};
use std::time::Duration;
use std::{fmt, mem};

use workmem_detector::{Site, ThreadKey, WaitKind};

use super::MutexGuard;
use crate::edges;
use crate::scheduler::{self, Deadline, Effect, Guarded, SyncState, Wait};

/// Lets threads wait for a change to what a mutex guards, as [`std::sync::Condvar`].
///
/// A wait unlocks the mutex and locks it again, and those are its only edges: a notification
/// orders nothing. An exploration also tries waking for no reason.
///
/// ```
/// use workmem::sync::{Condvar, Mutex};
/// use workmem::{Shared, par};
///
/// let report = workmem::check(|| {
///     let (answer, ready, changed) = (Shared::new(0), Mutex::new(false), Condvar::new());
///     par(|p| {
///         p.fork(|| {
///             answer.set(42);
///             *ready.lock().unwrap() = true;
///             changed.notify_one();
///         });
///         drop(changed.wait_while(ready.lock().unwrap(), |ready| !*ready));
///         assert_eq!(answer.get(), 42);
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Condvar(Guarded<Sleepers>);

/// The threads that have yet to be notified, oldest first.
struct Sleepers(VecDeque<ThreadKey>);

impl SyncState for Sleepers {}

impl Condvar {
    /// A condition variable that nobody waits on.
    #[must_use]
    #[track_caller]
    pub const fn new() -> Self {
        Self(Guarded::new(Sleepers(VecDeque::new())))
    }

    /// Unlocks the mutex, waits to be notified, and locks it again. It may also return for no
    /// reason. It is an error, which still has the guard, if the mutex is then poisoned.
    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.sleep(guard, Deadline::Never).0
    }

    /// Calls [`wait`](Self::wait) for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: F,
    ) -> LockResult<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    /// Like [`wait`](Self::wait), but gives up after `timeout`.
    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        attach(self.sleep(guard, Deadline::after(timeout)))
    }

    /// Like [`wait_timeout`](Self::wait_timeout), but in milliseconds, and false after a time-out.
    #[deprecated = "use `wait_timeout`"]
    #[track_caller]
    pub fn wait_timeout_ms<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        ms: u32,
    ) -> LockResult<(MutexGuard<'a, T>, bool)> {
        let (guard, result) = self.sleep(guard, Deadline::after(Duration::from_millis(ms.into())));
        attach((guard, !result.timed_out()))
    }

    /// Like [`wait_while`](Self::wait_while), but gives up after `timeout` in all.
    #[track_caller]
    pub fn wait_timeout_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        mut condition: F,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (deadline, mut last) = (Deadline::after(timeout), WaitTimeoutResult(false));
        while condition(&mut guard) {
            if last.timed_out() {
                return Ok((guard, last));
            }
            (guard, last) = attach(self.sleep(guard, deadline))?;
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// Wakes one waiting thread, if there is any. An exploration tries each.
    #[track_caller]
    pub fn notify_one(&self) {
        self.notify(|sleepers| {
            let chosen = if sleepers.len() > 1 { scheduler::choose(sleepers.len()) } else { 0 };
            sleepers.remove(chosen);
        });
    }

    /// Wakes all waiting threads.
    #[track_caller]
    pub fn notify_all(&self) {
        self.notify(VecDeque::clear);
    }

    #[track_caller]
    fn notify(&self, wake: impl FnOnce(&mut VecDeque<ThreadKey>)) {
        self.0.step_judged(Location::caller(), |Sleepers(sleepers)| {
            if sleepers.is_empty() { ((), Effect::Read) } else { (wake(sleepers), Effect::Write) }
        });
    }

    #[track_caller]
    fn sleep<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Deadline,
    ) -> (LockResult<MutexGuard<'a, T>>, WaitTimeoutResult) {
        let site = Location::caller();
        // Listing comes before the unlock, so that no notification after it is lost.
        let listing = (!scheduler::spurious()).then(|| Listing::new(&self.0, site));
        guard.unlocked(site, || {
            WaitTimeoutResult(listing.is_some_and(|listing| !listing.notified_by(deadline)))
        })
    }
}

fn attach<G, X>((guard, extra): (LockResult<G>, X)) -> LockResult<(G, X)> {
    match guard {
        Ok(guard) => Ok((guard, extra)),
        Err(poisoned) => Err(PoisonError::new((poisoned.into_inner(), extra))),
    }
}

/// The current thread's place among the sleepers. A wait that unwinds gives it up.
struct Listing<'a> {
    sleepers: &'a Guarded<Sleepers>,
    thread: ThreadKey,
    site: Site,
}

impl<'a> Listing<'a> {
    fn new(sleepers: &'a Guarded<Sleepers>, site: Site) -> Self {
        let thread = edges::current_thread();
        // The order of the list means nothing to an exploration, which wakes each in turn.
        sleepers.step_judged(site, |sleepers| (sleepers.0.push_back(thread), Effect::Count));
        Self { sleepers, thread, site }
    }

    fn notified_by(self, deadline: Deadline) -> bool {
        let (thread, wait) = (
            self.thread,
            Wait::to("be notified by a Condvar", Effect::Read, self.site)
                .of_kind(WaitKind::Notification),
        );
        // An exploration tries the withdrawal at every point, so a time-out needs no step of its own.
        let is_woken = (!deadline.may_pass_at_any_point() || scheduler::replays_version_1())
            && self
                .sleepers
                .wait_until(deadline, wait, |all| !all.0.contains(&thread), |_| ())
                .is_some();
        // A notification that comes between the time-out and the withdrawal must not be lost.
        let notified = is_woken || !self.withdraw();
        mem::forget(self);
        notified
    }

    /// Returns whether the thread was still listed.
    fn withdraw(&self) -> bool {
        self.sleepers.step_judged(self.site, |Sleepers(sleepers)| {
            let at = sleepers.iter().position(|&thread| thread == self.thread);
            (at.and_then(|at| sleepers.remove(at)).is_some(), Effect::Count)
        })
    }
}

impl Drop for Listing<'_> {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl Default for Condvar {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}

impl UnwindSafe for Condvar {}
impl RefUnwindSafe for Condvar {}

/// Says how a timed wait on a [`Condvar`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out.
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}
