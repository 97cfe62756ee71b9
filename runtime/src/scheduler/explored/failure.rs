//! Bounds what a schedule may still do once it has failed.
//!
//! After a finding the program runs on, since it may show more, and its destructors free what it
//! holds. But it is broken, and may never end. The same goes for a thread that is unwinding: its
//! panic only becomes a finding when the thread ends, which a destructor may prevent.

use std::sync::Arc;

use crate::run::Run;
use crate::scheduler::search::ThreadIndex;
use crate::scheduler::watchdog::{TICKS_PER_SECOND, Watch};

/// How much may still run: steps and accesses to cells together, and the watchdog's ticks.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    work: u64,
    ticks: u32,
}

impl Allowance {
    /// It is generous, since the panic may yet be caught, and the program be correct.
    pub(super) const AFTER_PANIC: Self = Self { work: 1 << 24, ticks: 4 * TICKS_PER_SECOND };
    pub(super) const AFTER_FINDING: Self = Self { work: 1 << 20, ticks: 3 * TICKS_PER_SECOND };
    pub(super) const TO_STOP: Self = Self { work: 1 << 18, ticks: 3 * TICKS_PER_SECOND };
}

/// A schedule's finding, or its panic that may yet be caught.
pub(super) struct Failure {
    pub(super) watch: Arc<Watch>,
    /// The thread whose panic is pending in the watch.
    pub(super) panicking: Option<ThreadIndex>,
    /// The work done since the allowance was given.
    pub(super) work: u64,
    work_limit: u64,
    last_tick: u32,
}

impl Failure {
    pub(super) fn new(run: &Arc<Run>) -> Self {
        let Allowance { work, ticks } = Allowance::AFTER_PANIC;
        let watch = Watch::start(run);
        Self { watch, panicking: None, work: 0, work_limit: work, last_tick: ticks }
    }

    /// Replaces what is left of the allowance.
    pub(super) fn allow(&mut self, Allowance { work, ticks }: Allowance) {
        (self.work, self.work_limit, self.last_tick) = (0, work, self.watch.step() + ticks);
    }

    /// Counts a step, and returns whether the allowance covers it.
    pub(super) fn allows_step(&mut self) -> bool {
        self.work += 1;
        self.watch.step() <= self.last_tick && self.work <= self.work_limit
    }
}
