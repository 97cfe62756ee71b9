//! pthread's locks, condition variables, semaphores, barriers and `once`.
//!
//! Their insides are not instrumented, so each makes the edges that POSIX promises.

use std::cell::Cell;
use std::ffi::{c_int, c_uint};

use libc::{clockid_t, timespec};
use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem::__instrumented::{Blocker, Reason, Role};

use crate::explore::{self, Sleep, Timeout, Woken};
use crate::os::{Lock, RawAtomic, real};
use crate::stacks::StackId;
use crate::threads::{Entered, block, enter, if_explored, is_explored, with_thread};

const LOCK: Reason = Reason::new("lock", "pthread lock", Role::Lock);
const UNLOCK: Reason = Reason::new("unlock", "pthread lock", Role::Lock);
const READ_LOCK: Reason = Reason::new("lock for reading", "pthread lock", Role::ReadLock);
const READ_UNLOCK: Reason = Reason::new("unlock", "pthread lock", Role::ReadLock);
const AFTER_READERS: Reason = Reason::new("lock", "pthread lock", Role::Incidental);
const POST: Reason = Reason::new("post", "semaphore", Role::Signal);
const TAKE: Reason = Reason::new("wait", "semaphore", Role::Signal);
const ARRIVE: Reason = Reason::new("arrive", "barrier", Role::Signal);
const LEAVE: Reason = Reason::new("leave", "barrier", Role::Signal);
const INITIALIZE: Reason = Reason::new("initialize", "pthread_once", Role::Signal);
const SEE_INITIALIZED: Reason = Reason::new("see initialized", "pthread_once", Role::Signal);

/// An object that needs two sets of exports keeps the second this many bytes into itself.
const SECOND: usize = 8;

/// The reader-writer locks that are held for writing.
static WRITTEN: Lock<Vec<usize>> = Lock::new(Vec::new());
/// Each barrier's size, and how many arrivals it has had.
static BARRIERS: Lock<FxHashMap<usize, (u64, u64)>> =
    Lock::new(FxHashMap::with_hasher(FxBuildHasher));

thread_local! {
    /// What the innermost `pthread_once` was given.
    static ONCE: Cell<Option<(usize, unsafe extern "C" fn(), StackId)>> = const { Cell::new(None) };
}

/// What a call takes.
#[derive(Clone, Copy)]
enum Request {
    Mutex,
    Spin,
    Read,
    Write,
    Permit,
}

impl Request {
    fn sources(self, object: usize) -> impl Iterator<Item = (usize, &'static Reason)> {
        let readers = matches!(self, Self::Write).then_some((object + SECOND, &AFTER_READERS));
        let reason = match self {
            Self::Mutex | Self::Spin | Self::Write => &LOCK,
            Self::Read => &READ_LOCK,
            Self::Permit => &TAKE,
        };
        readers.into_iter().chain([(object, reason)])
    }

    /// Takes it if that needs no wait. Gives zero or an error's number.
    ///
    /// # Safety
    /// The program is about to take it.
    unsafe fn attempt(self, object: usize) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Mutex => real::call!(pthread_mutex_trylock(object) -> c_int),
                Self::Spin => real::call!(pthread_spin_trylock(object) -> c_int),
                Self::Read => real::call!(pthread_rwlock_tryrdlock(object) -> c_int),
                Self::Write => real::call!(pthread_rwlock_trywrlock(object) -> c_int),
                Self::Permit if real::call!(sem_trywait(object) -> c_int) == 0 => 0,
                Self::Permit => libc::EBUSY,
            }
        }
    }
}

/// For a call that waits for as long as it takes, and for one that does not wait.
const WAIT: Option<Timeout> = Some(Timeout::Never);
const TRY: Option<Timeout> = None;

fn until(time: Option<&timespec>) -> Option<Timeout> {
    Some(Timeout::until(time))
}

/// Calls `real`, and imports if that took the object.
fn take(
    request: Request,
    object: usize,
    timeout: Option<Timeout>,
    real: impl FnOnce() -> c_int,
) -> c_int {
    let Some(mut thread) = enter() else { return real() };
    let stack = thread.stack();
    let mut status = match thread.is_explored() {
        true => take_in_turn(&mut thread, request, object, timeout),
        // SAFETY: the program is about to take it. Most calls need not wait.
        false => unsafe { request.attempt(object) },
    };
    if status == libc::EBUSY && !thread.is_explored() {
        drop(thread);
        status = block(Blocker::PthreadLock(object), None, real);
        let Some(again) = enter() else { return status };
        thread = again;
    }
    if matches!(status, 0 | libc::EOWNERDEAD) {
        request.sources(object).for_each(|(at, why)| thread.import(at, why, stack));
        if let Request::Write = request {
            WRITTEN.lock().push(object);
        }
    }
    status
}

fn take_in_turn(
    thread: &mut Entered,
    request: Request,
    object: usize,
    timeout: Option<Timeout>,
) -> c_int {
    let blocker = Blocker::PthreadLock(object);
    let sleep = Sleep {
        address: object,
        bits: !0,
        timeout: timeout.unwrap_or(Timeout::Never),
        blocker,
        may_be_spurious: false,
    };
    let mut status = 0;
    loop {
        let is_busy = || {
            // SAFETY: this stands in for the program's call.
            status = unsafe { request.attempt(object) };
            status == libc::EBUSY && timeout.is_some()
        };
        match explore::sleep_if(thread, &sleep, is_busy) {
            Woken::ByWakeUp => continue,
            Woken::ByTimeOut => status = libc::ETIMEDOUT,
            Woken::NeverSlept => {}
        }
        if !matches!(request, Request::Permit) || status == 0 {
            return status;
        }
        thread.set_errno(if status == libc::EBUSY { libc::EAGAIN } else { status });
        return -1;
    }
}

/// Exports, and calls `real`, which lets others take the object.
fn give(
    object: usize,
    export: impl FnOnce(&mut Entered, StackId),
    real: impl Fn() -> c_int,
) -> c_int {
    let Some(mut thread) = enter() else { return real() };
    let (stack, mut status) = (thread.stack(), 0);
    export(&mut thread, stack);
    if thread.is_explored() {
        explore::wake(&mut thread, (object, !0), usize::MAX, || status = real());
        return status;
    }
    drop(thread);
    real()
}

fn unlock(mutex: usize, real: impl Fn() -> c_int) -> c_int {
    give(mutex, |thread, stack| thread.export(mutex, &UNLOCK, stack), real)
}

/// In an exploration a condition variable is a futex, whose first word counts its signals.
fn signals_of(condition: usize) -> RawAtomic {
    // SAFETY: the program is using the condition variable, and glibc never does in an exploration.
    unsafe { RawAtomic::new(std::ptr::with_exposed_provenance_mut(condition), 8) }
}

/// The mutex is held again whatever the result, unless it was not held to begin with.
fn wait(condition: usize, mutex: usize, timeout: Timeout, real: impl FnOnce() -> c_int) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    if is_explored() {
        let seen = signals_of(condition).load();
        // SAFETY: the program holds the mutex.
        unlock(mutex, || unsafe { real::call!(pthread_mutex_unlock(mutex) -> c_int) });
        let sleep = Sleep {
            address: condition,
            bits: !0,
            timeout,
            blocker: Blocker::Futex(condition),
            may_be_spurious: true,
        };
        let woken = if_explored(|thread| {
            explore::sleep_if(thread, &sleep, || signals_of(condition).load() == seen)
        });
        take(Request::Mutex, mutex, WAIT, || 0);
        return if woken == Some(Woken::ByTimeOut) { libc::ETIMEDOUT } else { 0 };
    }
    with_thread(|thread| thread.export(mutex, &UNLOCK, stack));
    let status = block(Blocker::Futex(condition), None, real);
    with_thread(|thread| thread.import(mutex, &LOCK, stack));
    status
}

fn signal(condition: usize, most: usize, real: impl FnOnce() -> c_int) -> c_int {
    let count = || _ = signals_of(condition).update(|signals| Some(signals + 1));
    if_explored(|thread| explore::wake(thread, (condition, !0), most, count))
        .map_or_else(real, |_| 0)
}

/// Where the exports of the barrier's current round are. A thread can arrive for the next round
/// before another has left this one, but not for the round after.
fn round_of(barrier: usize) -> usize {
    let mut barriers = BARRIERS.lock();
    let Some((size, arrivals)) = barriers.get_mut(&barrier) else { return barrier };
    *arrivals += 1;
    barrier + SECOND * ((*arrivals - 1) / *size % 2) as usize
}

unsafe extern "C" fn initialize() {
    let Some((control, routine, stack)) = ONCE.get() else { return };
    // SAFETY: the program asked for this call.
    unsafe { routine() };
    with_thread(|thread| thread.export(control, &INITIALIZE, stack));
}

stand_ins! {
    fn pthread_mutex_lock(mutex: usize) -> c_int = |real| take(Request::Mutex, mutex, WAIT, real);
    fn pthread_mutex_trylock(mutex: usize) -> c_int = |real| take(Request::Mutex, mutex, TRY, real);
    fn pthread_mutex_timedlock(mutex: usize, time: Option<&timespec>) -> c_int =
        |real| take(Request::Mutex, mutex, until(time), real);
    fn pthread_mutex_clocklock(mutex: usize, clock: clockid_t, time: Option<&timespec>) -> c_int =
        |real| take(Request::Mutex, mutex, until(time), real);
    fn pthread_mutex_unlock(mutex: usize) -> c_int = |real| unlock(mutex, real);
    fn pthread_spin_lock(mutex: usize) -> c_int = |real| take(Request::Spin, mutex, WAIT, real);
    fn pthread_spin_trylock(mutex: usize) -> c_int = |real| take(Request::Spin, mutex, TRY, real);
    fn pthread_spin_unlock(mutex: usize) -> c_int = |real| unlock(mutex, real);

    fn pthread_rwlock_rdlock(lock: usize) -> c_int = |real| take(Request::Read, lock, WAIT, real);
    fn pthread_rwlock_tryrdlock(lock: usize) -> c_int = |real| take(Request::Read, lock, TRY, real);
    fn pthread_rwlock_timedrdlock(lock: usize, time: Option<&timespec>) -> c_int =
        |real| take(Request::Read, lock, until(time), real);
    fn pthread_rwlock_clockrdlock(lock: usize, clock: clockid_t, time: Option<&timespec>) -> c_int =
        |real| take(Request::Read, lock, until(time), real);
    fn pthread_rwlock_wrlock(lock: usize) -> c_int = |real| take(Request::Write, lock, WAIT, real);
    fn pthread_rwlock_trywrlock(lock: usize) -> c_int = |real| take(Request::Write, lock, TRY, real);
    fn pthread_rwlock_timedwrlock(lock: usize, time: Option<&timespec>) -> c_int =
        |real| take(Request::Write, lock, until(time), real);
    fn pthread_rwlock_clockwrlock(lock: usize, clock: clockid_t, time: Option<&timespec>) -> c_int =
        |real| take(Request::Write, lock, until(time), real);
    /// Readers export apart from writers, since one reader is not ordered after another.
    fn pthread_rwlock_unlock(lock: usize) -> c_int = |real| {
        let export = |thread: &mut Entered, stack| {
            let was_written = WRITTEN.lock().extract_if(.., |other| *other == lock).count() > 0;
            match was_written {
                true => thread.export(lock, &UNLOCK, stack),
                false => thread.export_as(lock + SECOND, lock, &READ_UNLOCK, stack),
            }
        };
        give(lock, export, real)
    };

    fn pthread_cond_wait(condition: usize, mutex: usize) -> c_int =
        |real| wait(condition, mutex, Timeout::Never, real);
    fn pthread_cond_timedwait(condition: usize, mutex: usize, time: Option<&timespec>) -> c_int =
        |real| wait(condition, mutex, Timeout::until(time), real);
    fn pthread_cond_clockwait(condition: usize, mutex: usize, clock: clockid_t, time: Option<&timespec>) -> c_int =
        |real| wait(condition, mutex, Timeout::until(time), real);
    fn pthread_cond_signal(condition: usize) -> c_int = |real| signal(condition, 1, real);
    fn pthread_cond_broadcast(condition: usize) -> c_int = |real| signal(condition, usize::MAX, real);

    fn sem_post(semaphore: usize) -> c_int =
        |real| give(semaphore, |thread, stack| thread.export(semaphore, &POST, stack), real);
    fn sem_wait(semaphore: usize) -> c_int = |real| take(Request::Permit, semaphore, WAIT, real);
    fn sem_trywait(semaphore: usize) -> c_int = |real| take(Request::Permit, semaphore, TRY, real);
    fn sem_timedwait(semaphore: usize, time: Option<&timespec>) -> c_int =
        |real| take(Request::Permit, semaphore, until(time), real);
    fn sem_clockwait(semaphore: usize, clock: clockid_t, time: Option<&timespec>) -> c_int =
        |real| take(Request::Permit, semaphore, until(time), real);

    fn pthread_barrier_init(barrier: usize, attributes: usize, size: c_uint) -> c_int = |real| {
        with_thread(|_| BARRIERS.lock().insert(barrier, (size.max(1).into(), 0)));
        real()
    };
    fn pthread_barrier_destroy(barrier: usize) -> c_int = |real| {
        with_thread(|_| BARRIERS.lock().remove(&barrier));
        real()
    };
    fn pthread_barrier_wait(barrier: usize) -> c_int = |real| {
        let Some((round, stack)) = with_thread(|thread| (round_of(barrier), thread.stack())) else { return real() };
        with_thread(|thread| thread.export(round, &ARRIVE, stack));
        let status = block(Blocker::Futex(barrier), None, real);
        with_thread(|thread| thread.import(round, &LEAVE, stack));
        status
    };

    fn pthread_once(control: usize, routine: unsafe extern "C" fn()) -> c_int = |real| {
        let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
        ONCE.set(Some((control, routine, stack)));
        // SAFETY: `initialize` calls the program's routine.
        let status = unsafe { real::call!(pthread_once(control, initialize as unsafe extern "C" fn()) -> c_int) };
        with_thread(|thread| thread.import(control, &SEE_INITIALIZED, stack));
        status
    };
}
