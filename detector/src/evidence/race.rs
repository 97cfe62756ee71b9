//! What is known about a race.

use std::collections::HashMap;

use super::thread::ThreadEvidence;
use crate::epoch::Time;
use crate::journal::ObjectId;
use crate::memory_label::MemoryLabel;
use crate::site::{CodeOwner, Frame, Site, SourcePosition};
use crate::touch::{AccessKind, Step, Touch};

/// How reports name a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VariableLabel {
    /// The name that the user gave it.
    pub name: Option<&'static str>,
    /// Where it was made, which stands in for a missing name.
    pub made_at: Site,
    /// Whether it is half of a value, so that a race can give a value that nobody wrote.
    pub may_tear: bool,
}

impl std::fmt::Display for VariableLabel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name {
            Some(name) => f.write_str(name),
            None => self.made_at.fmt(f),
        }
    }
}

/// How many times a master copy has been written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u64);

/// What two accesses race on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    /// One of the library's variables.
    Variable {
        /// Which.
        label: VariableLabel,
        /// The element, if it is an array.
        index: Option<usize>,
    },
    /// Plain memory, in instrumented code.
    Memory {
        /// The first byte.
        label: MemoryLabel,
        /// How many bytes.
        size: usize,
    },
}

impl Subject {
    /// The name that stored reports have and suppressions match.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Variable { label, .. } => label.to_string(),
            Self::Memory { label, .. } => label.name(),
        }
    }

    pub(crate) fn made_at(&self) -> Option<SourcePosition> {
        match self {
            Self::Variable { label, .. } => Some(label.made_at.into()),
            Self::Memory { label, .. } => label.made_at(),
        }
    }

    pub(crate) fn variable(&self) -> Option<&VariableLabel> {
        match self {
            Self::Variable { label, .. } => Some(label),
            Self::Memory { .. } => None,
        }
    }
}

/// What an access does. All but a read count as a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// It only looks.
    Read,
    /// It changes the value.
    Write,
    /// It is a variable's destructor, whose site is where the variable was made.
    Drop,
    /// It gets the memory from an allocator.
    Allocate,
    /// It gives the memory back, or moves it.
    Free,
}

/// One side of a race.
#[derive(Clone, Debug)]
pub struct AccessEvidence {
    /// What it did.
    pub operation: Operation,
    /// Whether that was atomic.
    pub is_atomic: bool,
    /// Where.
    pub position: SourcePosition,
    /// Its thread's time.
    pub time: Time,
    /// Where it falls among the thread's operations of that time. Without one, it precedes them.
    pub step: Option<Step>,
    /// Its thread, unless that ended too long ago to be remembered.
    pub thread: Option<ThreadEvidence>,
    /// The calls that led to it, innermost first. Empty unless a stack was recorded.
    pub stack: Vec<Frame>,
}

impl AccessEvidence {
    /// An access to one of the library's variables, as yet without its thread and stack.
    pub fn of(touch: Touch) -> Self {
        let operation = match touch.kind {
            AccessKind::Read => Operation::Read,
            AccessKind::Write => Operation::Write,
        };
        Self {
            operation,
            is_atomic: false,
            position: touch.site.into(),
            time: touch.epoch.time(),
            step: Some(touch.step),
            thread: None,
            stack: Vec::new(),
        }
    }

    /// The user's own call that led to it, if the access is in a dependency.
    pub(crate) fn called_from(&self) -> Option<SourcePosition> {
        let mut frames = self.stack.iter().filter(|frame| frame.is_in_a_crate());
        frames.next().filter(|frame| frame.owner == CodeOwner::Dependency)?;
        frames.find(|frame| frame.owner == CodeOwner::Workspace)?.position
    }
}

/// A read that gave an older value than the master copy's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaleRead {
    /// The version that was read.
    pub seen: Version,
    /// The master copy's version at the time.
    pub master: Version,
}

/// All that is known about a race when it is found.
#[derive(Clone, Debug)]
pub struct RaceEvidence {
    /// What was accessed.
    pub subject: Subject,
    /// The earlier access.
    pub first: AccessEvidence,
    /// The later access, at which the race was found.
    pub second: AccessEvidence,
    /// Set if the later access read a stale value.
    pub stale: Option<StaleRead>,
    /// Whether the two threads belong to two tests that ran side by side.
    pub across_runs: bool,
    /// Where the objects in the journals of instrumented threads lie.
    pub objects: HashMap<ObjectId, MemoryLabel>,
}
