//! The library's side of the bridge to `cargo workmem`'s hooks, in a program that has both.
//!
//! Each side has threads of its own, in slots of its own, and the two trade clocks at every export
//! and import. So there is one happens-before order: the library's primitives order plain memory,
//! and any crate's synchronization orders the library's variables. Epochs cross as plain numbers,
//! since the two sides may be different releases. In any other build, nothing here does anything.

#![allow(unsafe_code)]

use std::ffi::c_void;

use workmem_detector::{Epoch, Slot, Time, VectorClock};

/// Whether the program is built by `cargo workmem`.
pub(crate) const IS_PRESENT: bool = cfg!(workmem);

/// The hooks' threads have the slots below this.
pub(crate) const FIRST_SLOT: u32 = if IS_PRESENT { Slot::COUNT / 2 } else { 0 };

/// Some epochs, borrowed for one call across the bridge.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct EpochList {
    start: *const [u64; 2],
    len: usize,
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
        let pairs = clock.epochs().map(|epoch| [epoch.slot().get().into(), epoch.time().get()]);
        let pairs: smallvec::SmallVec<[[u64; 2]; 32]> = pairs.collect();
        f(Self { start: pairs.as_ptr(), len: pairs.len() })
    }

    /// # Safety
    /// The call of [`Self::of`] that made this has not returned.
    pub unsafe fn add_to(self, clock: &mut VectorClock) {
        // SAFETY: the caller's promise.
        for &[slot, time] in unsafe { std::slice::from_raw_parts(self.start, self.len) } {
            clock.raise(Epoch::new(Slot::new(slot as u32), Time::new(time)));
        }
    }
}

impl ClockSink {
    /// Calls `f` with a sink, and returns all that was given to it.
    pub fn collect(f: impl FnOnce(Self)) -> VectorClock {
        unsafe extern "C" fn raise(clock: *mut c_void, epochs: EpochList) {
            // SAFETY: `give` passes this sink's clock, and a list that it has just made.
            unsafe { epochs.add_to(&mut *clock.cast()) }
        }
        let mut clock = VectorClock::new();
        f(Self { clock: (&raw mut clock).cast(), raise });
        clock
    }

    /// # Safety
    /// The call of [`Self::collect`] that made this has not returned.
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
    fn __workmem_library_export(known: EpochList, sink: ClockSink);
    fn __workmem_library_import(known: EpochList, sink: ClockSink);
    safe fn __workmem_library_explored_export();
    fn __workmem_library_finding(line: *const u8, len: usize);
}

#[cfg(not(workmem))]
use absent::*;

#[cfg(not(workmem))]
mod absent {
    use super::*;

    pub(super) unsafe fn __workmem_library_register(_: &'static Callbacks) {}
    pub(super) unsafe fn __workmem_library_export(_: EpochList, _: ClockSink) {}
    pub(super) unsafe fn __workmem_library_import(_: EpochList, _: ClockSink) {}
    pub(super) fn __workmem_library_explored_export() {}
    pub(super) unsafe fn __workmem_library_finding(_: *const u8, _: usize) {}
}

pub(crate) fn register(callbacks: &'static Callbacks) {
    // SAFETY: the callbacks can be called on any thread.
    unsafe { __workmem_library_register(callbacks) }
}

/// Tells the hooks of an export. Gives all that they know to be before it.
pub(crate) fn export(known: &VectorClock) -> VectorClock {
    ClockSink::collect(|sink| {
        // SAFETY: the hooks use the list and the sink only during the call.
        EpochList::of(known, |it| unsafe { __workmem_library_export(it, sink) })
    })
}

/// Tells the hooks of an import. Gives all that they know to be before it.
pub(crate) fn import(known: &VectorClock) -> VectorClock {
    ClockSink::collect(|sink| {
        // SAFETY: the hooks use the list and the sink only during the call.
        EpochList::of(known, |it| unsafe { __workmem_library_import(it, sink) })
    })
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
