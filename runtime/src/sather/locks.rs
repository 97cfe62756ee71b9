//! The mutex and the reader-writer locks.

use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

use super::held::Lock;
use super::lock_state::{Mode, Terms};
use super::lockable::{Class, Lockable};

const MUTEX: Class = Class::named("Mutex");

/// A re-entrant lock that one thread holds at a time. It has no data, and is never poisoned.
///
/// ```
/// use workmem::sather::{Mutex, lock};
/// use workmem::{Shared, parloop};
///
/// let report = workmem::check(|| {
///     let (mutex, count) = (Mutex::new(), Shared::new(0));
///     parloop(0..4, |_| {
///         let _held = lock(&mutex);
///         count.update(|n| *n += 1);
///     });
///     assert_eq!(count.get(), 4);
/// });
/// assert!(report.is_clean());
/// ```
pub struct Mutex(Lockable);

impl Mutex {
    /// An unlocked mutex.
    #[track_caller]
    pub const fn new() -> Self {
        Self(Lockable::exclusive(&MUTEX, Location::caller()))
    }
}

impl Default for Mutex {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> From<&'a Mutex> for Lock<'a> {
    fn from(mutex: &'a Mutex) -> Self {
        Self { lockable: &mutex.0, terms: Terms::EXCLUSIVE }
    }
}

impl fmt::Debug for Mutex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f).finish()
    }
}

impl UnwindSafe for Mutex {}
impl RefUnwindSafe for Mutex {}

/// A re-entrant lock for many readers or one writer. Its constructor says who goes first.
///
/// A writer may also read, and the only reader may also write. Readers do not order each other, so
/// a write under [`Self::reader`] is found as a race.
///
/// ```
/// use workmem::sather::{RwLock, lock, try_lock};
///
/// let table = RwLock::writers_first();
/// let _reading = lock(table.reader());
/// workmem::par(|p| {
///     p.fork(|| assert!(try_lock(table.reader()).is_some()));
///     p.fork(|| assert!(try_lock(table.writer()).is_none()));
/// });
/// ```
pub struct RwLock(Lockable);

impl RwLock {
    /// A lock that lets readers in whenever no writer holds it, so that they can keep writers out.
    #[track_caller]
    pub const fn readers_first() -> Self {
        Self(Lockable::with_readers(Some(Mode::Shared), Location::caller()))
    }

    /// A lock that lets no new reader in while a writer waits, so that writers can keep readers out.
    #[track_caller]
    pub const fn writers_first() -> Self {
        Self(Lockable::with_readers(Some(Mode::Exclusive), Location::caller()))
    }

    /// A lock that serves readers and writers in the order that they came.
    #[track_caller]
    pub const fn fair() -> Self {
        Self(Lockable::with_readers(None, Location::caller()))
    }

    /// The lock that readers share.
    pub fn reader(&self) -> Lock<'_> {
        Lock { lockable: &self.0, terms: Terms::SHARED }
    }

    /// The lock that excludes everyone else.
    pub fn writer(&self) -> Lock<'_> {
        Lock { lockable: &self.0, terms: Terms::EXCLUSIVE }
    }
}

impl Default for RwLock {
    /// A fair lock.
    #[track_caller]
    fn default() -> Self {
        Self::fair()
    }
}

impl fmt::Debug for RwLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f).finish()
    }
}

impl UnwindSafe for RwLock {}
impl RefUnwindSafe for RwLock {}
