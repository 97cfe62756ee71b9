//! What the threads of one scope share.

use std::any::Any;

use parking_lot::Mutex;

use super::group::ThreadGroup;

pub(super) struct ScopeState {
    pub(super) threads: ThreadGroup,
    /// Whether a thread only leaves once its thread-local destructors have run.
    pub(super) waits_for_destructors: bool,
    /// The first panic that no `join` received.
    pub(super) unjoined_panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl ScopeState {
    pub(super) fn note_unjoined_panic(&self, payload: Box<dyn Any + Send>) {
        let mut first = self.unjoined_panic.lock();
        if first.is_none() {
            *first = Some(payload);
        }
    }
}
