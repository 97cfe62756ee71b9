use std::fmt;
use std::mem::ManuallyDrop;
use std::num::NonZero;
use std::panic::Location;
use std::ptr::{self, NonNull};

use super::Arc;
use super::allocation::{self, WeakRef};
use super::counts::{Counts, Tally};

/// A reference to an [`Arc`]'s value that does not keep it alive, as [`std::sync::Weak`].
///
/// Its drop exports to an [`Arc::get_mut`] that finds no `Weak` left. An upgrade imports from the
/// drops of owners, and from the [`Arc::new_cyclic`] that made the value.
pub struct Weak<T: ?Sized> {
    /// At `NOWHERE` if it never had a value.
    value: NonNull<T>,
}

/// No value is here, since each is aligned as its header is.
const NOWHERE: NonZero<usize> = NonZero::<usize>::MAX;

// SAFETY: it can become an `Arc`, and does nothing else with the value.
unsafe impl<T: ?Sized + Send + Sync> Send for Weak<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: ?Sized + Send + Sync> Sync for Weak<T> {}

impl<T> Weak<T> {
    /// One that can never be upgraded. It allocates nothing.
    #[must_use]
    pub const fn new() -> Self {
        Self { value: NonNull::without_provenance(NOWHERE) }
    }
}

impl<T: ?Sized> Weak<T> {
    /// A new owner of the value, unless it is gone.
    #[must_use]
    #[track_caller]
    pub fn upgrade(&self) -> Option<Arc<T>> {
        // SAFETY: the strong reference has just been counted.
        self.counts()?.upgrade(Location::caller()).then(|| unsafe { Arc::adopt(self.value) })
    }

    /// How many owners the value has.
    #[must_use]
    #[track_caller]
    pub fn strong_count(&self) -> usize {
        let site = Location::caller();
        self.counts().map_or(0, |counts| counts.strong_count(site))
    }

    /// How many `Weak`s there are to the value, or zero if it is gone.
    #[must_use]
    #[track_caller]
    pub fn weak_count(&self) -> usize {
        let site = Location::caller();
        self.counts().map_or(0, |counts| counts.weak_count_if_alive(site))
    }

    /// Whether both refer to the same value, or both never had one.
    #[must_use]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        ptr::addr_eq(self.as_ptr(), other.as_ptr())
    }

    /// The value's address, which dangles unless it has an owner.
    #[must_use]
    pub fn as_ptr(&self) -> *const T {
        self.value.as_ptr()
    }

    /// The value's address, which stays a `Weak` until [`from_raw`](Self::from_raw) takes it.
    #[must_use = "losing the pointer will leak memory"]
    pub fn into_raw(self) -> *const T {
        ManuallyDrop::new(self).as_ptr()
    }

    /// The `Weak` that [`into_raw`](Self::into_raw) turned into `pointer`.
    ///
    /// # Safety
    /// `pointer` must come from this crate's `Weak`, not std's, and be taken back only once.
    pub unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: the caller's promise.
        Self { value: unsafe { NonNull::new_unchecked(pointer.cast_mut()) } }
    }

    fn counts(&self) -> Option<&Counts> {
        // SAFETY: a weak reference keeps the allocation.
        (self.value.addr() != NOWHERE).then(|| unsafe { allocation::counts(self.value) })
    }
}

impl<T: ?Sized> Clone for Weak<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        if let Some(counts) = self.counts() {
            counts.add(Tally::WEAK, Location::caller());
        }
        Self { value: self.value }
    }
}

impl<T: ?Sized> Drop for Weak<T> {
    fn drop(&mut self) {
        if let Some(counts) = self.counts() {
            counts.announce_weak_drop();
            // SAFETY: this is a weak reference, and is not used again.
            drop(unsafe { WeakRef::new(self.value) });
        }
    }
}

impl<T> Default for Weak<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: ?Sized> fmt::Debug for Weak<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(Weak)")
    }
}
