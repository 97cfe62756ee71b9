//! What a strategy is told of each step.

use workmem_detector::{AnySite, ObjectId};

use crate::scheduler::Effect;

/// A step that a thread is about to take.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub(crate) kind: StepKind,
    pub(crate) object: Option<ObjectId>,
    /// The most that it may do.
    pub(crate) effect: Effect,
    pub(crate) site: AnySite,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StepKind {
    /// An access to a shared variable, or its write-back.
    Variable,
    /// An operation on an atomic, or a fence.
    Atomic,
    /// A step on a primitive that never blocks.
    Primitive,
    /// A step on a primitive that is not always possible.
    Wait,
    /// A yield, a sleep or a spin hint.
    Yield,
    /// An explicit export or import, whose order matters against every other step.
    Explicit,
}

/// What a step turned out to do.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub(crate) effect: Effect,
    /// Its effect on the one order of all `SeqCst` operations, if it is part of that.
    pub(crate) seq_cst: Option<Effect>,
    pub(crate) observation: Observation,
    pub(crate) access: Option<AtomicAccess>,
}

impl Outcome {
    pub(crate) const fn of(effect: Effect) -> Self {
        Self { effect, seq_cst: None, observation: Observation::Unknown, access: None }
    }
}

/// What a step did to an atomic.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AtomicAccess {
    Load,
    Store,
    Update,
    FailedUpdate,
}

/// What a thread learned from a step. It tells a loop that waits from one that works.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Observation {
    Unknown,
    /// An atomic's latest value, and whether the step changed it.
    Latest {
        value: u64,
        changed: bool,
    },
    /// An atomic's older value, so that looking again may give another.
    Stale,
}
