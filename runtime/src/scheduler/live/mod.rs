//! The back end that runs each thread on an OS thread.

mod deadlock_watch;
mod queue;
pub(crate) mod snapshot;
mod waits;

pub(super) use deadlock_watch::DeadlockWatch;
pub(super) use queue::WaitQueue;
pub(super) use waits::is_doomed;
