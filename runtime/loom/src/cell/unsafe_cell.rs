#![allow(unsafe_code)]

use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use workmem::__private::{Watch, count_access};

type Site = &'static Location<'static>;

/// Apart from the cell, since an access may end after the cell is freed.
struct Accesses {
    watch: Watch,
    /// How many reads are under way, or -1 during a write.
    open: AtomicIsize,
}

/// An access under way. Both its start and its end are checked, so nothing may overlap with it.
struct Access {
    cell: Arc<Accesses>,
    is_write: bool,
    site: Site,
}

impl Access {
    #[track_caller]
    fn begin(cell: &Arc<Accesses>, is_write: bool) -> Self {
        count_access(Location::caller());
        let access = Self { cell: Arc::clone(cell), is_write, site: Location::caller() };
        access.check();
        let open = cell.open.load(Relaxed);
        cell.open.store(open + access.weight(), Relaxed);
        let overlaps = open < 0 || is_write && open > 0;
        assert!(
            !overlaps || std::thread::panicking(),
            "this access to a cell overlaps with another"
        );
        access
    }

    fn weight(&self) -> isize {
        if self.is_write { -1 } else { 1 }
    }

    fn check(&self) {
        if self.is_write {
            self.cell.watch.write(self.site)
        } else {
            self.cell.watch.read(self.site)
        }
    }
}

impl Drop for Access {
    fn drop(&mut self) {
        self.check();
        self.cell.open.store(self.cell.open.load(Relaxed) - self.weight(), Relaxed);
    }
}

/// [`std::cell::UnsafeCell`], with each access checked.
pub struct UnsafeCell<T: ?Sized> {
    accesses: Arc<Accesses>,
    value: std::cell::UnsafeCell<T>,
}

impl<T> UnsafeCell<T> {
    /// A cell that holds `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let watch = Watch::new(Location::caller());
        watch.write(Location::caller());
        Self { accesses: Arc::new(Accesses { watch, open: 0.into() }), value: value.into() }
    }

    /// The value.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> UnsafeCell<T> {
    /// Reads the cell for as long as `f` runs.
    #[track_caller]
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, f: F) -> R {
        self.get().with(f)
    }

    /// Writes the cell for as long as `f` runs.
    #[track_caller]
    pub fn with_mut<F: FnOnce(*mut T) -> R, R>(&self, f: F) -> R {
        self.get_mut().with(f)
    }

    /// Reads the cell for as long as the result lives.
    #[track_caller]
    pub fn get(&self) -> ConstPtr<T> {
        ConstPtr { _access: Access::begin(&self.accesses, false), pointer: self.value.get() }
    }

    /// Writes the cell for as long as the result lives.
    #[track_caller]
    pub fn get_mut(&self) -> MutPtr<T> {
        MutPtr { _access: Access::begin(&self.accesses, true), pointer: self.value.get() }
    }
}

impl<T: Default> Default for UnsafeCell<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for UnsafeCell<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized> fmt::Debug for UnsafeCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnsafeCell").finish_non_exhaustive()
    }
}

/// A pointer for reading a cell.
pub struct ConstPtr<T: ?Sized> {
    _access: Access,
    pointer: *const T,
}

impl<T: ?Sized> ConstPtr<T> {
    /// The value.
    ///
    /// # Safety
    /// As for dereferencing a `*const T`.
    pub unsafe fn deref(&self) -> &T {
        // SAFETY: the caller's promise.
        unsafe { &*self.pointer }
    }

    /// Calls `f` with the raw pointer.
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, f: F) -> R {
        f(self.pointer)
    }
}

impl<T: ?Sized> fmt::Debug for ConstPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ConstPtr").field(&self.pointer).finish()
    }
}

/// A pointer for writing a cell.
pub struct MutPtr<T: ?Sized> {
    _access: Access,
    pointer: *mut T,
}

impl<T: ?Sized> MutPtr<T> {
    /// The value, to change.
    ///
    /// # Safety
    /// As for dereferencing a `*mut T`.
    #[expect(clippy::mut_from_ref, reason = "loom's signature")]
    pub unsafe fn deref(&self) -> &mut T {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.pointer }
    }

    /// Calls `f` with the raw pointer.
    pub fn with<F: FnOnce(*mut T) -> R, R>(&self, f: F) -> R {
        f(self.pointer)
    }
}

impl<T: ?Sized> fmt::Debug for MutPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MutPtr").field(&self.pointer).finish()
    }
}
