//! The workloads on plain memory and pthreads: natively, or under a detector.
//!
//! ThreadSanitizer cannot see into the prebuilt std, but it knows pthreads. Accesses are volatile,
//! so that none is optimized away.

#![allow(unsafe_code)]

mod workloads;

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_uint, c_void};
use std::ptr;
use std::sync::atomic::AtomicU64;

fn main() {
    workloads::main(|workload| workload());
}

/// Has room for a mutex or a barrier.
type Opaque = UnsafeCell<[u64; 8]>;

unsafe extern "C" {
    fn pthread_create(
        thread: *mut usize,
        attributes: *const c_void,
        main: extern "C" fn(*mut c_void) -> *mut c_void,
        argument: *mut c_void,
    ) -> c_int;
    fn pthread_join(thread: usize, result: *mut *mut c_void) -> c_int;
    fn pthread_mutex_init(mutex: &Opaque, attributes: *const c_void) -> c_int;
    fn pthread_mutex_lock(mutex: &Opaque) -> c_int;
    fn pthread_mutex_unlock(mutex: &Opaque) -> c_int;
    fn pthread_barrier_init(barrier: &Opaque, attributes: *const c_void, count: c_uint) -> c_int;
    fn pthread_barrier_wait(barrier: &Opaque) -> c_int;
}

fn fork_join(threads: usize, body: impl Fn(usize) + Sync) {
    type Job<'a> = (&'a dyn Fn(usize), usize);
    extern "C" fn run(job: *mut c_void) -> *mut c_void {
        // SAFETY: the argument is a job that outlives the thread.
        let (body, number) = unsafe { *job.cast::<Job<'_>>() };
        body(number);
        ptr::null_mut()
    }
    let mut jobs: Vec<Job<'_>> = (0..threads).map(|number| (&body as _, number)).collect();
    let mut ids = vec![0; threads];
    for (id, job) in ids.iter_mut().zip(&mut jobs) {
        // SAFETY: the body is `Sync`, and the thread is joined below.
        assert_eq!(unsafe { pthread_create(id, ptr::null(), run, ptr::from_mut(job).cast()) }, 0);
    }
    for id in ids {
        // SAFETY: each thread is joined once.
        assert_eq!(unsafe { pthread_join(id, ptr::null_mut()) }, 0);
    }
}

struct Lock(Box<Opaque>);

// SAFETY: a pthread mutex is made for sharing.
unsafe impl Sync for Lock {}

impl Lock {
    fn new() -> Self {
        let mutex = Box::default();
        // SAFETY: the box has room, and does not move.
        assert_eq!(unsafe { pthread_mutex_init(&mutex, ptr::null()) }, 0);
        Self(mutex)
    }

    fn hold(&self, f: impl FnOnce()) {
        // SAFETY: the mutex is initialized.
        unsafe { pthread_mutex_lock(&self.0) };
        f();
        // SAFETY: this thread holds it.
        unsafe { pthread_mutex_unlock(&self.0) };
    }
}

struct Barrier(Box<Opaque>);

// SAFETY: a pthread barrier is made for sharing.
unsafe impl Sync for Barrier {}

impl Barrier {
    fn new(threads: usize) -> Self {
        let barrier = Box::default();
        // SAFETY: the box has room, and does not move.
        assert_eq!(unsafe { pthread_barrier_init(&barrier, ptr::null(), threads as c_uint) }, 0);
        Self(barrier)
    }

    fn wait(&self) {
        // SAFETY: the barrier is initialized.
        unsafe { pthread_barrier_wait(&self.0) };
    }
}

struct Scalar<T>(UnsafeCell<T>);

type Cell = Scalar<u64>;

// SAFETY: no workload races.
unsafe impl<T: Send> Sync for Scalar<T> {}

impl<T: Copy> Scalar<T> {
    fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[inline(always)]
    fn get(&self) -> T {
        // SAFETY: no workload races.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    fn set(&self, value: T) {
        // SAFETY: no workload races.
        unsafe { self.0.get().write_volatile(value) }
    }
}

struct Array(Box<[Scalar<u64>]>);

impl Array {
    fn new(len: usize, value: u64) -> Self {
        Self((0..len).map(|_| Scalar::new(value)).collect())
    }

    #[inline(always)]
    fn get(&self, index: usize) -> u64 {
        self.0[index].get()
    }

    #[inline(always)]
    fn set(&self, index: usize, value: u64) {
        self.0[index].set(value);
    }
}
