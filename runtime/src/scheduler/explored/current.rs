//! The execution that the current OS thread takes part in.
//!
//! The driver owns it, and lends a pointer to each OS thread of a schedule. Only one of them runs at
//! a time, and none keeps a borrow while it lets another run. A thread forgets the pointer before it
//! ends, and one that has not ended when the schedule does never runs again.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use super::execution::Execution;

thread_local! {
    // With no destructor, it can be used from other variables' destructors.
    static CURRENT: Cell<Option<NonNull<RefCell<Execution>>>> = const { Cell::new(None) };
}

/// Makes `execution` current while `drive` runs a schedule.
pub(super) fn enter<R>(execution: &RefCell<Execution>, drive: impl FnOnce() -> R) -> R {
    CURRENT.set(Some(execution.into()));
    let result = crate::unwind::undoing(drive, leave);
    leave();
    result
}

pub(super) fn leave() {
    CURRENT.set(None);
}

/// The current execution, on its way to a new OS thread.
pub(super) struct Loan(Option<NonNull<RefCell<Execution>>>);

// SAFETY: the pointer is only used after `enter`, whose caller answers for that.
unsafe impl Send for Loan {}

impl Loan {
    pub(super) fn new() -> Self {
        Self(CURRENT.get())
    }

    /// # Safety
    /// Until it calls [`leave`], the current thread runs only when the driver has resumed it.
    pub(super) unsafe fn enter(self) {
        CURRENT.set(self.0);
    }
}

/// Whether the current thread is one of an exploration's.
#[inline]
pub(crate) fn is_exploring() -> bool {
    CURRENT.get().is_some()
}

/// `f` must not run the user's code, or take a step.
#[inline]
pub(super) fn with<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    try_with(f).expect("an exploration is running, and is not in the middle of a step")
}

/// Like [`with`], for a caller that may be anywhere, as the panic hook is.
#[inline]
pub(super) fn try_with<R>(f: impl FnOnce(&mut Execution) -> R) -> Option<R> {
    // SAFETY: the driver is inside `enter`, and no other thread of the schedule is running.
    let execution = unsafe { CURRENT.get()?.as_ref() };
    execution.try_borrow_mut().ok().map(|mut execution| f(&mut execution))
}
