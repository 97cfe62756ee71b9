//! A single shared value.
//!
//! The check is FastTrack's (Flanagan and Freund, 2009), under the scalar's lock. To that this adds
//! grants, in the manner of biased locking, so that a scalar that one thread keeps to itself, or
//! that many only read, needs no lock at all.
//!
//! # States
//!
//! A working copy's [`Grant`] is one of these. Whoever changes it holds the scalar's lock.
//!
//! | From | To | By | When |
//! |---|---|---|---|
//! | `None` | `Read`, `Write` | its thread | after some checked accesses that no other thread came between |
//! | `Read`, `Write` | `Recalled` | any thread | before a checked access of its own or one that conflicts |
//! | `Recalled` | `None` | its thread | at its next checked access, or the end of its interval |
//!
//! A grant lasts across synchronizations. Under it the thread notes its first read and first write
//! of each interval in an [`AccessLog`], and writes back by a plain store. A recall moves the log
//! into the history.
//!
//! # Invariants
//!
//! - A copy with a `Write` grant is the only one with any grant.
//! - Every access on record that conflicts with a grant happens before its thread, and the copy has
//!   the latest value. So a granted access cannot race with an earlier one, and loads nothing.
//! - Only plain values get grants, and only until the scalar races. After that no copy is armed.
//!
//! # Why no race is missed
//!
//! Logging has no fence, so a recall can overlook an access made in the same few nanoseconds. But
//! a recall has a fence before it reads the log, and the thread has one before it looks at its
//! grants at the end of the interval. So either the recall sees the access, or the thread sees the
//! recall and checks the access itself, before anyone can be ordered after it. A recall also takes
//! the copy out of the inline cache, so a thread that spins on the scalar finds out at once.
//!
//! [`Grant`]: copy::Grant
//! [`AccessLog`]: log::AccessLog

mod copies;
mod copy;
mod handle;
mod log;
mod master;
mod variable;

pub(crate) use copies::ScalarCopies;
pub(crate) use variable::{Scalar, UntypedScalar};
