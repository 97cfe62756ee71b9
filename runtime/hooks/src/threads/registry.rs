//! What other threads may know about each thread that is checked.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, MutexGuard, OnceLock};

use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem::__instrumented::{Blocker, Exports, KernelThread, ThreadHandle};

use crate::os::Lock;
use crate::stacks::StackId;

static REGISTRY: Lock<Registry> =
    Lock::new(Registry { live: Vec::new(), joinable: FxHashMap::with_hasher(FxBuildHasher) });

pub(super) struct Registry {
    /// From a thread's creation until its last destructor has run. The main thread is first.
    pub(super) live: Vec<Arc<Record>>,
    /// Until a thread is joined or detached.
    pub(super) joinable: FxHashMap<libc::pthread_t, Arc<Record>>,
}

pub(super) fn lock() -> MutexGuard<'static, Registry> {
    REGISTRY.lock()
}

pub(super) fn try_lock() -> Option<MutexGuard<'static, Registry>> {
    REGISTRY.try_lock()
}

pub(crate) struct Record {
    pub(crate) handle: ThreadHandle,
    /// Set by its parent, once the handle is listed.
    pub(super) may_start: AtomicBool,
    /// Set when the thread starts.
    pub(crate) placement: OnceLock<Placement>,
    pub(super) blocked: Lock<Option<Blocked>>,
    /// The address of the panic that it is unwinding with, or zero.
    panic: AtomicUsize,
    /// Set when the thread ends.
    pub(crate) last_export: OnceLock<Exports>,
}

/// Where a thread is, in the kernel and in memory.
pub(crate) struct Placement {
    pub(crate) thread_id: libc::pid_t,
    /// Its stack, which ends with its thread-local variables unless it is the main thread's.
    pub(crate) stack: Range<usize>,
    pub(super) locals: Range<usize>,
    /// The address of its word that is zero while it is in a hook.
    pub(super) state_word: usize,
}

/// A wait that only another thread may be able to end.
#[derive(Clone, Copy)]
pub(super) struct Blocked {
    pub(super) on: Blocker,
    pub(super) descriptor: Option<libc::c_int>,
    pub(super) thread: Option<KernelThread>,
    pub(super) at: StackId,
}

impl Record {
    pub(super) fn new(handle: ThreadHandle) -> Arc<Self> {
        let (may_start, placement, blocked, panic, last_export) = Default::default();
        Arc::new(Self { handle, may_start, placement, blocked, panic, last_export })
    }

    pub(crate) fn begin_unwinding(&self, panic: usize) {
        self.panic.store(panic, Relaxed);
    }

    /// std frees a panic when it is caught.
    #[inline]
    pub(crate) fn note_free(&self, block: usize) {
        if self.panic.load(Relaxed) == block {
            self.panic.store(0, Relaxed);
        }
    }

    pub(crate) fn is_unwinding(&self) -> bool {
        self.panic.load(Relaxed) != 0
    }
}

/// The thread with this handle, unless it has been joined or detached.
pub(crate) fn by_handle(thread: libc::pthread_t) -> Option<Arc<Record>> {
    lock().joinable.get(&thread).cloned()
}

/// Call when `record` has been joined or detached. Its handle may be a new thread's already.
pub(crate) fn forget_handle(thread: libc::pthread_t, record: &Arc<Record>) {
    let joinable = &mut lock().joinable;
    if joinable.get(&thread).is_some_and(|known| Arc::ptr_eq(known, record)) {
        joinable.remove(&thread);
    }
}
