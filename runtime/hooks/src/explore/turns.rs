//! The schedule that this process runs, and how its threads take turns in it.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, MutexGuard};
use std::time::Instant;

use workmem::__instrumented::{self as library, Blocker, Move, Steering};

use super::schedule::{Awaited, Participant, Schedule, StepLimits, Wait};
use super::{findings, mailbox};
use crate::os::{Lock, task};
use crate::stacks::StackId;
use crate::threads::{self, Baton, Entered, Record, WATCH_INTERVAL};

/// After so many looks at a thread that runs without a hook, others get to run too.
const LOOKS_AT_BUSY_THREAD: u32 = 200;
/// After so many at a thread that is unwinding, the test has failed, whatever its destructors do.
const LOOKS_AT_UNWINDING_THREAD: u32 = 600;

/// Only the thread that has the baton locks it, and now and then one that watches that thread.
static SCHEDULE: Lock<Option<Schedule>> = Lock::new(None);

static IS_ALONE: AtomicBool = AtomicBool::new(false);

/// The schedule, locked.
pub(super) struct Locked(MutexGuard<'static, Option<Schedule>>);

impl Deref for Locked {
    type Target = Schedule;

    fn deref(&self) -> &Schedule {
        self.0.as_ref().expect("a schedule is running")
    }
}

impl DerefMut for Locked {
    fn deref_mut(&mut self) -> &mut Schedule {
        self.0.as_mut().expect("a schedule is running")
    }
}

pub(super) fn lock() -> Locked {
    Locked(SCHEDULE.lock())
}

/// Makes this process run the schedule that `steering` decides. `main` is its first thread, or
/// waits for the test's if it `is_harness`.
pub(super) fn begin(main: &mut Entered, steering: Steering, limits: StepLimits, is_harness: bool) {
    // Tests that run side by side must not pick the same "random" name for a file.
    let seed = steering.label() as u64;
    let (mut schedule, baton) = (Schedule::new(steering, limits), Arc::<Baton>::default());
    schedule.random_state = seed;
    baton.adopt();
    baton.give();
    let participant =
        Participant::new(Arc::clone(&main.record), Arc::clone(&baton), StackId::EMPTY);
    match is_harness {
        true => schedule.harness = Some(participant),
        false => schedule.threads.push(participant),
    }
    *SCHEDULE.lock() = Some(schedule);
    library::hold_back_findings();
    threads::watch_with(watch);
    threads::intercept_races(|stacks, examine| findings::race(&lock(), stacks, examine));
    main.take_part(baton);
}

/// Returns when the current thread may make its move, at `at`.
pub(super) fn arrive(
    mut schedule: Locked,
    thread: &mut Entered,
    next_move: Move,
    at: StackId,
) -> Locked {
    if std::mem::take(&mut thread.pace.has_written) {
        schedule.clock.progress();
    }
    thread.pace.note_step(next_move == Move::Yield);
    let me = schedule.running;
    schedule.current().at = at;
    if schedule.take_turn(Some(next_move)).unwrap_or_else(|stuck| findings::stuck(&schedule, stuck))
        == me
    {
        return schedule;
    }
    let own = Arc::clone(&schedule.threads[me.0].baton);
    own.let_go();
    pass_baton(schedule);
    own.wait();
    lock()
}

/// Takes a step that is not on an atomic.
pub(super) fn step(thread: &mut Entered, next_move: Move, at: StackId) -> Locked {
    // A backtrace reads files.
    if next_move == Move::Other && thread.is_printing() {
        return lock();
    }
    let mut schedule = arrive(lock(), thread, next_move, at);
    schedule.steering.moved();
    schedule
}

/// Blocks the current thread. Returns false if the wait ended by its deadline.
pub(super) fn wait(
    mut schedule: Locked,
    thread: &mut Entered,
    wait: Wait,
    awaits: usize,
    at: StackId,
) -> bool {
    let is_plain = wait.deadline.is_none() && !matches!(wait.awaited, Awaited::Descriptors(_));
    schedule.begin_wait(wait);
    let mut schedule =
        arrive(schedule, thread, if is_plain { Move::Await(awaits) } else { Move::Other }, at);
    let has_come = schedule.end_wait();
    schedule.steering.moved();
    has_come
}

/// Hands the baton to the thread whose turn it now is.
fn pass_baton(mut schedule: Locked) {
    // Such a thread resumes in the middle of a hook's entry, where it cannot do this itself.
    if schedule.current().wait.as_ref().is_some_and(|wait| matches!(wait.awaited, Awaited::Return))
    {
        schedule.end_wait();
        schedule.steering.moved();
    }
    let baton = Arc::clone(&schedule.current().baton);
    drop(schedule);
    baton.give();
}

/// Adds a thread that the current one is starting, and gives the baton that it is to wait for.
pub(crate) fn add_thread(record: &Arc<Record>, at: StackId) -> Arc<Baton> {
    let (mut schedule, baton) = (lock(), Arc::<Baton>::default());
    if !schedule.threads.is_empty() {
        schedule.steering.spawn();
        mailbox::tell(|facts| facts.had_threads.store(true, Relaxed));
    }
    schedule.clock.progress();
    schedule.threads.push(Participant::new(Arc::clone(record), Arc::clone(&baton), at));
    baton
}

/// Takes back the last [`add_thread`], which the system has refused.
pub(crate) fn abandon_thread() {
    let mut schedule = lock();
    let last = library::ThreadNumber(schedule.threads.len() - 1);
    schedule.threads[last.0].has_ended = true;
    schedule.steering.set_enabled(last, false);
}

/// Call once a thread has been started. If it is the test's, this returns when the test is over.
pub(crate) fn after_spawn(parent: Entered) {
    let schedule = lock();
    if let Some(harness) =
        schedule.harness.as_ref().filter(|it| Arc::ptr_eq(&it.record, &parent.record))
    {
        let own = Arc::clone(&harness.baton);
        own.let_go();
        pass_baton(schedule);
        own.wait();
        // With no other thread left, libtest's last words need no check.
        if lock().threads.iter().filter(|thread| !thread.has_ended).count() == 1 {
            IS_ALONE.store(true, Relaxed);
            std::mem::forget(parent);
        }
    }
}

/// Whether the schedule is over, and the main thread goes on unchecked.
pub(crate) fn is_alone() -> bool {
    IS_ALONE.load(Relaxed)
}

/// The object that stands for a thread's end. No address is so high.
pub(super) fn end_of(record: &Record) -> usize {
    record.handle.object().0 as usize | 1 << 62
}

/// Ends the current thread's part. `finish` makes its last export.
pub(crate) fn end_thread(mut thread: Entered, finish: impl FnOnce()) {
    let (object, end) = (end_of(&thread.record), thread.record.handle.end());
    let at = lock().current().at;
    drop(step(&mut thread, Move::Use(object), at));
    thread.leave_schedule();
    drop(thread);
    finish();
    let mut schedule = lock();
    let me = schedule.running;
    schedule.current().has_ended = true;
    schedule.steering.set_enabled(me, false);
    schedule.clock.progress();
    if me.0 == 0 {
        schedule.test_ended = Some(schedule.steps);
    }
    let joiner = schedule
        .threads
        .iter()
        .position(|it| it.wait.as_ref().is_some_and(|wait| wait.blocker == end));
    joiner.inspect(|joiner| schedule.wake(library::ThreadNumber(*joiner)));
    if schedule.harness.is_some() || schedule.threads.iter().any(|other| !other.has_ended) {
        schedule.take_turn(None).unwrap_or_else(|stuck| findings::stuck(&schedule, stuck));
        pass_baton(schedule);
    }
}

/// Call as the process exits by itself.
pub(crate) fn end_process(status: libc::c_int) {
    let schedule = lock();
    if status != 0 {
        findings::failed(&schedule, &format!("it exited with status {status}"));
    }
    schedule.tell_end();
}

#[derive(Default)]
struct Watch {
    last_look: Option<Instant>,
    /// The running thread's id, and how many hooks it had left.
    seen: (libc::pid_t, u64),
    looks_without_hook: u32,
    looks_at_unwinding: u32,
}

/// Takes the baton from a thread that blocks or spins where no hook sees it.
///
/// It counts looks and not seconds, so that a stop in a debugger changes nothing.
fn watch() {
    static WATCH: Lock<Option<Watch>> = Lock::new(None);
    let (Some(mut watch), Some(schedule)) = (WATCH.try_lock(), SCHEDULE.try_lock()) else { return };
    let (watch, mut schedule) = (watch.get_or_insert_default(), Locked(schedule));
    if watch.last_look.is_some_and(|last| last.elapsed() < WATCH_INTERVAL / 2)
        || schedule.threads.is_empty()
    {
        return;
    }
    watch.last_look = Some(Instant::now());
    let baton = Arc::clone(&schedule.current().baton);
    let seen = (baton.thread_id(), baton.hooks());
    watch.looks_without_hook = if std::mem::replace(&mut watch.seen, seen) == seen {
        watch.looks_without_hook + 1
    } else {
        0
    };
    let is_unwinding = schedule.threads.iter().any(|it| !it.has_ended && it.record.is_unwinding());
    watch.looks_at_unwinding = if is_unwinding { watch.looks_at_unwinding + 1 } else { 0 };
    if watch.looks_at_unwinding > LOOKS_AT_UNWINDING_THREAD && baton.take_away() {
        findings::failed(&schedule, "it did not end");
    }
    let is_away = watch.looks_without_hook > 0 && task::switches_if_asleep(seen.0).is_some();
    let has_rival = schedule.threads.iter().filter(|it| !it.has_ended).count() > 1;
    if has_rival
        && (is_away || watch.looks_without_hook > LOOKS_AT_BUSY_THREAD)
        && baton.take_away()
    {
        schedule.mark_unrepeatable();
        schedule.begin_wait(Wait {
            awaited: Awaited::Return,
            deadline: None,
            blocker: Blocker::Descriptor,
            is_over: false,
        });
        schedule
            .take_turn(Some(Move::Other))
            .unwrap_or_else(|stuck| findings::stuck(&schedule, stuck));
        pass_baton(schedule);
    }
}
