//! Finds a live run in which all threads wait for each other for good.
//!
//! Threads note their waits here. When all have, a watchdog thread asks the kernel, since a thread
//! may have been woken and not know it yet, or be able to wake by a time-out or a signal.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use workmem::__instrumented::{Blocker, KernelThread, Standstill, WATCHDOG_NAME, report_deadlock};

use super::current::with_thread;
use super::naming::memory_at;
use super::registry::{self, Blocked, Record};
use crate::os::{real, task};
use crate::{descriptors, outcome};

const INTERVAL: Duration = Duration::from_millis(100);

static BLOCKED: AtomicUsize = AtomicUsize::new(0);
static HAS_WATCHDOG: AtomicBool = AtomicBool::new(false);
/// Whether the watchdog may hold a lock.
static IS_LOOKING: AtomicBool = AtomicBool::new(false);

/// For an exploration, which knows for itself when no thread can go on.
pub(crate) fn disable_deadlock_watch() {
    HAS_WATCHDOG.store(true, SeqCst);
}

/// Calls `wait`, in which the current thread may block.
pub(crate) fn block<R>(
    on: Blocker,
    descriptor: Option<libc::c_int>,
    wait: impl FnOnce() -> R,
) -> R {
    // A signal handler can wait inside another wait.
    let outer = with_thread(|thread| {
        descriptor.is_none_or(descriptors::is_internal).then_some(())?;
        let in_kernel =
            descriptor.and_then(|_| *thread.in_kernel.get_or_init(KernelThread::current));
        let blocked = Blocked { on, descriptor, thread: in_kernel, at: thread.stack() };
        let outer = thread.record.blocked.lock().replace(blocked);
        if outer.is_none() {
            BLOCKED.fetch_add(1, SeqCst);
        }
        if !HAS_WATCHDOG.load(SeqCst) {
            watch_if_all_blocked(registry::lock().live.len());
        }
        Some(outer)
    });
    let result = wait();
    if let Some(outer) = outer.flatten() {
        with_thread(|thread| *thread.record.blocked.lock() = outer);
        BLOCKED.fetch_sub(usize::from(outer.is_none()), SeqCst);
    }
    result
}

pub(super) fn watch_if_all_blocked(live: usize) {
    if live > 0 && BLOCKED.load(SeqCst) >= live && !HAS_WATCHDOG.swap(true, SeqCst) {
        IS_LOOKING.store(true, SeqCst);
        // Without a watchdog, a deadlock hangs as it would without workmem.
        let start = || std::thread::Builder::new().name(WATCHDOG_NAME.to_owned()).spawn(watch);
        _ = real::with_signals_blocked(start);
    }
}

/// Returns whether the watchdog, which a forked child lacks, held no lock.
pub(super) fn after_fork() -> bool {
    BLOCKED.store(0, SeqCst);
    HAS_WATCHDOG.store(false, SeqCst);
    !IS_LOOKING.load(SeqCst)
}

fn watch() {
    let mut last = None;
    loop {
        IS_LOOKING.store(false, SeqCst);
        std::thread::sleep(INTERVAL);
        IS_LOOKING.store(true, SeqCst);
        let live = registry::lock().live.clone();
        if live.is_empty() {
            // The main thread has left by `pthread_exit`, and the process ends with its last one.
            return;
        }
        let waits: Option<Vec<_>> = live.iter().map(|record| *record.blocked.lock()).collect();
        let Some(waits) = waits else {
            last = None;
            continue;
        };
        let now = standstill(&live, &waits);
        if now.is_some() && now == last {
            let waits =
                live.iter().zip(waits).map(|(it, wait)| (&it.handle, wait.on, wait.at.site()));
            report_deadlock(waits, &memory_at);
            outcome::exit_with_finding();
        }
        last = now;
    }
}

/// If two of these are equal, no thread ran in between, and none can ever run again.
fn standstill(live: &[Arc<Record>], waits: &[Blocked]) -> Option<(Standstill, Vec<u64>)> {
    let (mut not_on_futexes, mut switches) = (vec![KernelThread::current()?], Vec::new());
    for (record, wait) in live.iter().zip(waits) {
        if let Some(descriptor) = wait.descriptor {
            descriptors::only_own_threads_end_a_wait(descriptor).then_some(())?;
            not_on_futexes.push(wait.thread?);
            switches.push(task::switches_if_asleep(record.placement.get()?.thread_id)?);
        }
    }
    Some((Standstill::take(&not_on_futexes)?, switches))
}
