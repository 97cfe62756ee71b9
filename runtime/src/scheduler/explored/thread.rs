//! What the scheduler knows of one thread.

use std::any::Any;
use std::rc::Rc;
use std::time::Instant;

use super::carrier::Carrier;
use super::condition::Listed;
use crate::scheduler::Wait;
use crate::scheduler::search::Step;

/// When a wait may give up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Timeout {
    Never,
    AnyTime,
    /// Once no thread can run, and no other such wait has an earlier deadline.
    WhenIdle(Instant),
}

pub(super) struct Waiting {
    pub(super) condition: Listed,
    pub(super) wait: Wait,
    pub(super) timeout: Timeout,
}

/// A thread's value of one thread-local variable.
pub(super) struct Local {
    /// The address of the variable's key.
    pub(super) key: usize,
    /// Absent once it is destroyed.
    pub(super) value: Option<Rc<dyn Any>>,
    pub(super) has_destructor: bool,
}

/// What a thread has done since its last step that was not a yield.
#[derive(Default)]
pub(super) struct Idling {
    pub(super) hints: u32,
    pub(super) cell_accesses: u32,
}

#[derive(Default)]
pub(super) struct Thread {
    /// Absent while it runs, and once it has ended.
    pub(super) carrier: Option<Carrier>,
    pub(super) has_ended: bool,
    /// The step that it is at, or took last.
    pub(super) step: Option<Step>,
    /// Whether it has taken a step or started a thread, which others can tell.
    pub(super) has_acted: bool,
    pub(super) waiting: Option<Waiting>,
    /// Whether it was unwinding when it came to that step.
    pub(super) is_unwinding: bool,
    /// Whether std is running its thread-local destructors, out of which nothing may unwind.
    pub(super) is_exiting: bool,
    /// Whether the schedule has been given up, and it is this thread's turn to be unwound.
    pub(super) is_stopped: bool,
    /// Whether it can never be resumed, since it would abort the process.
    pub(super) is_abandoned: bool,
    pub(super) yields: u32,
    pub(super) idling: Idling,
    pub(super) locals: Vec<Local>,
}

impl Thread {
    #[inline]
    pub(super) fn must_unwind(&self) -> bool {
        self.is_stopped && !self.is_unwinding && !self.is_exiting
    }

    #[inline]
    pub(super) fn can_go(&self) -> bool {
        self.waiting.as_ref().is_none_or(|Waiting { condition, wait, timeout }| {
            *timeout == Timeout::AnyTime
                || self.must_unwind() && wait.interruptible
                || condition.is_met()
        })
    }
}
