use std::cmp::Ordering;
use std::fmt;
use std::panic::Location;

use workmem::__private::{Watch, count_access};

/// [`std::cell::Cell`], with each access checked.
pub struct Cell<T> {
    watch: Watch,
    value: std::cell::Cell<T>,
}

impl<T> Cell<T> {
    /// A cell that holds `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let cell = Self { watch: Watch::new(Location::caller()), value: value.into() };
        cell.written();
        cell
    }

    /// Sets the value.
    #[track_caller]
    pub fn set(&self, value: T) {
        self.written().set(value);
    }

    /// Trades values with `other`.
    #[track_caller]
    pub fn swap(&self, other: &Self) {
        if !std::ptr::eq(self, other) {
            self.written().swap(other.written());
        }
    }

    /// Sets the value, and returns the old one.
    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        self.written().replace(value)
    }

    /// A copy of the value.
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        count_access(Location::caller());
        self.watch.read(Location::caller());
        self.value.get()
    }

    /// Takes the value, leaving the default.
    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.written().take()
    }

    /// The value.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }

    #[track_caller]
    fn written(&self) -> &std::cell::Cell<T> {
        count_access(Location::caller());
        self.watch.write(Location::caller());
        &self.value
    }
}

impl<T: Default> Default for Cell<T> {
    #[track_caller]
    fn default() -> Self {
        T::default().into()
    }
}

impl<T> From<T> for Cell<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Copy> Clone for Cell<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        self.get().into()
    }
}

impl<T> fmt::Debug for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cell").finish_non_exhaustive()
    }
}

impl<T: Copy + PartialEq> PartialEq for Cell<T> {
    fn eq(&self, other: &Self) -> bool {
        T::eq(&self.get(), &other.get())
    }
}

impl<T: Copy + Eq> Eq for Cell<T> {}

impl<T: Copy + PartialOrd> PartialOrd for Cell<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(&self.get(), &other.get())
    }
}

impl<T: Copy + Ord> Ord for Cell<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(&self.get(), &other.get())
    }
}
