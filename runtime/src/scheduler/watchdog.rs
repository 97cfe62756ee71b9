//! Gets findings to the user when the program that has them hangs or crashes.
//!
//! A finding waits until its schedule ends, and `cargo test` then holds it until the test ends. A
//! broken program may get to neither. So one thread, started by the first finding or explored panic,
//! stands by. It writes out every finding of the runs that have not ended:
//!
//! - when a thread crashes or calls `exit`. That thread waits for it, inside the signal handler;
//! - when a schedule with a [`Watch`] takes no step for [`TICKS_TO_HANG`]. Nothing can stop such a
//!   thread, so the watchdog then ends the process.
//!
//! Time is counted in the watchdog's own ticks, so it stands still while a debugger has stopped the
//! process.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use workmem_detector::{Findings, SourcePosition, ThreadEvidence};

use super::signals::{self, CrashHandlers, OsThreadId};
use crate::reporting;
use crate::run::Run;

pub(super) const TICKS_PER_SECOND: u32 = 10;
const TICKS_TO_HANG: u32 = 5 * TICKS_PER_SECOND;

/// As `#[workmem::main]` exits after a finding.
const EXIT_CODE: i32 = 66;

static WATCHDOG: OnceLock<Option<Thread>> = OnceLock::new();
static RUNS: Mutex<Vec<Weak<Run>>> = Mutex::new(Vec::new());
static WATCHES: Mutex<Vec<Weak<Watch>>> = Mutex::new(Vec::new());
static PAUSES: AtomicUsize = AtomicUsize::new(0);

static IS_CRASHING: AtomicBool = AtomicBool::new(false);
/// The `OsThreadId` of the thread that crashed, if it was unwinding.
static CRASHED_UNWINDING: AtomicUsize = AtomicUsize::new(0);
/// Whether workmem itself is ending the process, and so has written all out.
static IS_EXITING: AtomicBool = AtomicBool::new(false);

thread_local!(static INSTEAD_OF_ABORT: Cell<Option<fn()>> = const { Cell::new(None) });

/// What a report says of a panic.
#[derive(Clone)]
pub(super) struct Panic {
    pub(super) thread: ThreadEvidence,
    pub(super) message: String,
    pub(super) position: Option<SourcePosition>,
}

impl Panic {
    pub(super) fn add_to(self, findings: &mut Findings) {
        findings.add_panic_at(self.thread, self.message, self.position);
    }
}

/// A panic that has not ended its thread, and may yet be caught.
pub(super) struct PendingPanic {
    pub(super) panic: Panic,
    /// Whether a scope holds it while it waits. Otherwise its thread was last seen unwinding.
    pub(super) is_held: bool,
    os_thread: OsThreadId,
}

impl PendingPanic {
    /// A panic of the current OS thread, which must take it out of the [`Watch`] before it ends.
    pub(super) fn here(panic: Panic, is_held: bool) -> Self {
        Self { panic, is_held, os_thread: OsThreadId::current() }
    }
}

/// What it takes to finish a schedule's report without its help.
#[derive(Default)]
pub(super) struct Evidence {
    /// Replays the schedule up to its latest finding or panic.
    pub(super) token: String,
    pub(super) has_finding: bool,
    pub(super) pending: Option<PendingPanic>,
    /// The run's findings, while it has a scratch list in their place.
    pub(super) set_aside: Option<Findings>,
}

/// Keeps time for a schedule that has failed, or may have, until it is dropped.
pub(super) struct Watch {
    run: Arc<Run>,
    ticks: AtomicU32,
    ticks_since_step: AtomicU32,
    evidence: Mutex<Evidence>,
}

impl Watch {
    pub(super) fn start(run: &Arc<Run>) -> Arc<Self> {
        let watch = Arc::new(Self {
            run: Arc::clone(run),
            ticks: AtomicU32::new(0),
            ticks_since_step: AtomicU32::new(0),
            evidence: Mutex::default(),
        });
        let mut watches = WATCHES.lock();
        watches.retain(|watch| watch.strong_count() > 0);
        watches.push(Arc::downgrade(&watch));
        drop(watches);
        guard(run);
        wake();
        watch
    }

    /// Notes that the schedule is still under control, and returns the watch's age in ticks.
    pub(super) fn step(&self) -> u32 {
        self.ticks_since_step.store(0, Relaxed);
        self.ticks.load(Relaxed)
    }

    pub(super) fn evidence(&self) -> MutexGuard<'_, Evidence> {
        self.evidence.lock()
    }

    /// Makes the run's findings whole. `counts` says whether the pending panic is one.
    fn complete_findings(&self, counts: impl FnOnce(&PendingPanic) -> bool) {
        let (mut evidence, mut findings) = (self.evidence(), self.run.findings.lock());
        if let Some(real) = evidence.set_aside.take() {
            *findings = real;
        } else if let Some(pending) = evidence.pending.take_if(|pending| counts(pending)) {
            pending.panic.add_to(&mut findings);
        }
        findings.set_replay_token(&evidence.token);
    }

    fn tick(&self) {
        self.ticks.fetch_add(1, Relaxed);
        if self.ticks_since_step.fetch_add(1, Relaxed) < TICKS_TO_HANG {
            return;
        }
        let evidence = self.evidence();
        let is_uncaught = evidence.pending.as_ref().is_some_and(|pending| {
            // SAFETY: the thread takes its panic out before it ends, for which it needs the lock.
            pending.is_held || unsafe { pending.os_thread.is_unwinding() }
        });
        let has_failed = evidence.has_finding || is_uncaught;
        drop(evidence);
        if has_failed {
            self.complete_findings(|_| is_uncaught);
            end_process("after a failure, a thread has run for seconds without calling workmem");
        }
        self.step();
    }
}

/// Makes sure that the findings of `run` outlive a crash, until the run ends.
pub(super) fn guard(run: &Arc<Run>) {
    let mut runs = RUNS.lock();
    if runs.iter().all(|known| known.as_ptr() != Arc::as_ptr(run)) && run.is_awaited() {
        runs.retain(|run| run.upgrade().is_some_and(|run| run.is_awaited()));
        runs.push(Arc::downgrade(run));
        WATCHDOG.get_or_init(|| {
            signals::on_crash(CrashHandlers { abort: before_abort, any: before_crash });
            let watchdog = thread::Builder::new().name("workmem-watchdog".into());
            watchdog.spawn(stand_by).ok().map(|handle| handle.thread().clone())
        });
    }
}

/// Calls `f`, which is slow through no fault of the program, with all clocks stopped.
pub(super) fn pause(f: impl FnOnce()) {
    PAUSES.fetch_add(1, Relaxed);
    f();
    PAUSES.fetch_sub(1, Relaxed);
}

/// Has the current thread call `f` when it next aborts, which must be at once and under no lock.
/// Returns whether the system allows that.
pub(super) fn instead_of_abort(f: fn()) -> bool {
    INSTEAD_OF_ABORT.set(Some(f));
    cfg!(all(unix, panic = "unwind"))
}

/// Writes out all findings, says that the process ends because of `cause`, and ends it.
pub(super) fn end_process(cause: &str) -> ! {
    write_out(&format!("{cause}, so the process ends here"));
    IS_EXITING.store(true, SeqCst);
    std::process::exit(EXIT_CODE)
}

fn wake() -> Option<()> {
    WATCHDOG.get()?.as_ref().map(Thread::unpark)
}

fn watches() -> Vec<Arc<Watch>> {
    WATCHES.lock().iter().filter_map(Weak::upgrade).collect()
}

fn stand_by() {
    loop {
        if IS_CRASHING.load(SeqCst) {
            write_out("the process is ending in the middle of a test");
            // The program may have a handler of its own that lets it go on.
            IS_CRASHING.store(false, SeqCst);
        }
        if watches().is_empty() {
            // With no time-out, so that a live run can still tell that every thread is stuck.
            thread::park();
            continue;
        }
        thread::sleep(Duration::from_secs(1) / TICKS_PER_SECOND);
        if PAUSES.load(Relaxed) == 0 {
            watches().iter().for_each(|watch| watch.tick());
        }
    }
}

fn write_out(heading: &str) {
    let crashed = OsThreadId(CRASHED_UNWINDING.load(SeqCst));
    for watch in watches() {
        watch.complete_findings(|pending| pending.is_held || pending.os_thread == crashed);
    }
    let runs = std::mem::take(&mut *RUNS.lock());
    for run in runs.iter().filter_map(Weak::upgrade) {
        if run.is_awaited() && run.findings.lock().count() > 0 {
            reporting::publish_before_exit(&run, heading);
        }
    }
}

fn before_abort() {
    INSTEAD_OF_ABORT.take().inspect(|instead| instead());
}

/// The thread may hold any lock, the allocator's too. So it leaves the work to the watchdog, and
/// waits for only so long.
fn before_crash() {
    if IS_EXITING.load(SeqCst) {
        return;
    }
    if thread::panicking() {
        CRASHED_UNWINDING.store(OsThreadId::current().0, SeqCst);
    }
    IS_CRASHING.store(true, SeqCst);
    if wake().is_some() {
        for _ in (0..3000).take_while(|_| IS_CRASHING.load(SeqCst)) {
            thread::sleep(Duration::from_millis(1));
        }
    }
}
