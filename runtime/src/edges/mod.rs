//! The one place where an export, an import or a checked access happens.
//!
//! Each goes the same way: memory first, then clocks, then the trace event. A primitive never
//! touches a clock or a working copy. It says "export to this" or "import from this", with a
//! [`Cause`]. Both may run the user's code, so it must hold no internal lock when it does.

mod access;
mod atomic;
mod explicit;
mod hosted;
mod instrumented;
mod lifecycle;
mod os_thread;
mod steps;
mod sync_clock;

pub(crate) use access::{
    Checked, arm_if_granted, check_cell, check_in_place, peek, request_grant, settle,
};
pub(crate) use atomic::{Atomic, Chooser, StdAtomic, WeakMemory, fence};
pub use atomic::{
    AtomicBits, Kind as AtomicKind, Operation as AtomicOperation, Request as AtomicRequest,
};
pub use explicit::{export, import};
pub use instrumented::{Exports, InstrumentedThread};
pub(crate) use lifecycle::{ForkReasons, ForkState, LogicalThread};
pub(crate) use os_thread::{adopt_main_thread, current_thread, with_thread};
pub(crate) use sync_clock::{Cause, OwnedClock, SyncClock, SyncPoint};
