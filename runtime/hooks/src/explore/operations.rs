//! What the hooks do in an exploration, in place of the real thing. Each needs the baton.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::Duration;

use workmem::__instrumented::{AtomicBits, AtomicKind, AtomicRequest, Blocker, Move, ThreadNumber};

use super::mailbox;
use super::schedule::{Awaited, Event, Wait};
use super::time::Moment;
use super::turns::{self, Locked, lock};
use crate::os::{RawAtomic, real};
use crate::shadow::Kind;
use crate::stacks::StackId;
use crate::threads::{Entered, Record};

/// A run of spin hints is one yield for each this many, starting with the first.
const HINTS_PER_YIELD: u32 = 64;
/// A thread that makes so many plain accesses, or readings of the clock, with no step yields.
const ACCESSES_PER_YIELD: u32 = 4096;
const ACCESSES_PER_READING: u32 = ACCESSES_PER_YIELD / 16;

impl AtomicBits for RawAtomic {
    fn bits(&self) -> u64 {
        self.load()
    }

    fn set_bits(&self, bits: u64) {
        self.store(bits, Ordering::Release);
    }
}

/// Waits for the turn to make a move, unless that is part of printing. Says whether it is a step.
fn arrive_unless_printing(thread: &mut Entered, next_move: Move, at: StackId) -> (Locked, bool) {
    match thread.is_printing() {
        true => (lock(), false),
        false => (turns::arrive(lock(), thread, next_move, at), true),
    }
}

/// Gives the value found, as `Ok` if another was written. `carry_out` does the same on the hardware.
pub(crate) fn atomic(
    thread: &mut Entered,
    atomic: RawAtomic,
    (kind, orders): (AtomicKind, [Ordering; 2]),
    change: &dyn Fn(u64) -> Option<u64>,
    carry_out: &dyn Fn() -> Result<u64, u64>,
    before_edges: impl FnOnce(&mut Entered),
) -> Result<u64, u64> {
    let (address, at) = (atomic.address(), thread.stack());
    let next_move =
        if kind == AtomicKind::Load { Move::Load(address) } else { Move::Store(address) };
    let (mut locked, is_step) = arrive_unless_printing(thread, next_move, at);
    before_edges(thread);
    let (schedule, logical, mut result) = (&mut *locked, thread.memory.thread().clone(), Err(0));
    let mut operation =
        logical.begin_atomic(address, AtomicRequest { kind, orders, change, site: at.site() });
    thread.memory.atomic(address, atomic.len, at, |_, sequence, is_new| {
        if is_new || !schedule.steering.is_on() {
            let latest = schedule.stores.take_sequence(address).filter(|_| !is_new);
            latest.into_iter().for_each(|latest| *sequence = latest);
        }
        if schedule.steering.is_on() {
            let yields = schedule.current().yields;
            let steering = Some(&mut schedule.steering).filter(|_| is_step);
            let done =
                schedule.stores.operate(&mut operation, (&atomic, sequence), steering, yields);
            let stale = done.missed.map(|(writer, store)| Event::StaleLoad(writer, store));
            stale
                .into_iter()
                .chain(done.is_spurious.then_some(Event::SpuriousFailure))
                .for_each(|it| schedule.note(it));
            result = done.result;
        } else {
            result = carry_out();
            operation.perform_on(result.is_ok(), sequence);
        }
        Some(if result.is_ok() { Kind::AtomicWrite } else { Kind::AtomicRead })
    });
    operation.end();
    if result.is_ok() {
        schedule.clock.atomic_write(address, atomic.load());
    }
    // No strategy sets a spinner aside any more.
    if is_step && !schedule.steering.is_on() && thread.spin.should_yield(address, result) {
        drop(locked);
        yield_now(thread);
    }
    result
}

pub(crate) fn seq_cst_fence(thread: &mut Entered, at: StackId) {
    let (mut locked, is_step) = arrive_unless_printing(thread, Move::Fence, at);
    let (schedule, logical) = (&mut *locked, thread.synchronize());
    logical.fence(Ordering::SeqCst, at.site(), || {
        schedule.stores.seq_cst_fence(logical, Some(&mut schedule.steering).filter(|_| is_step));
    });
}

/// After a `membarrier`, no thread can miss a store that has been made.
pub(crate) fn barrier_on_all_threads(thread: &mut Entered) {
    let at = thread.stack();
    turns::step(thread, Move::Other, at).stores.make_all_visible();
}

/// A step on an atomic that the program is about to operate on by itself.
pub(crate) fn before_opaque_atomic(thread: &mut Entered, address: usize) {
    let at = thread.stack();
    turns::step(thread, Move::Use(address), at).clock.progress();
}

pub(crate) fn yield_now(thread: &mut Entered) {
    let at = thread.stack();
    turns::step(thread, Move::Yield, at).current().yields += 1;
}

pub(crate) fn spin_hint(thread: &mut Entered) {
    thread.pace.hints += 1;
    if thread.pace.hints % HINTS_PER_YIELD == 1 {
        yield_now(thread);
    }
}

/// A plain access is no step. But a loop of nothing else must let other threads run.
#[inline]
pub(crate) fn plain_access(thread: &mut Entered, address: usize, kind: Kind) {
    if kind == Kind::Write && !thread.pace.has_written {
        thread.pace.has_written =
            !thread.record.placement.get().is_some_and(|it| it.stack.contains(&address));
    }
    idle(thread, 1);
}

#[inline]
fn idle(thread: &mut Entered, accesses: u32) {
    if !thread.is_printing() {
        thread.pace.accesses += accesses;
        if thread.pace.accesses >= ACCESSES_PER_YIELD {
            yield_now(thread);
        }
    }
}

pub(crate) fn read_clock(thread: &mut Entered, clock: libc::clockid_t) -> Duration {
    idle(thread, ACCESSES_PER_READING);
    let clock_state = &mut lock().clock;
    clock_state.step(1);
    clock_state.read(clock)
}

/// A time-out, as a call gives it.
#[derive(Clone, Copy)]
pub(crate) enum Timeout {
    Never,
    After(Duration),
    /// When this clock shows this time.
    At(libc::clockid_t, Duration),
    /// When the clock that is nearer to this time shows it, for a call that does not name one.
    AtOnEitherClock(Duration),
}

impl Timeout {
    /// For a call that gives a time on a clock that it does not name, or none.
    pub(crate) fn until(time: Option<&libc::timespec>) -> Self {
        time.map_or(Self::Never, |time| Self::AtOnEitherClock(real::from_timespec(time)))
    }

    /// For a call that gives a duration, or none.
    pub(crate) fn after(time: Option<&libc::timespec>) -> Self {
        time.map_or(Self::Never, |time| Self::After(real::from_timespec(time)))
    }

    /// For `poll` and the like, where a negative number means none.
    pub(crate) fn after_milliseconds(milliseconds: c_int) -> Self {
        milliseconds.try_into().map_or(Self::Never, |it| Self::After(Duration::from_millis(it)))
    }

    fn deadline(self, schedule: &Locked) -> Option<Moment> {
        match self {
            Self::Never => None,
            Self::After(duration) => Some(schedule.clock.now.after(duration)),
            Self::At(clock, time) => Some(schedule.clock.moment_of(clock, time)),
            Self::AtOnEitherClock(time) => {
                let moments = [libc::CLOCK_MONOTONIC, libc::CLOCK_REALTIME]
                    .map(|it| schedule.clock.moment_of(it, time));
                moments.into_iter().min_by_key(|moment| moment.0.abs_diff(schedule.clock.now.0))
            }
        }
    }
}

pub(crate) fn sleep(thread: &mut Entered, timeout: Timeout) {
    let (mut schedule, at) = (lock(), thread.stack());
    schedule.current().yields += 1;
    let wait = Wait {
        awaited: Awaited::Deadline,
        deadline: timeout.deadline(&schedule),
        blocker: Blocker::Futex(0),
        is_over: false,
    };
    turns::wait(schedule, thread, wait, 0, at);
}

/// The object that stands for a thread's wake-ups. No address is so high.
fn wake_up_of(thread: ThreadNumber) -> usize {
    thread.0 | 1 << 61
}

/// How a wait for a wake-up ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woken {
    NeverSlept,
    ByWakeUp,
    ByTimeOut,
}

/// A wait for a wake-up on an address.
#[derive(Clone, Copy)]
pub(crate) struct Sleep {
    pub(crate) address: usize,
    pub(crate) bits: u32,
    pub(crate) timeout: Timeout,
    pub(crate) blocker: Blocker,
    pub(crate) may_be_spurious: bool,
}

/// Takes a step in which `must_sleep` is called, and then waits if it says so.
pub(crate) fn sleep_if(
    thread: &mut Entered,
    sleep: &Sleep,
    must_sleep: impl FnOnce() -> bool,
) -> Woken {
    let (Sleep { address, bits, timeout, blocker, may_be_spurious }, at) = (*sleep, thread.stack());
    let mut schedule = turns::arrive(lock(), thread, Move::Use(address), at);
    let sleeps = must_sleep();
    let is_spurious = sleeps
        && may_be_spurious
        && schedule.spurious_wake_ups_left > 0
        && schedule.steering.is_spurious();
    schedule.steering.moved();
    if is_spurious {
        schedule.spurious_wake_ups_left -= 1;
        schedule.note(Event::SpuriousWakeUp);
        return Woken::ByWakeUp;
    }
    if !sleeps {
        return Woken::NeverSlept;
    }
    let wait = Wait {
        awaited: Awaited::WakeUp { address, bits },
        deadline: timeout.deadline(&schedule),
        blocker,
        is_over: false,
    };
    let object = wake_up_of(schedule.running);
    if turns::wait(schedule, thread, wait, object, at) { Woken::ByWakeUp } else { Woken::ByTimeOut }
}

/// Takes a step in which `before` is called, and wakes up to `most` of the threads that sleep on
/// `address`. Returns how many.
pub(crate) fn wake(
    thread: &mut Entered,
    (address, bits): (usize, u32),
    most: usize,
    before: impl FnOnce(),
) -> usize {
    let at = thread.stack();
    let mut schedule = turns::arrive(lock(), thread, Move::Use(address), at);
    before();
    let sleeps_here = |wait: &Wait| matches!(wait.awaited, Awaited::WakeUp { address: it, bits: its } if it == address && its & bits != 0);
    let sleepers = (0..schedule.threads.len())
        .filter(|it| schedule.threads[*it].wait.as_ref().is_some_and(sleeps_here));
    let mut sleepers: Vec<usize> = sleepers.collect();
    // The kernel promises no order.
    let first = if sleepers.len() > most { schedule.steering.choose(sleepers.len()) } else { 0 };
    sleepers.rotate_left(first);
    sleepers.truncate(most);
    for sleeper in &sleepers {
        schedule.threads[*sleeper].wait.iter_mut().for_each(|wait| wait.awaited = Awaited::Signal);
    }
    schedule.steering.moved();
    drop(schedule);
    // A step of its own for each, so that a search knows what the sleeper's return comes after.
    for sleeper in sleepers.iter().copied().map(ThreadNumber) {
        let mut schedule = turns::step(thread, Move::Use(wake_up_of(sleeper)), at);
        let is_signalled = |wait: &Wait| {
            matches!(wait.awaited, Awaited::Signal) && !matches!(wait.blocker, Blocker::Join(_))
        };
        if schedule.threads[sleeper.0].wait.as_ref().is_some_and(is_signalled) {
            schedule.wake(sleeper);
        }
    }
    sleepers.len()
}

/// Waits for a thread's end. Returns false if the time-out came first.
pub(crate) fn join(thread: &mut Entered, joined: &Record, timeout: Timeout) -> bool {
    let (schedule, at, has_ended) = (lock(), thread.stack(), || joined.last_export.get().is_some());
    let wait = Wait {
        awaited: Awaited::Signal,
        deadline: timeout.deadline(&schedule),
        blocker: joined.handle.end(),
        is_over: has_ended(),
    };
    turns::wait(schedule, thread, wait, turns::end_of(joined), at);
    has_ended()
}

/// A step before a real call that may make a descriptor ready.
pub(crate) fn before_io(thread: &mut Entered) {
    let at = thread.stack();
    note_io(&mut turns::step(thread, Move::Other, at));
}

fn note_io(schedule: &mut Locked) {
    schedule.must_poll = true;
    schedule.clock.progress();
}

/// Notes a use of a file or a socket, which two schedules that run at once might both want.
pub(crate) fn note_outside_resource() {
    mailbox::tell(|facts| facts.used_descriptors.store(true, Relaxed));
}

/// Waits until one of the descriptors is ready. Returns false if the time-out came first.
pub(crate) fn await_ready(
    thread: &mut Entered,
    mut list: Vec<libc::pollfd>,
    timeout: Timeout,
) -> bool {
    let (at, deadline) = (thread.stack(), timeout.deadline(&lock()));
    let mut schedule = turns::step(thread, Move::Other, at);
    while !real::poll(&mut list, Duration::ZERO) {
        if deadline.is_some_and(|deadline| deadline <= schedule.clock.now) {
            return false;
        }
        let wait = Wait {
            awaited: Awaited::Descriptors(list.clone()),
            deadline,
            blocker: Blocker::Descriptor,
            is_over: false,
        };
        turns::wait(schedule, thread, wait, 0, at);
        schedule = lock();
    }
    note_io(&mut schedule);
    true
}

/// Sets a timer descriptor to go off in virtual time, or with `Never` not at all.
pub(crate) fn set_timer(timer: c_int, timeout: Timeout, interval: Duration) {
    let mut schedule = lock();
    let deadline = timeout.deadline(&schedule);
    schedule.timers.retain(|other| other.0 != timer);
    schedule.timers.extend(deadline.map(|deadline| (timer, deadline, interval)));
}

/// Fills `buffer` with bytes that are the same whenever this schedule runs.
pub(crate) fn fill_with_random(buffer: &mut [u8]) {
    let state = &mut lock().random_state;
    for chunk in buffer.chunks_mut(size_of::<u64>()) {
        // SplitMix64.
        *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        chunk.copy_from_slice(&(mixed ^ mixed >> 31).to_le_bytes()[..chunk.len()]);
    }
}

pub(crate) fn note_error_output(bytes: &[u8]) {
    lock().error_output.add(bytes);
}
