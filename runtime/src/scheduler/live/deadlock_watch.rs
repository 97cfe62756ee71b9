//! Finds deadlocks in live runs. Each blocked thread wakes now and then to look for itself.
//!
//! A cycle of threads that each wait for the next is certain. Any other wait counts only once no
//! thread of the whole process can ever run again. Either way the threads are unwound, so that the
//! test ends. A process that only looks stuck gets a warning, and nothing else happens to it.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, panic};

use workmem_detector::{Object, ThreadKey};

use super::snapshot::{OsThread, ThreadSnapshot, Waker};
use super::waits::{Blocked, Tick, WAITS, Waits};
use crate::context::Context;
use crate::reporting::{self, Urgency};
use crate::run::Origin;
use crate::scheduler::{Holders, Stop, Wait};

const FIRST_INTERVAL: Duration = Duration::from_millis(20);
const LONGEST_INTERVAL: Duration = Duration::from_millis(500);

/// How long nothing must happen before a deadlock that is not certain gets a warning.
const WARN_AFTER: Duration = Duration::from_secs(4);

/// One wait with no deadline.
pub(in crate::scheduler) struct DeadlockWatch {
    wait: Wait,
    object: Object,
    interval: Duration,
    listed_as: Option<ThreadKey>,
    listed_as_foreign: Option<OsThread>,
    standstill: Option<Standstill>,
    has_warned: bool,
}

/// Since when no thread of the process has been seen to run.
struct Standstill {
    threads: ThreadSnapshot,
    tick: Tick,
    since: Instant,
}

impl DeadlockWatch {
    pub(in crate::scheduler) fn new(wait: Wait, object: Object) -> Self {
        Self {
            wait,
            object,
            interval: FIRST_INTERVAL,
            listed_as: None,
            listed_as_foreign: None,
            standstill: None,
            has_warned: false,
        }
    }

    pub(super) fn next_look(&self) -> Instant {
        Instant::now() + self.interval
    }

    /// Notes that the thread must still wait. Call it under the lock of the state that says so.
    pub(super) fn still_waits_for(&mut self, holders: Holders) {
        self.interval = LONGEST_INTERVAL.min(self.interval * 2);
        Context::with_current(|context| {
            let Some(Context { member, run, .. }) = context else { return self.list_as_foreign() };
            let os_thread = self.listed_as.replace(member.key).is_none().then(OsThread::current);
            let waits = &mut *WAITS.lock();
            let now = waits.tick();
            let blocked = waits.blocked.entry(member.key).or_insert_with(|| Blocked {
                member: Arc::clone(member),
                run: Arc::clone(run),
                os_thread: os_thread.flatten(),
                wait: self.wait,
                object: self.object,
                can_unwind: self.wait.interruptible && !std::thread::panicking(),
                since: now,
                checked: now,
                holders: Holders::new(),
            });
            (blocked.checked, blocked.holders) = (now, holders);
            waits.last_change = waits.last_change.max(blocked.since);
        });
    }

    /// Lists a thread whose first use of workmem is this wait, or its looks would look like work.
    fn list_as_foreign(&mut self) {
        self.listed_as_foreign = self.listed_as_foreign.or_else(OsThread::current);
        let Some(me) = self.listed_as_foreign else { return };
        let waits = &mut *WAITS.lock();
        let now = waits.tick();
        if waits.foreign.insert(me, now).is_none() {
            waits.last_change = now;
        }
    }

    /// Reports a deadlock that the thread is in, and unwinds it from one. No lock may be held.
    pub(super) fn look_around(&mut self) {
        let Some(me) = self.listed_as else { return };
        // The list stays locked, so that no run can end before it has the finding.
        let mut waits = WAITS.lock();
        if !waits.is_reported(me) {
            self.report_any_deadlock(me, &mut waits);
        }
        if !waits.is_reported(me) {
            return;
        }
        self.interval = FIRST_INTERVAL;
        let run = Arc::clone(&waits.blocked[&me].run);
        waits.unwind_next(&run);
        if waits.must_unwind(me) && waits.blocked[&me].can_unwind {
            drop(waits);
            panic::resume_unwind(Box::new(Stop));
        }
        if waits.none_can_be_freed() && self.is_final_standstill(me, &mut waits) {
            drop(waits);
            reporting::warn("the deadlocked threads cannot be unwound, so the process ends");
            reporting::exit_with_findings(&reporting::summarize(&run));
        }
    }

    fn report_any_deadlock(&mut self, me: ThreadKey, waits: &mut Waits) {
        let cycle = waits.cycle_through(me).inspect(|cycle| waits.unwind(cycle));
        let Some(stuck) = cycle.or_else(|| self.stuck_run(me, waits)) else { return };
        let (evidence, runs) = waits.condemn(&stuck);
        for run in runs {
            reporting::add(&run, Urgency::MayHang, |all| all.add_deadlock(evidence.clone()));
        }
    }

    /// The blocked threads of the run whose first thread this is, once nothing can wake them.
    fn stuck_run(&mut self, me: ThreadKey, waits: &mut Waits) -> Option<Vec<ThreadKey>> {
        let run = waits.blocked[&me].run.id;
        self.is_final_standstill(me, waits).then(|| waits.all_of(run)).flatten()
    }

    /// Whether no thread of the process can ever run again. Only a run's first thread asks the OS.
    ///
    /// The list is locked meanwhile, so a thread that is about to leave it has not acted yet.
    fn is_final_standstill(&mut self, me: ThreadKey, waits: &mut Waits) -> bool {
        let earlier = self.standstill.take();
        if waits.blocked[&me].member.origin != Origin::Root {
            return false;
        }
        let (listed, tick) = (waits.os_threads(), waits.tick());
        let Some(threads) = ThreadSnapshot::take(|thread| listed.contains(&thread)) else {
            return false;
        };
        let unchanged = earlier.filter(|it| it.threads == threads && waits.last_change < it.tick);
        let standstill = unchanged.unwrap_or(Standstill { threads, tick, since: Instant::now() });
        let Standstill { threads, tick, since } = self.standstill.insert(standstill);
        if !waits.all_checked_since(*tick) {
            return false;
        }
        let Some(waker) = threads.waker else { return true };
        if since.elapsed() >= WARN_AFTER && !mem::replace(&mut self.has_warned, true) {
            warn_of_possible_deadlock(&waits.blocked[&me], waker);
        }
        false
    }
}

fn warn_of_possible_deadlock(Blocked { member, wait, .. }: &Blocked, waker: Waker) {
    let doubt = match waker {
        Waker::TimeOut => "a thread that waits with a time-out",
        Waker::OtherProcess => "another process",
        Waker::Signal => "a signal handler",
    };
    reporting::warn(&format!(
        "possible deadlock: `{}` waits to {} at {}, and no thread has run for {} seconds.\n\
         The wait goes on, since {doubt} could still end it.",
        member.display_name().escape_debug(),
        wait.wants,
        wait.site,
        WARN_AFTER.as_secs(),
    ));
}

impl Drop for DeadlockWatch {
    fn drop(&mut self) {
        if let Some(me) = self.listed_as {
            WAITS.lock().remove(me);
        } else if let Some(me) = self.listed_as_foreign {
            let waits = &mut *WAITS.lock();
            waits.foreign.remove(&me);
            waits.last_change = waits.tick();
        }
    }
}
