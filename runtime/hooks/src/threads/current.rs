//! The current thread's state, which a hook takes for as long as it runs.
//!
//! While it is taken, the thread's word holds zero. So whatever the hook calls, and any signal
//! handler that interrupts it, finds no thread and is not checked. That is how the hooks never
//! enter themselves, and why a hook lets go before a call that can block.

use std::cell::OnceCell;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use workmem::__instrumented::{Exports, InstrumentedThread, KernelThread, ObjectId, Reason};

use super::naming;
use super::registry::Record;
use crate::os::local::{self, Errno};
use crate::shadow::{Accessor, Kind};
use crate::stacks::{Leaf, ShadowStack, StackId};

pub(crate) struct Thread {
    pub(crate) memory: Accessor,
    pub(crate) record: Arc<Record>,
    pub(super) calls: ShadowStack,
    pub(super) errno: Errno,
    /// Looked up at its first wait.
    pub(super) in_kernel: OnceCell<Option<KernelThread>>,
}

impl Thread {
    /// Makes this the current thread's state.
    pub(super) fn install(self) {
        local::THREAD.set(Box::into_raw(Box::new(self)).expose_provenance());
    }

    /// Takes the current thread's state for good.
    pub(super) fn uninstall() -> Option<Box<Self>> {
        // SAFETY: the pointer came from a box in `install`, and has just been taken.
        take().map(|thread| unsafe { Box::from_raw(thread) })
    }
}

#[inline(always)]
fn take() -> Option<*mut Thread> {
    let address = Some(local::THREAD.get()).filter(|address| *address != 0)?;
    local::THREAD.set(0);
    Some(std::ptr::with_exposed_provenance_mut(address))
}

/// A hook's hold on the current thread. Dropping it reports the races that the hook found, and
/// leaves `errno` as it was.
pub(crate) struct Entered {
    thread: &'static mut Thread,
    /// The call of the hook.
    pub(crate) caller: Leaf,
    errno: libc::c_int,
}

/// Takes the current thread's state, unless it is not to be checked.
#[inline(always)]
pub(crate) fn enter() -> Option<Entered> {
    let caller = Leaf::at(local::CALLER.get());
    // SAFETY: the pointer came from a box in `install`. Nobody else has it until it is put back.
    let thread = unsafe { &mut *take()? };
    Some(Entered { errno: thread.errno.get(), thread, caller })
}

#[inline(always)]
pub(crate) fn with_thread<R>(f: impl FnOnce(&mut Entered) -> R) -> Option<R> {
    enter().map(|mut thread| f(&mut thread))
}

impl Drop for Entered {
    #[inline(always)]
    fn drop(&mut self) {
        self.report_races();
        self.thread.errno.set(self.errno);
        local::THREAD.set(std::ptr::from_mut(self.thread).expose_provenance());
    }
}

impl Entered {
    /// The stack of the hook's caller.
    #[inline(always)]
    pub(crate) fn stack(&self) -> StackId {
        self.stack_with(self.caller)
    }

    #[inline(always)]
    pub(crate) fn stack_with(&self, leaf: Leaf) -> StackId {
        self.thread.calls.with_leaf(leaf)
    }

    /// Has the hook leave this in `errno`.
    pub(crate) fn set_errno(&mut self, code: libc::c_int) {
        self.errno = code;
    }

    /// Checks a plain access by the hook's caller.
    #[inline(always)]
    pub(crate) fn access(&mut self, address: usize, len: usize, kind: Kind) {
        if len > 0 {
            let stack = self.stack();
            self.memory.access(address, len, kind, stack);
        }
    }

    /// Exports to the object at `address`.
    pub(crate) fn export(&mut self, address: usize, reason: &'static Reason, stack: StackId) {
        self.export_as(address, address, reason, stack);
    }

    /// Exports to `address`, which is part of the object at `object`.
    pub(crate) fn export_as(
        &mut self,
        address: usize,
        object: usize,
        reason: &'static Reason,
        stack: StackId,
    ) {
        self.synchronize(address, stack, |thread, exports| {
            thread.export(exports, reason, ObjectId(object as u64), stack.site());
        });
    }

    /// Imports from the object at `address`.
    pub(crate) fn import(&mut self, address: usize, reason: &'static Reason, stack: StackId) {
        self.synchronize(address, stack, |thread, exports| {
            thread.import(exports, reason, ObjectId(address as u64), stack.site());
        });
    }

    /// An object's exports are kept as an atomic's are, so they go when its memory is reused.
    fn synchronize(
        &mut self,
        address: usize,
        stack: StackId,
        edge: impl FnOnce(&InstrumentedThread, &mut Exports),
    ) {
        self.memory.atomic(address, 1, stack, |thread, exports, _| {
            edge(thread, exports);
            None
        });
    }

    #[inline(always)]
    pub(crate) fn report_races(&mut self) {
        while let Some(race) = self.memory.take_race() {
            naming::report(self.memory.thread(), race);
        }
    }
}

impl Deref for Entered {
    type Target = Thread;

    #[inline(always)]
    fn deref(&self) -> &Thread {
        self.thread
    }
}

impl DerefMut for Entered {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Thread {
        self.thread
    }
}
