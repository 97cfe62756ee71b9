//! What an explored thread runs on. Nothing else in the scheduler tells the two back ends apart.

use std::sync::Arc;

use super::baton::{self, OsThread};
use super::fiber::{self, Fiber, Stacks};
use super::panic_count::PanicCount;
use crate::run::Member;

pub(super) enum Carrier {
    Fiber(Fiber),
    OsThread(OsThread),
}

impl Carrier {
    /// Runs the thread until it calls [`suspend`], or ends. Returns whether it has ended.
    #[inline]
    pub(super) fn resume(&mut self, panic_count: &mut PanicCount) -> bool {
        match self {
            Self::Fiber(fiber) => fiber.resume(panic_count),
            Self::OsThread(thread) => thread.resume(),
        }
    }

    /// The logical thread that was current when it was suspended.
    pub(super) fn member(&self) -> Option<Arc<Member>> {
        match self {
            Self::Fiber(fiber) => fiber.member(),
            Self::OsThread(thread) => thread.member(),
        }
    }

    /// Takes back what a thread that has ended ran on.
    pub(super) fn recycle(self, stacks: &mut Stacks) {
        match self {
            Self::Fiber(fiber) => fiber.recycle(stacks),
            Self::OsThread(thread) => thread.join(),
        }
    }
}

/// Goes back to the driver, until that resumes the current thread.
#[inline]
pub(super) fn suspend() {
    fiber::suspend().unwrap_or_else(baton::suspend);
}
