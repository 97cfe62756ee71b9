//! The facts that a runtime hands over when it has found something.

mod race;
mod schedule;
mod thread;
mod wait;

pub use race::{
    AccessEvidence, Operation, RaceEvidence, StaleRead, Subject, VariableLabel, Version,
};
pub use schedule::{NotableKind, NotableStep};
pub use thread::{ThreadEvidence, ThreadKey};
pub use wait::{Hold, WaitEvidence, WaitKind};
