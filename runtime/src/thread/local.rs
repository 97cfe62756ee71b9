//! Thread-local variables that also work when threads are coroutines.

use std::cell::{Cell, RefCell};
use std::fmt;

use crate::scheduler;

/// Declares thread-local variables, as [`std::thread_local!`] does.
///
/// In a live run they are std's. In an exploration each thread has its own too, even where all
/// share one OS thread.
///
/// ```
/// use std::cell::Cell;
///
/// workmem::thread_local!(static CALLS: Cell<u32> = const { Cell::new(0) });
///
/// CALLS.set(1);
/// workmem::thread::spawn(|| assert_eq!(CALLS.get(), 0)).join().unwrap();
/// ```
#[macro_export]
macro_rules! thread_local {
    () => {};
    ($(#[$attr:meta])* $vis:vis static $name:ident: $t:ty = $init:expr $(; $($rest:tt)*)?) => {
        $(#[$attr])*
        $vis static $name: $crate::thread::LocalKey<$t> = {
            fn __workmem_initial() -> $t {
                $init
            }
            ::std::thread_local!(static __WORKMEM_NATIVE: $crate::__private::LocalSlot<$t> = const {
                $crate::__private::LocalSlot::new()
            });
            ::std::thread_local!(static __WORKMEM_IS_MADE: ::core::cell::Cell<bool> = const {
                ::core::cell::Cell::new(false)
            });
            $crate::__private::local_key(&__WORKMEM_NATIVE, &__WORKMEM_IS_MADE, __workmem_initial)
        };
        $($crate::thread_local!($($rest)*);)?
    };
}

/// Where one thread keeps its value of one variable.
pub struct LocalSlot<T>(std::cell::OnceCell<T>);

impl<T> LocalSlot<T> {
    /// An empty slot.
    #[expect(clippy::new_without_default, reason = "only the macro makes one")]
    pub const fn new() -> Self {
        Self(std::cell::OnceCell::new())
    }
}

/// The key that the macro declares.
pub const fn local_key<T>(
    native: &'static std::thread::LocalKey<LocalSlot<T>>,
    is_made: &'static std::thread::LocalKey<Cell<bool>>,
    initial: fn() -> T,
) -> LocalKey<T> {
    LocalKey { native, is_made, initial }
}

/// A thread-local variable, made by [`thread_local!`](crate::thread_local).
pub struct LocalKey<T: 'static> {
    native: &'static std::thread::LocalKey<LocalSlot<T>>,
    /// Asking `native` would register its destructor, and fix its place in the order too soon.
    is_made: &'static std::thread::LocalKey<Cell<bool>>,
    initial: fn() -> T,
}

/// A thread-local variable was used during or after its destruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessError;

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("already destroyed")
    }
}

impl std::error::Error for AccessError {}

impl<T: 'static> LocalKey<T> {
    /// Calls `f` with this thread's value, which is made on first use.
    ///
    /// # Panics
    /// If the value is being destroyed, or has been.
    #[track_caller]
    pub fn with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        self.with_initial(self.initial, f)
    }

    /// Like [`with`](Self::with), but fails instead of panicking.
    pub fn try_with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> Result<R, AccessError> {
        self.try_with_initial(self.initial, f)
    }

    #[track_caller]
    fn with_initial<R>(&'static self, initial: impl FnOnce() -> T, f: impl FnOnce(&T) -> R) -> R {
        self.try_with_initial(initial, f)
            .expect("cannot access a Thread Local Storage value during or after destruction")
    }

    fn try_with_initial<R>(
        &'static self,
        initial: impl FnOnce() -> T,
        f: impl FnOnce(&T) -> R,
    ) -> Result<R, AccessError> {
        if scheduler::is_exploring() {
            let value = scheduler::explored::local(std::ptr::from_ref(self).addr(), initial);
            return value.map(|value| f(&value)).ok_or(AccessError);
        }
        if !self.is_made.get() {
            self.make(initial());
        }
        let open = |slot: &LocalSlot<T>| f(slot.0.get().expect("the value has been made"));
        self.native.try_with(open).map_err(|_| AccessError)
    }

    /// As in std, a value is destroyed before those that its initializer used.
    #[cold]
    fn make(&'static self, value: T) {
        let was_made = self.is_made.replace(true);
        assert!(!was_made, "a thread-local variable's initializer used the variable");
        if std::mem::needs_drop::<T>() {
            scheduler::note_local_destructor();
        }
        self.native.with(|slot| _ = slot.0.set(value));
    }

    /// Makes `value` the first value, or if there is one already, passes both to `overwrite`.
    #[track_caller]
    fn put<V>(&'static self, value: V, wrap: fn(V) -> T, overwrite: fn(&T, V)) {
        let value = Cell::new(Some(value));
        let first = || wrap(value.take().expect("the value is used once"));
        self.with_initial(first, |cell| value.take().map(|value| overwrite(cell, value)));
    }
}

impl<T: 'static> LocalKey<Cell<T>> {
    /// Sets the value, without making the initial one first.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.put(value, Cell::new, Cell::set);
    }

    /// A copy of the value.
    #[track_caller]
    pub fn get(&'static self) -> T
    where
        T: Copy,
    {
        self.with(Cell::get)
    }

    /// Takes the value, leaving the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(Cell::take)
    }

    /// Sets the value and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }
}

impl<T: 'static> LocalKey<RefCell<T>> {
    /// Calls `f` with a borrow of the value.
    #[track_caller]
    pub fn with_borrow<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&cell.borrow()))
    }

    /// Calls `f` with a mutable borrow of the value.
    #[track_caller]
    pub fn with_borrow_mut<F: FnOnce(&mut T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&mut cell.borrow_mut()))
    }

    /// Sets the value, without making the initial one first.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.put(value, RefCell::new, |cell, value| drop(cell.replace(value)));
    }

    /// Takes the value, leaving the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(RefCell::take)
    }

    /// Sets the value and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }
}

impl<T: 'static> fmt::Debug for LocalKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalKey").finish_non_exhaustive()
    }
}
