//! The hooks' side of the bridge to the `workmem` library, in a program that links it.
//!
//! The library's `host` module says how the two share one order.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use workmem::__instrumented::{Callbacks, InstrumentedThread, Maker, frames};

use crate::os::{Region, real};
use crate::stacks::StackId;

static CALLBACKS: OnceLock<&'static Callbacks> = OnceLock::new();
/// By stack: one more than its maker, once that has been looked up.
static MAKERS: Region<AtomicU32, { 1 << StackId::BITS }> = Region::new();

pub(crate) fn register(callbacks: &'static Callbacks) {
    _ = CALLBACKS.set(callbacks);
}

#[inline(always)]
pub(crate) fn is_linked() -> bool {
    CALLBACKS.get().is_some()
}

/// On whose behalf an access with this stack is made.
pub(crate) fn maker_of(stack: StackId) -> Maker {
    const ALL: [Maker; 3] = [Maker::Program, Maker::Library, Maker::LibraryOnArc];
    let known = &MAKERS.all()[stack.bits() as usize];
    ALL.into_iter().find(|it| *it as u32 + 1 == known.load(Relaxed)).unwrap_or_else(|| {
        // To read the debug information of the C library takes long, and would tell nothing.
        let calls = stack.return_addresses().into_iter().filter(|at| real::is_in_executable(*at));
        let maker = Maker::of(calls.flat_map(|call| frames(&[call])));
        known.store(maker as u32 + 1, Relaxed);
        maker
    })
}

/// Has the library write back its variables, ahead of a release by this thread.
pub(super) fn before_export(thread: &InstrumentedThread) {
    CALLBACKS.get().inspect(|library| thread.take_export_from(library));
}

pub(super) fn after_import(thread: &InstrumentedThread) {
    CALLBACKS.get().inspect(|library| thread.give_import_to(library));
}

/// Whether a race between these stacks is the library's own business. It orders its own memory,
/// and the threads that it explores, in ways that the hooks do not see.
pub(super) fn answers_for(stacks: [StackId; 2]) -> bool {
    let has_made = |stack| maker_of(stack) != Maker::Program;
    CALLBACKS
        .get()
        .is_some_and(|library| (library.is_exploring)() || stacks.into_iter().any(has_made))
}
