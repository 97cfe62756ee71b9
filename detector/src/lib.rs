//! The happens-before race detector behind `workmem`.
//!
//! It owns no threads and no values. A runtime keeps a [`ThreadClock`] for each thread, a
//! [`VectorClock`] for each synchronization object and a [`History`] for each variable, and tells
//! them what happened.
//!
//! ```
//! use std::panic::Location;
//! use workmem_detector::{AccessKind, History, Lease, Slot, ThreadClock, VectorClock};
//!
//! let thread = |slot| ThreadClock::start(Lease::fresh(Slot::new(slot)), VectorClock::new());
//! let (mut writer, mut reader) = (thread(0), thread(1));
//! let (mut variable, mut lock) = (History::new(), VectorClock::new());
//! let site = Location::caller();
//!
//! assert!(variable.record(&mut writer, AccessKind::Write, site).is_empty());
//! assert_eq!(variable.record(&mut reader, AccessKind::Read, site).len(), 1);
//!
//! writer.release(&mut lock);
//! reader.acquire(&lock);
//! assert!(variable.record(&mut reader, AccessKind::Read, site).is_empty());
//! ```

#![forbid(unsafe_code)]

mod clock;
mod diagnosis;
mod epoch;
mod escape;
mod evidence;
mod findings;
mod formats;
mod history;
mod journal;
mod layer;
mod memory_label;
mod page_history;
mod report;
mod site;
mod slots;
mod source;
mod suppressions;
mod thread_clock;
mod touch;
mod wording;

pub use clock::VectorClock;
pub use epoch::{Epoch, Slot, Time};
pub use history::{Conflicts, History};
pub use report::{Access, Deadlock, Finding, Livelock, Panic, Race, Report};
pub use site::Site;
pub use slots::{Lease, SlotPool};
pub use thread_clock::ThreadClock;
pub use touch::{AccessKind, Touch};

// For `workmem` alone, which pins this crate's version. Not covered by the compatibility promise.
#[doc(hidden)]
pub use {
    clock::Baseline,
    evidence::{
        AccessEvidence, Hold, NotableKind, NotableStep, Operation, RaceEvidence, StaleRead,
        Subject, ThreadEvidence, ThreadKey, VariableLabel, Version, WaitEvidence, WaitKind,
    },
    findings::{Findings, RaceIndex, RaceKey},
    formats::{Edit, FileFormat, NotAReport, Text},
    journal::{Action, Journal, Object, ObjectId, Primitive, Reason, Role, SyncEvent},
    layer::{CHUNK_LEN, ElementMask, PAGE_LEN, set_bits},
    memory_label::{Extent, MemoryLabel, Region},
    page_history::PageHistory,
    report::Coverage,
    site::{AnySite, CallStack, CodeOwner, Frame, SourcePosition},
    source::{position_at_byte, workspace_root},
    suppressions::{Suppression, Suppressions, SuppressionsError},
    touch::Step,
};
