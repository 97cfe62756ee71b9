use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

use workmem_detector::{AccessKind, Site};

use super::label;
use crate::edges::{self, Checked};
use crate::memory::{Array, Storable, Value, Variable};

/// A fixed number of shared variables. Each element behaves as a [`Shared`](crate::Shared) does,
/// and races on its own, at a fraction of the cost in time and memory.
///
/// Like a cache, a thread keeps only so many of the values that it has read: those of pages that have
/// 65,536 elements in all. It reads others afresh. That limits which stale values can be seen, and
/// never which races are found.
///
/// ```
/// use workmem::{SharedArray, parloop};
///
/// let report = workmem::check(|| {
///     let squares = SharedArray::named("squares", 4, 0);
///     parloop(0..4, |i| squares.set(i, i * i));
///     assert_eq!(squares.get(3), 9);
/// });
/// assert!(report.is_clean());
/// ```
pub struct SharedArray<T>(Array<T>);

impl<T: Clone + Send + Sync + 'static> SharedArray<T> {
    /// An array of `len` copies of `value`, which reports name by the place where it is made.
    #[track_caller]
    pub fn new(len: usize, value: T) -> Self {
        Self(Array::filled(label(None), len, value))
    }

    /// An array of `len` copies of `value`, which reports call `name`.
    #[track_caller]
    pub fn named(name: &'static str, len: usize, value: T) -> Self {
        Self(Array::filled(label(Some(name)), len, value))
    }

    /// Reads an element.
    ///
    /// # Panics
    /// If `index` is out of bounds.
    #[track_caller]
    #[inline(always)]
    pub fn get(&self, index: usize) -> T {
        let site = Location::caller();
        match self.0.try_get(index, site) {
            Some(value) => value,
            None => self.read(index, site),
        }
    }

    /// Writes an element.
    ///
    /// # Panics
    /// If `index` is out of bounds.
    #[track_caller]
    #[inline(always)]
    pub fn set(&self, index: usize, value: T) {
        let site = Location::caller();
        if !self.0.try_set(index, &value, site) {
            self.assign(index, value, site);
        }
    }

    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[track_caller]
    #[inline(never)]
    fn read(&self, index: usize, site: Site) -> T {
        self.check_bounds(index);
        if T::MAY_BE_PLAIN
            && edges::request_grant(self.0.checked(), AccessKind::Read, index)
            && let Some(value) = self.0.try_get(index, site)
        {
            return value;
        }
        self.0.checked().checked_read(index, site).get::<T>().clone()
    }

    #[track_caller]
    #[inline(never)]
    fn assign(&self, index: usize, value: T, site: Site) {
        self.check_bounds(index);
        let done = T::MAY_BE_PLAIN
            && edges::request_grant(self.0.checked(), AccessKind::Write, index)
            && self.0.try_set(index, &value, site);
        if !done {
            self.0.checked().checked_write(index, Value::new(value), site);
        }
    }

    #[track_caller]
    #[inline]
    fn check_bounds(&self, index: usize) {
        assert!(
            index < self.len(),
            "index out of bounds: the len of `{}` is {} but the index is {index}",
            self.0.label(),
            self.len(),
        );
    }
}

impl<T: Clone + Send + Sync + 'static> Default for SharedArray<T> {
    /// An empty array.
    #[track_caller]
    fn default() -> Self {
        Self::from(Vec::new())
    }
}

impl<T: Clone + Send + Sync + 'static> From<Vec<T>> for SharedArray<T> {
    #[track_caller]
    fn from(values: Vec<T>) -> Self {
        Self(Array::from_vec(label(None), values))
    }
}

/// Shows the elements as this thread has them. That is not an access, so it cannot race.
impl<T: Clone + Send + Sync + fmt::Debug + 'static> fmt::Debug for SharedArray<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values: Vec<_> = edges::peek(|memory| {
            (0..self.len()).map(|i| self.0.checked().peek(i, memory)).collect()
        });
        let mut fields = f.debug_struct("SharedArray");
        if let Some(name) = self.0.label().name {
            fields.field("name", &name);
        }
        fields.field("values", &values.iter().map(Value::get::<T>).collect::<Vec<_>>()).finish()
    }
}

// A panic leaves each element's old value or its new one, whole.
impl<T: RefUnwindSafe> RefUnwindSafe for SharedArray<T> {}
impl<T: UnwindSafe> UnwindSafe for SharedArray<T> {}
