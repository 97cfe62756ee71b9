#![allow(unsafe_code)]

mod raw;

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::{LockResult, TryLockError, TryLockResult};

use workmem_detector::Hold;

use super::poison::{Entry, Poison};
use raw::RawLock;

/// A lock for many readers or one writer, as [`std::sync::RwLock`].
///
/// A writer's unlock exports to every later lock, and a reader's only to later writers. So two
/// readers never order each other. A failed `try_read` or `try_write` orders nothing.
///
/// ```
/// use workmem::{Shared, parloop, sync::RwLock};
///
/// let report = workmem::check(|| {
///     let (lock, hits) = (RwLock::new(()), Shared::named("hits", 0));
///     parloop(0..2, |_| {
///         let _guard = lock.read().unwrap(); // should be `write`
///         hits.set(1);
///     });
/// });
/// assert_eq!(report.races().next().unwrap().variable(), "hits");
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawLock,
    poison: Poison,
    data: UnsafeCell<T>,
}

// SAFETY: readers share the `T`, and a writer can move it.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    /// An unlocked lock.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self { raw: RawLock::new(), poison: Poison::new(), data: UnsafeCell::new(value) }
    }

    /// The data. It is an error, which still has the data, if the lock is poisoned.
    pub fn into_inner(self) -> LockResult<T> {
        self.poison.check(self.data.into_inner())
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits until no writer has the lock, and shares it. It is an error, which still has the
    /// guard, if a writer panicked.
    ///
    /// In a live run it also waits for writers that are waiting, as std's does on Linux.
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        let hold = raw::hold(Location::caller());
        self.raw.read(hold);
        self.poison.check(self.read_guard(hold))
    }

    /// Shares the lock if that needs no wait.
    #[track_caller]
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        let hold = raw::hold(Location::caller());
        if !self.raw.try_read(hold) {
            return Err(TryLockError::WouldBlock);
        }
        Ok(self.poison.check(self.read_guard(hold))?)
    }

    /// Waits until nobody has the lock, and takes it. It is an error, which still has the guard,
    /// if a writer panicked.
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        let hold = raw::hold(Location::caller());
        self.raw.write(hold);
        self.poison.check(self.write_guard(hold))
    }

    /// Takes the lock if nobody has it.
    #[track_caller]
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        let hold = raw::hold(Location::caller());
        if !self.raw.try_write(hold) {
            return Err(TryLockError::WouldBlock);
        }
        Ok(self.poison.check(self.write_guard(hold))?)
    }

    /// Whether a writer has panicked.
    #[track_caller]
    pub fn is_poisoned(&self) -> bool {
        self.poison.look(self.raw.state(), Location::caller())
    }

    /// Forgets that a writer has panicked.
    #[track_caller]
    pub fn clear_poison(&self) {
        self.poison.clear(self.raw.state(), Location::caller());
    }

    /// The data, which needs no lock here. That orders nothing.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        self.poison.check(self.data.get_mut())
    }

    /// `hold` must be a reader's that no guard has.
    fn read_guard(&self, hold: Hold) -> RwLockReadGuard<'_, T> {
        let data = NonNull::new(self.data.get()).expect("it comes from a reference");
        RwLockReadGuard { raw: &self.raw, data, hold }
    }

    /// `hold` must be the writer's, and no guard have it.
    fn write_guard(&self, hold: Hold) -> RwLockWriteGuard<'_, T> {
        RwLockWriteGuard { lock: self, hold, entry: Entry::now(), not_send: PhantomData }
    }
}

impl<T: Default> Default for RwLock<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.poison.debug_lock(f, "RwLock", self.try_read())
    }
}

impl<T: ?Sized> UnwindSafe for RwLock<T> {}
impl<T: ?Sized> RefUnwindSafe for RwLock<T> {}

/// Shares an [`RwLock`] until it is dropped.
#[must_use = "if unused the RwLock will immediately unlock"]
pub struct RwLockReadGuard<'a, T: ?Sized + 'a> {
    raw: &'a RawLock,
    /// Not a reference, which would have to stay valid after the unlock in `drop`.
    data: NonNull<T>,
    hold: Hold,
}

// SAFETY: a shared guard only gives `&T`.
unsafe impl<T: ?Sized + Sync> Sync for RwLockReadGuard<'_, T> {}

impl<T: ?Sized> Deref for RwLockReadGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard keeps writers out.
        unsafe { self.data.as_ref() }
    }
}

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        self.raw.unlock_read(self.hold);
    }
}

/// Holds an [`RwLock`] alone until it is dropped.
#[must_use = "if unused the RwLock will immediately unlock"]
pub struct RwLockWriteGuard<'a, T: ?Sized + 'a> {
    lock: &'a RwLock<T>,
    hold: Hold,
    entry: Entry,
    not_send: PhantomData<*const ()>,
}

// SAFETY: a shared guard only gives `&T`.
unsafe impl<T: ?Sized + Sync> Sync for RwLockWriteGuard<'_, T> {}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Lets readers in, with no chance for a writer in between. It exports as an unlock does.
    #[track_caller]
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let Self { lock, hold, entry, .. } = *ManuallyDrop::new(guard);
        let hold = Hold { since: Location::caller(), ..hold };
        lock.poison.leave(lock.raw.state(), entry);
        // Made first, since the export runs the user's destructors once the lock is shared.
        let reader = lock.read_guard(hold);
        lock.raw.downgrade(hold);
        reader
    }
}

impl<T: ?Sized> Deref for RwLockWriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard keeps everyone else out.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T: ?Sized> DerefMut for RwLockWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard keeps everyone else out, and is borrowed exclusively.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.poison.leave(self.lock.raw.state(), self.entry);
        self.lock.raw.unlock_write(self.hold);
    }
}

format_as_target!(RwLockReadGuard<'_, T>);
format_as_target!(RwLockWriteGuard<'_, T>);
