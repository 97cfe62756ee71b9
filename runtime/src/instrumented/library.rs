//! What the hooks do for a second copy of this library, which the checked program links.

#![allow(unsafe_code)]

use workmem_detector::{CodeOwner, Frame, VectorClock};

use super::InstrumentedThread;
use crate::host::{Callbacks, ClockSink, EpochList};

/// The crates in which the library keeps its own locks and tables.
const DEPENDENCIES: [&str; 7] =
    ["parking_lot", "lock_api", "dashmap", "tracing", "once_cell", "crossbeam_epoch", "backtrace"];

/// On whose behalf an atomic operation is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Maker {
    /// The program's.
    Program,
    /// The library's, whose own locks order nothing.
    Library,
    /// The library's, on the count of an `Arc` that may be the user's, and so orders its drop.
    LibraryOnArc,
}

impl Maker {
    /// Of an operation with these calls, innermost first.
    pub fn of(frames: &[Frame]) -> Self {
        let is_used_by_library = |frame: &Frame| {
            let file = frame.position.map_or("", |at| at.file);
            DEPENDENCIES.iter().any(|name| {
                file.contains(&format!("/{}", name.replace('_', "-")))
                    || file.contains(&format!("/{name}"))
            })
        };
        let is_passed = |frame: &&Frame| match frame.owner {
            CodeOwner::Workspace => false,
            CodeOwner::Runtime => frame.position.is_none(),
            CodeOwner::Dependency => is_used_by_library(frame),
            CodeOwner::Std | CodeOwner::Foreign => true,
        };
        let (inner, outer) = frames.split_at(frames.iter().take_while(is_passed).count());
        let is_in_arc =
            |frame: &Frame| frame.position.is_some_and(|at| at.file.ends_with("alloc/src/sync.rs"));
        match outer.first().is_some_and(|frame| frame.owner == CodeOwner::Runtime) {
            true if inner.iter().any(is_in_arc) => Self::LibraryOnArc,
            true => Self::Library,
            false => Self::Program,
        }
    }
}

impl InstrumentedThread {
    /// Has the library's thread make an export, and takes that in.
    pub fn take_export_from(&self, library: &Callbacks) {
        // SAFETY: the library uses the sink only during the call.
        self.learn(&ClockSink::collect(|sink| unsafe { (library.export)(sink) }));
    }

    /// Has the library's thread import all that this one knows.
    pub fn give_import_to(&self, library: &Callbacks) {
        // SAFETY: the library uses the list only during the call.
        EpochList::of(&self.known(), |epochs| unsafe { (library.import)(epochs) });
    }

    /// Takes in what the library's thread knows, and tells it what this one does.
    ///
    /// # Safety
    /// The library made both for a call that has not returned.
    pub unsafe fn trade(&self, known: EpochList, sink: ClockSink, is_export: bool) {
        let mut theirs = VectorClock::new();
        // SAFETY: the caller's promise.
        unsafe { known.add_to(&mut theirs) };
        self.learn(&theirs);
        // SAFETY: the caller's promise.
        unsafe { sink.give(&self.known()) };
        if is_export {
            self.mark_after_last_operation();
        }
    }
}
