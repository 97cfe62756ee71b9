//! pthread's locks, condition variables, semaphores, barriers and `once`.
//!
//! Their insides are not instrumented, so each makes the edges that POSIX promises.

use std::cell::Cell;
use std::ffi::{c_int, c_uint};

use libc::{clockid_t, timespec};
use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem::__instrumented::{Blocker, Reason, Role};

use crate::os::{Lock, real};
use crate::stacks::StackId;
use crate::threads::{block, with_thread};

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

fn export(object: usize, reason: &'static Reason) {
    with_thread(|thread| thread.export(object, reason, thread.stack()));
}

/// Calls `real`, and imports from each of `sources` if that took the object.
fn take(
    object: usize,
    sources: &[(usize, &'static Reason)],
    real: impl FnOnce() -> c_int,
) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let status = block(Blocker::PthreadLock(object), None, real);
    if matches!(status, 0 | libc::EOWNERDEAD) {
        with_thread(|thread| sources.iter().for_each(|(at, why)| thread.import(*at, why, stack)));
    }
    status
}

fn lock(mutex: usize, real: impl FnOnce() -> c_int) -> c_int {
    take(mutex, &[(mutex, &LOCK)], real)
}

fn unlock(mutex: usize, real: impl FnOnce() -> c_int) -> c_int {
    export(mutex, &UNLOCK);
    real()
}

fn lock_to_read(lock: usize, real: impl FnOnce() -> c_int) -> c_int {
    take(lock, &[(lock, &READ_LOCK)], real)
}

fn lock_to_write(lock: usize, real: impl FnOnce() -> c_int) -> c_int {
    let status = take(lock, &[(lock + SECOND, &AFTER_READERS), (lock, &LOCK)], real);
    with_thread(|_| WRITTEN.lock().extend((status == 0).then_some(lock)));
    status
}

/// The mutex is held again whatever the result, unless it was not held to begin with.
fn wait(condition: usize, mutex: usize, real: impl FnOnce() -> c_int) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    with_thread(|thread| thread.export(mutex, &UNLOCK, stack));
    let status = block(Blocker::Futex(condition), None, real);
    with_thread(|thread| thread.import(mutex, &LOCK, stack));
    status
}

fn take_permit(semaphore: usize, real: impl FnOnce() -> c_int) -> c_int {
    take(semaphore, &[(semaphore, &TAKE)], real)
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
    fn pthread_mutex_lock(mutex: usize) -> c_int = |real| lock(mutex, real);
    fn pthread_mutex_trylock(mutex: usize) -> c_int = |real| lock(mutex, real);
    fn pthread_mutex_timedlock(mutex: usize, until: *const timespec) -> c_int = |real| lock(mutex, real);
    fn pthread_mutex_clocklock(mutex: usize, clock: clockid_t, until: *const timespec) -> c_int = |real| lock(mutex, real);
    fn pthread_mutex_unlock(mutex: usize) -> c_int = |real| unlock(mutex, real);
    fn pthread_spin_lock(mutex: usize) -> c_int = |real| lock(mutex, real);
    fn pthread_spin_trylock(mutex: usize) -> c_int = |real| lock(mutex, real);
    fn pthread_spin_unlock(mutex: usize) -> c_int = |real| unlock(mutex, real);

    fn pthread_rwlock_rdlock(lock: usize) -> c_int = |real| lock_to_read(lock, real);
    fn pthread_rwlock_tryrdlock(lock: usize) -> c_int = |real| lock_to_read(lock, real);
    fn pthread_rwlock_timedrdlock(lock: usize, until: *const timespec) -> c_int = |real| lock_to_read(lock, real);
    fn pthread_rwlock_clockrdlock(lock: usize, clock: clockid_t, until: *const timespec) -> c_int = |real| lock_to_read(lock, real);
    fn pthread_rwlock_wrlock(lock: usize) -> c_int = |real| lock_to_write(lock, real);
    fn pthread_rwlock_trywrlock(lock: usize) -> c_int = |real| lock_to_write(lock, real);
    fn pthread_rwlock_timedwrlock(lock: usize, until: *const timespec) -> c_int = |real| lock_to_write(lock, real);
    fn pthread_rwlock_clockwrlock(lock: usize, clock: clockid_t, until: *const timespec) -> c_int = |real| lock_to_write(lock, real);
    /// Readers export apart from writers, since one reader is not ordered after another.
    fn pthread_rwlock_unlock(lock: usize) -> c_int = |real| {
        with_thread(|thread| {
            let was_written = WRITTEN.lock().extract_if(.., |other| *other == lock).count() > 0;
            let stack = thread.stack();
            match was_written {
                true => thread.export(lock, &UNLOCK, stack),
                false => thread.export_as(lock + SECOND, lock, &READ_UNLOCK, stack),
            }
        });
        real()
    };

    fn pthread_cond_wait(condition: usize, mutex: usize) -> c_int = |real| wait(condition, mutex, real);
    fn pthread_cond_timedwait(condition: usize, mutex: usize, until: *const timespec) -> c_int =
        |real| wait(condition, mutex, real);
    fn pthread_cond_clockwait(condition: usize, mutex: usize, clock: clockid_t, until: *const timespec) -> c_int =
        |real| wait(condition, mutex, real);

    fn sem_post(semaphore: usize) -> c_int = |real| {
        export(semaphore, &POST);
        real()
    };
    fn sem_wait(semaphore: usize) -> c_int = |real| take_permit(semaphore, real);
    fn sem_trywait(semaphore: usize) -> c_int = |real| take_permit(semaphore, real);
    fn sem_timedwait(semaphore: usize, until: *const timespec) -> c_int = |real| take_permit(semaphore, real);
    fn sem_clockwait(semaphore: usize, clock: clockid_t, until: *const timespec) -> c_int = |real| take_permit(semaphore, real);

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
