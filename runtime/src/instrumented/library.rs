//! What the hooks do for a second copy of this library, which the checked program links.

#![allow(unsafe_code)]

use workmem_detector::{CodeOwner, Epoch, Frame};

use super::InstrumentedThread;
use crate::host::{Callbacks, ClockSink, EpochList};

/// The crates that the library calls for its own ends, by how their names start.
const DEPENDENCIES: [&str; 14] = [
    "annotate-snippets",
    "anstream",
    "backtrace",
    "corosensei",
    "crossbeam-epoch",
    "dashmap",
    "fastrand",
    "hashbrown",
    "lock_api",
    "parking_lot",
    "rustc-hash",
    "serde_json",
    "smallvec",
    "tracing",
];

/// On whose behalf an access is made.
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
    /// Of an access with these calls, innermost first. It takes only as many as it needs.
    pub fn of(mut frames: impl Iterator<Item = Frame>) -> Self {
        // The hooks' own frames have no source position.
        let is_librarys = |it: &Frame| it.owner == CodeOwner::Runtime && it.position.is_some();
        let mut inner = Vec::new();
        let caller = frames.find(|it| {
            let is_passed = it.owner != CodeOwner::Workspace && !is_librarys(it);
            inner.extend(is_passed.then(|| it.clone()));
            !is_passed
        });
        let callee = inner.iter().rfind(|frame| frame.owner == CodeOwner::Dependency);
        let is_own_call = callee.and_then(|frame| frame.position).is_none_or(|at| {
            at.file
                .split('/')
                .any(|folder| DEPENDENCIES.iter().any(|name| folder.starts_with(name)))
        });
        let is_in_arc =
            |frame: &Frame| frame.position.is_some_and(|at| at.file.ends_with("alloc/src/sync.rs"));
        match is_own_call && caller.as_ref().is_some_and(is_librarys) {
            true if inner.iter().any(is_in_arc) => Self::LibraryOnArc,
            true => Self::Library,
            false => Self::Program,
        }
    }
}

// The hooks hold the thread during each of these, so the library cannot reach it through a hook.
impl InstrumentedThread {
    /// Has the library's thread make an export, and takes that in.
    pub fn take_export_from(&self, library: &Callbacks) {
        // SAFETY: the library uses the sink only during the call.
        ClockSink::of(|list| self.learn_list(list), |sink| unsafe { (library.export)(sink) });
    }

    /// Has the library's thread import all that this one knows.
    pub fn give_import_to(&self, library: &Callbacks) {
        let clock = &self.0.state.borrow().clock;
        // SAFETY: the library uses the list only during the call.
        EpochList::of(clock.known(), |epochs| unsafe { (library.import)(epochs) });
    }

    /// Takes in what the library's thread knows.
    ///
    /// # Safety
    /// The library made the list for a call that has not returned.
    pub unsafe fn take_from_library(&self, known: EpochList) {
        // SAFETY: the caller's promise.
        unsafe { known.add_to(|list| self.learn_list(list)) };
    }

    /// Tells the library's thread what this one knows.
    ///
    /// # Safety
    /// The library made the sink for a call that has not returned.
    pub unsafe fn give_to_library(&self, sink: ClockSink, is_export: bool) {
        // SAFETY: the caller's promise.
        unsafe { sink.give(self.0.state.borrow().clock.known()) };
        if is_export {
            self.mark_after_last_operation();
        }
    }

    fn learn_list(&self, list: &[Epoch]) {
        self.0.state.borrow_mut().clock.acquire_list(list);
    }
}
