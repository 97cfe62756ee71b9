//! The process's threads, and the state of the current one.

mod current;
mod deadlock;
mod lifecycle;
mod naming;
mod registry;

pub(crate) use current::{Entered, enter, with_thread};
pub(crate) use deadlock::block;
pub(crate) use lifecycle::{Child, after_fork, start_main};
pub(crate) use registry::{by_handle, forget_handle};
