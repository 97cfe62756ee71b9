//! The library's side of the bridge to `cargo workmem`'s hooks, in a program that has both.
//!
//! Each side has threads of its own, in slots of its own, and the two trade clocks at every export
//! and import. So there is one happens-before order: the library's primitives order plain memory,
//! and any crate's synchronization orders the library's variables. The two sides may be different
//! releases, so an epoch's bits must keep their meaning. In any other build, nothing here does anything.

#![allow(unsafe_code)]

use std::ffi::c_void;

use workmem_detector::{Epoch, Slot, ThreadClock, VectorClock};

/// Whether the program is built by `cargo workmem`.
pub(crate) const IS_PRESENT: bool = cfg!(workmem);

/// The hooks' threads have the slots below this.
pub(crate) const FIRST_SLOT: u32 = if IS_PRESENT { Slot::COUNT / 2 } else { 0 };

/// A clock's epochs, borrowed for one call across the bridge.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct EpochList {
    starts: [*const Epoch; 2],
    lens: [usize; 2],
}

/// A clock on the other side of the bridge, which can be made to cover more.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ClockSink {
    clock: *mut c_void,
    raise: unsafe extern "C" fn(*mut c_void, EpochList),
}

impl EpochList {
    /// Calls `f` with the epochs of `clock`.
    pub fn of<R>(clock: &VectorClock, f: impl FnOnce(Self) -> R) -> R {
        let lists = clock.lists();
        f(Self { starts: lists.map(<[_]>::as_ptr), lens: lists.map(<[_]>::len) })
    }

    /// # Safety
    /// The call of [`Self::of`] that made this has not returned.
    pub unsafe fn add_to(self, mut join: impl FnMut(&[Epoch])) {
        for (start, len) in self.starts.into_iter().zip(self.lens) {
            // SAFETY: the caller's promise.
            join(unsafe { std::slice::from_raw_parts(start, len) });
        }
    }
}

impl ClockSink {
    /// Calls `f` with a sink, whose lists of epochs go to `join`.
    pub fn of<J: FnMut(&[Epoch])>(mut join: J, f: impl FnOnce(Self)) {
        unsafe extern "C" fn raise<J: FnMut(&[Epoch])>(clock: *mut c_void, epochs: EpochList) {
            // SAFETY: `give` passes this sink's clock, and a list that it has just made.
            unsafe { epochs.add_to(&mut *clock.cast::<J>()) }
        }
        f(Self { clock: (&raw mut join).cast(), raise: raise::<J> });
    }

    /// # Safety
    /// The call of [`Self::of`] that made this has not returned.
    pub unsafe fn give(self, known: &VectorClock) {
        // SAFETY: the caller's promise.
        EpochList::of(known, |epochs| unsafe { (self.raise)(self.clock, epochs) });
    }
}

/// What the hooks call in the library, on the thread that they check. Fields are only ever added.
#[repr(C)]
pub struct Callbacks {
    /// Before a release: makes an export, and gives its clock.
    pub export: unsafe extern "C" fn(ClockSink),
    /// After an acquire: makes an import of these epochs.
    pub import: unsafe extern "C" fn(EpochList),
    /// Whether the thread belongs to one of the library's own explorations.
    pub is_exploring: extern "C" fn() -> bool,
}

#[cfg(workmem)]
unsafe extern "C" {
    fn __workmem_library_register(callbacks: &'static Callbacks);
    fn __workmem_library_give(known: EpochList);
    fn __workmem_library_take(sink: ClockSink, is_export: bool);
    safe fn __workmem_library_explored_export();
    fn __workmem_library_finding(line: *const u8, len: usize);
}

#[cfg(not(workmem))]
use absent::*;

#[cfg(not(workmem))]
mod absent {
    use super::*;

    pub(super) unsafe fn __workmem_library_register(_: &'static Callbacks) {}
    pub(super) unsafe fn __workmem_library_give(_: EpochList) {}
    pub(super) unsafe fn __workmem_library_take(_: ClockSink, _: bool) {}
    pub(super) fn __workmem_library_explored_export() {}
    pub(super) unsafe fn __workmem_library_finding(_: *const u8, _: usize) {}
}

pub(crate) fn register(callbacks: &'static Callbacks) {
    // SAFETY: the callbacks can be called on any thread.
    unsafe { __workmem_library_register(callbacks) }
}

/// Tells the hooks of an export, and takes in all that they know to be before it.
pub(crate) fn export(clock: &mut ThreadClock) {
    trade(clock, true);
}

/// The same, for an import.
pub(crate) fn import(clock: &mut ThreadClock) {
    trade(clock, false);
}

fn trade(clock: &mut ThreadClock, is_export: bool) {
    give(clock.known());
    take(|list| clock.acquire_list(list), is_export);
}

/// The same, for a thread that has yet to start.
pub(crate) fn import_at_start(known: &mut VectorClock) {
    give(known);
    take(|list| known.join_list(list), false);
}

fn give(known: &VectorClock) {
    // SAFETY: the hooks use the list only during the call.
    EpochList::of(known, |list| unsafe { __workmem_library_give(list) });
}

fn take(join: impl FnMut(&[Epoch]), is_export: bool) {
    // SAFETY: the hooks use the sink only during the call.
    ClockSink::of(join, |sink| unsafe { __workmem_library_take(sink, is_export) });
}

/// An exploration's threads run one at a time, whatever their clocks say. So for the hooks, an
/// export in one is before every later import of the library's.
pub(crate) fn explored_export() {
    __workmem_library_explored_export();
}

/// Has the test fail for a finding that no run of the library's answers for.
pub(crate) fn finding(line: &str) {
    // SAFETY: the hooks read the text only during the call.
    unsafe { __workmem_library_finding(line.as_ptr(), line.len()) }
}
