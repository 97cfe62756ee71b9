//! A re-entrant lock with a wait set.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use workmem_detector::{Hold, Reason, Role, ThreadKey, WaitKind};

use crate::edges::{self, Cause, SyncClock};
use crate::scheduler::{self, Deadline, Effect, Guarded, Holders, SyncState, Wait};

const LOCK: Reason = Reason::new("lock", "Monitor", Role::Lock);
const UNLOCK: Reason = Reason::new("unlock", "Monitor", Role::Lock);
const WAIT_BEGINS: Reason = Reason::new("wait begins", "Monitor", Role::Lock);
const WAIT_RETURNS: Reason = Reason::new("wait returns", "Monitor", Role::Lock);

/// What every Java object has: a re-entrant lock, and a set of threads that wait to be notified.
///
/// Each unlock exports to every later lock. A panic unlocks it, and does not poison it.
///
/// ```
/// use workmem::{Shared, java::Monitor, par};
///
/// let report = workmem::check(|| {
///     let (monitor, letter) = (Monitor::new(), Shared::new(None));
///     par(|p| {
///         p.fork(|| {
///             monitor.synchronized(|| {
///                 letter.set(Some("hello"));
///                 monitor.notify();
///             })
///         });
///         let _guard = monitor.lock();
///         while letter.get().is_none() {
///             monitor.wait();
///         }
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Monitor {
    ownership: Guarded<Ownership>,
    wait_set: Guarded<WaitSet>,
}

struct Ownership {
    owner: Option<Hold>,
    count: usize,
    unlocks: SyncClock,
}

impl SyncState for Ownership {
    fn holders(&self) -> Holders {
        self.owner.into_iter().collect()
    }
}

/// Oldest first.
struct WaitSet(Vec<ThreadKey>);

impl SyncState for WaitSet {}

impl Monitor {
    /// An unlocked monitor.
    #[track_caller]
    pub const fn new() -> Self {
        Self {
            ownership: Guarded::new(Ownership { owner: None, count: 0, unlocks: SyncClock::new() }),
            wait_set: Guarded::new(WaitSet(Vec::new())),
        }
    }

    /// Runs `body` with the monitor locked, as the `synchronized` statement does.
    #[track_caller]
    pub fn synchronized<R>(&self, body: impl FnOnce() -> R) -> R {
        let _guard = self.lock();
        body()
    }

    /// Waits until no other thread holds the monitor, and locks it once more.
    #[track_caller]
    pub fn lock(&self) -> MonitorGuard<'_> {
        let hold = Hold { thread: edges::current_thread(), since: Location::caller() };
        let cause = Cause::new(&LOCK, self.ownership.object(), hold.since);
        // Java keeps no assigned value across a lock, unlike Sather.
        cause.write_back_first();
        let unlocks = self.take(hold, 1);
        let guard = MonitorGuard { monitor: self, hold, not_send: PhantomData };
        unlocks.import(cause);
        guard
    }

    /// Gives up all of this thread's locks on it, waits to be notified, and regains them.
    ///
    /// It never returns for no reason.
    ///
    /// # Panics
    /// If this thread does not hold the monitor.
    #[track_caller]
    pub fn wait(&self) {
        self.wait_until("wait", Deadline::Never);
    }

    /// Like [`Self::wait`], but stops waiting after `timeout`. Returns whether it was notified.
    ///
    /// Unlike Java's, a time-out of zero does not mean forever.
    ///
    /// # Panics
    /// If this thread does not hold the monitor.
    #[track_caller]
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        self.wait_until("wait_timeout", Deadline::after(timeout))
    }

    /// Wakes one waiting thread, if there is any: the oldest, or in an exploration each in turn.
    ///
    /// # Panics
    /// If this thread does not hold the monitor.
    #[track_caller]
    pub fn notify(&self) {
        let site = self.require("notify").0.since;
        let waiting = self.wait_set.step(Effect::Read, site, |set| set.0.len());
        let chosen = match waiting {
            0 => return,
            1 => 0,
            _ => scheduler::choose(waiting),
        };
        self.wait_set.step(Effect::Write, site, |set| {
            // Some may have timed out since.
            if let Some(last) = set.0.len().checked_sub(1) {
                set.0.remove(chosen.min(last));
            }
        });
    }

    /// Wakes every waiting thread.
    ///
    /// # Panics
    /// If this thread does not hold the monitor.
    #[track_caller]
    pub fn notify_all(&self) {
        let site = self.require("notify_all").0.since;
        self.wait_set.step(Effect::Write, site, |set| set.0.clear());
    }

    #[track_caller]
    fn wait_until(&self, operation: &str, deadline: Deadline) -> bool {
        let (hold @ Hold { thread, since: site }, count) = self.require(operation);
        self.wait_set.step(Effect::Write, site, |set| set.0.push(thread));
        let mut place = Place { wait_set: &self.wait_set, waiter: Some(hold) };
        (0..count).for_each(|_| self.give_up(&WAIT_BEGINS, hold));

        let wait = Wait::to("be notified on a Monitor", Effect::Read, site)
            .of_kind(WaitKind::Notification);
        let woken =
            self.wait_set.wait_until(deadline, wait, |set| !set.0.contains(&thread), |_| ());
        place.waiter.take_if(|_| woken.is_some());
        // A notification that comes just after the time-out still counts, or it would be lost.
        let timed_out = place.vacate();

        let unlocks = self.take(hold, count);
        (0..count)
            .for_each(|_| unlocks.import(Cause::new(&WAIT_RETURNS, self.ownership.object(), site)));
        !timed_out
    }

    /// The calling thread and line, and how often it has locked this.
    #[track_caller]
    fn require(&self, operation: &str) -> (Hold, usize) {
        let thread = edges::current_thread();
        let count = self.locks_of(thread);
        assert!(count > 0, "`{operation}` was called by a thread that does not hold the Monitor");
        (Hold { thread, since: Location::caller() }, count)
    }

    /// Only `thread` can change this, so it may look without a step.
    fn locks_of(&self, thread: ThreadKey) -> usize {
        self.ownership.peek(|state| match state.owner {
            Some(owner) if owner.thread == thread => state.count,
            _ => 0,
        })
    }

    /// Returns the exports to import.
    fn take(&self, hold: Hold, count: usize) -> SyncClock {
        // Nobody else's `Acquire` could come just before a re-entry, which is what `Release` says.
        let effect =
            if self.locks_of(hold.thread) == 0 { Effect::Acquire } else { Effect::Release };
        self.ownership.wait(
            Wait::to("lock a Monitor", effect, hold.since).of_kind(WaitKind::Lock),
            |state| state.owner.is_none_or(|owner| owner.thread == hold.thread),
            |state| {
                state.owner.get_or_insert(hold);
                state.count += count;
                state.unlocks.clone()
            },
        )
    }

    fn give_up(&self, reason: &'static Reason, hold: Hold) {
        // A thread that was unwound out of `wait` has guards but no locks.
        if self.locks_of(hold.thread) == 0 {
            return;
        }
        let mut export = SyncClock::new();
        let _garbage = export.export(Cause::new(reason, self.ownership.object(), hold.since));
        self.ownership.step(Effect::Release, hold.since, |state| {
            state.unlocks.join(&export);
            state.count -= 1;
            state.owner.take_if(|_| state.count == 0);
        });
    }
}

/// A thread's place in a wait set, which it gives up even if it is unwound.
struct Place<'a> {
    wait_set: &'a Guarded<WaitSet>,
    waiter: Option<Hold>,
}

impl Place<'_> {
    /// Returns whether the thread was still in the set.
    fn vacate(&mut self) -> bool {
        let Some(Hold { thread, since }) = self.waiter.take() else { return false };
        self.wait_set.step(Effect::Write, since, |set| {
            set.0.iter().position(|other| *other == thread).map(|at| set.0.remove(at)).is_some()
        })
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.vacate();
    }
}

impl Default for Monitor {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let claims = self.ownership.peek(|state| state.count);
        let waiting = self.wait_set.peek(|set| set.0.len());
        f.debug_struct("Monitor").field("claims", &claims).field("waiting", &waiting).finish()
    }
}

impl UnwindSafe for Monitor {}
impl RefUnwindSafe for Monitor {}

/// One lock on a [`Monitor`], given up when this is dropped.
#[must_use = "if unused the Monitor will immediately unlock"]
pub struct MonitorGuard<'a> {
    monitor: &'a Monitor,
    hold: Hold,
    not_send: PhantomData<*const ()>,
}

impl Drop for MonitorGuard<'_> {
    fn drop(&mut self) {
        self.monitor.give_up(&UNLOCK, self.hold);
    }
}

impl fmt::Debug for MonitorGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MonitorGuard").field(self.monitor).finish()
    }
}
