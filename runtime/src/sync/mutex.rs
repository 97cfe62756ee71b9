#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{LockResult, TryLockError, TryLockResult};

use workmem_detector::{Hold, Reason, Role, Site, WaitKind};

use super::poison::{Entry, Poison};
use crate::edges::{self, Cause, OwnedClock, StdAtomic};
use crate::scheduler::{Effect, Guarded, Holders, SyncState, Wait};

const LOCK: Reason = Reason::new("lock", "Mutex", Role::Lock);
const UNLOCK: Reason = Reason::new("unlock", "Mutex", Role::Lock);

/// A lock that one thread holds at a time, as [`std::sync::Mutex`].
///
/// Each unlock exports to every later lock of the same mutex. A failed `try_lock` orders nothing.
///
/// ```
/// use workmem::{Shared, parloop, sync::Mutex};
///
/// let report = workmem::check(|| {
///     let (lock, count) = (Mutex::new(()), Shared::new(0));
///     parloop(0..4, |_| {
///         let _guard = lock.lock().unwrap();
///         count.update(|n| *n += 1);
///     });
///     assert_eq!(count.get(), 4);
/// });
/// assert!(report.is_clean());
/// ```
pub struct Mutex<T: ?Sized> {
    owner: Guarded<Owner>,
    poison: Poison,
    /// Only the owner uses this and `data`.
    unlocks: UnsafeCell<OwnedClock>,
    data: UnsafeCell<T>,
}

struct Owner(Option<Hold>);

impl SyncState for Owner {
    fn holders(&self) -> Holders {
        self.0.into_iter().collect()
    }
}

// SAFETY: one thread at a time reaches the cells, so sharing a mutex only ever moves the `T`.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// An unlocked mutex.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self {
            owner: Guarded::new(Owner(None)),
            poison: Poison::new(),
            unlocks: UnsafeCell::new(OwnedClock::new()),
            data: UnsafeCell::new(value),
        }
    }

    /// The data. It is an error, which still has the data, if the mutex is poisoned.
    pub fn into_inner(self) -> LockResult<T> {
        self.poison.check(self.data.into_inner())
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock and takes it. It is an error, which still has the guard, if an earlier
    /// holder panicked.
    #[track_caller]
    #[inline]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let site = Location::caller();
        take(&self.owner, site);
        self.guard(site, Entry::now())
    }

    /// Takes the lock if it is free. An exploration also tries missing an unlock that does not happen
    /// before the call.
    #[track_caller]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let site = Location::caller();
        if !try_take(&self.owner, site) {
            return Err(TryLockError::WouldBlock);
        }
        Ok(self.guard(site, Entry::now())?)
    }

    /// Whether a holder has panicked.
    #[track_caller]
    pub fn is_poisoned(&self) -> bool {
        self.poison.look(&self.owner, Location::caller())
    }

    /// Forgets that a holder has panicked.
    #[track_caller]
    pub fn clear_poison(&self) {
        self.poison.clear(&self.owner, Location::caller());
    }

    /// The data, which needs no lock here. That orders nothing.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        self.poison.check(self.data.get_mut())
    }

    /// The current thread must just have taken the lock.
    #[inline]
    fn guard(&self, site: Site, entry: Entry) -> LockResult<MutexGuard<'_, T>> {
        let guard = MutexGuard { mutex: self, site, entry, not_send: PhantomData };
        // SAFETY: this thread owns the lock.
        unsafe { &mut *self.unlocks.get() }.import(Cause::new(&LOCK, self.owner.object(), site));
        self.poison.check(guard)
    }
}

fn take(owner: &Guarded<Owner>, site: Site) {
    let hold = Hold { thread: edges::current_thread(), since: site };
    let wait = Wait::to("lock a Mutex", Effect::Acquire, site).of_kind(WaitKind::Lock);
    owner.wait(wait, |owner| owner.0.is_none(), |owner| owner.0 = Some(hold));
}

fn try_take(owner: &Guarded<Owner>, site: Site) -> bool {
    let hold = Hold { thread: edges::current_thread(), since: site };
    let locked = locked_flag(owner);
    owner.step_judged(site, |owner| {
        let is_free = owner.0.is_none() && locked.look(0, site, |flag| flag == 0);
        if is_free {
            (owner.0.replace(hold).is_none(), Effect::Write)
        } else {
            (false, Effect::Read)
        }
    })
}

#[inline]
fn locked_flag(owner: &Guarded<Owner>) -> StdAtomic {
    StdAtomic::of(owner.object().id, 0)
}

/// # Safety
/// The current thread owns the lock, of which `unlocks` is a part.
unsafe fn give_up(owner: &Guarded<Owner>, unlocks: &UnsafeCell<OwnedClock>, site: Site) {
    locked_flag(owner).record(1, 0);
    // SAFETY: the caller's promise.
    let _garbage = unsafe { &mut *unlocks.get() }.export(Cause::new(&UNLOCK, owner.object(), site));
    owner.step(Effect::Release, site, |owner| owner.0 = None);
}

impl<T: Default> Default for Mutex<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.poison.debug_lock(f, "Mutex", self.try_lock())
    }
}

impl<T: ?Sized> UnwindSafe for Mutex<T> {}
impl<T: ?Sized> RefUnwindSafe for Mutex<T> {}

/// Holds a [`Mutex`] until it is dropped.
#[must_use = "if unused the Mutex will immediately unlock"]
pub struct MutexGuard<'a, T: ?Sized + 'a> {
    mutex: &'a Mutex<T>,
    /// Where it was locked. A destructor has no caller, so this stands for the unlock too.
    site: Site,
    entry: Entry,
    not_send: PhantomData<*const ()>,
}

// SAFETY: a shared guard only gives `&T`.
unsafe impl<T: ?Sized + Sync> Sync for MutexGuard<'_, T> {}

impl<T: ?Sized> MutexGuard<'_, T> {
    /// Unlocks the mutex, calls `f`, and locks it again. If `f` unwinds, it stays unlocked.
    pub(super) fn unlocked<R>(self, site: Site, f: impl FnOnce() -> R) -> (LockResult<Self>, R) {
        let Self { mutex, entry, .. } = *ManuallyDrop::new(self);
        // SAFETY: the guard owned the lock, and will not be dropped.
        unsafe { give_up(&mutex.owner, &mutex.unlocks, site) };
        let result = f();
        take(&mutex.owner, site);
        (mutex.guard(site, entry), result)
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard owns the lock.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard owns the lock, and is borrowed exclusively.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Mutex { owner, poison, unlocks, .. } = self.mutex;
        poison.leave(owner, self.entry);
        // SAFETY: the guard owns the lock.
        unsafe { give_up(owner, unlocks, self.site) };
    }
}

format_as_target!(MutexGuard<'_, T>);
