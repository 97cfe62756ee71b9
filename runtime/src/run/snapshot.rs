//! Lets threads read a copy of some locked state without taking its lock.

#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch::{Atomic, Collector, Guard, LocalHandle, Owned, Shared};

/// Not crossbeam's default one, or a pin here could run destructors that the user has deferred.
static COLLECTOR: LazyLock<Collector> = LazyLock::new(Collector::new);

struct Handle(Option<LocalHandle>);

impl Drop for Handle {
    /// By this frame, `cargo workmem` knows that crossbeam's atomics here are not the program's.
    #[inline(never)]
    fn drop(&mut self) {
        self.0 = None;
    }
}

fn pin() -> Guard {
    thread_local!(static HANDLE: Handle = Handle(Some(COLLECTOR.register())));
    let own = HANDLE.try_with(|handle| handle.0.as_ref().map(LocalHandle::pin));
    own.ok().flatten().unwrap_or_else(|| COLLECTOR.register().pin())
}

/// A copy that is made when a reader needs one, and dropped when the state changes. It is freed
/// once no reader can have it, on any thread, so it must hold no value of the user's.
pub(crate) struct Snapshot<T>(Atomic<T>);

impl<T: Send + Sync + 'static> Snapshot<T> {
    pub(crate) const fn new() -> Self {
        Self(Atomic::null())
    }

    /// Calls `read` with the copy, if there is one. Gives the result unless the state has changed
    /// meanwhile.
    pub(crate) fn read<R>(&self, read: impl FnOnce(&T) -> R) -> Option<R> {
        let guard = pin();
        let copy = self.0.load(Acquire, &guard);
        // SAFETY: a copy is freed only after every guard that could have loaded it is gone.
        unsafe { copy.as_ref() }.map(read).filter(|_| self.0.load(Acquire, &guard) == copy)
    }

    /// The caller holds the state's lock, and calls this with `None` whenever it changes the state.
    pub(crate) fn set(&self, copy: Option<T>) {
        // SAFETY: what is loaded under it is only compared with null.
        let unpinned = unsafe { crossbeam_epoch::unprotected() };
        if copy.is_none() && self.0.load(Acquire, unpinned).is_null() {
            return;
        }
        let guard = pin();
        let new = copy.map_or(Shared::null(), |copy| Owned::new(copy).into_shared(&guard));
        let old = self.0.swap(new, AcqRel, &guard);
        if !old.is_null() {
            // SAFETY: the swap has made it unreachable, and only this call has it.
            unsafe { guard.defer_destroy(old) };
        }
    }
}

impl<T> Drop for Snapshot<T> {
    fn drop(&mut self) {
        // SAFETY: a reader would borrow `self`.
        drop(unsafe { std::mem::take(&mut self.0).try_into_owned() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_keeps_its_copy_while_it_is_replaced() {
        let snapshot = Snapshot::new();
        assert_eq!(snapshot.read(Vec::len), None);
        snapshot.set(Some(vec![0; 100]));
        let seen = snapshot.read(|old| {
            (1..1000).for_each(|value| snapshot.set(Some(vec![value; 100])));
            assert_eq!(*old, [0; 100]);
        });
        assert_eq!((seen, snapshot.read(|new| new[0])), (None, Some(999)));
        snapshot.set(None);
        assert_eq!(snapshot.read(Vec::len), None);
    }
}
