use std::any::Any;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::ptr::{self, NonNull};

use super::Weak;
use super::allocation::{self, WeakRef};
use super::convert::CloneIntoArc;
use super::counts::{Counts, Tally};

/// A shared owner of a value, as [`std::sync::Arc`].
///
/// Each drop exports to whoever ends up as the sole owner: the last drop, or a successful
/// [`try_unwrap`](Self::try_unwrap), [`into_inner`](Self::into_inner), [`get_mut`](Self::get_mut)
/// or [`make_mut`](Self::make_mut). Cloning it and reading its counts order nothing, and in an
/// exploration a count may be stale.
///
/// Stable Rust keeps two things for std's own pointers: coercion to `Arc<dyn Trait>` or `Arc<[T]>`,
/// and `self: Arc<Self>`. For the first, go through a `Box`. For the second, take `this: Arc<Self>`.
///
/// ```
/// use workmem::{sync::Arc, thread};
///
/// let answer: Box<dyn Fn() -> u32 + Send + Sync> = Box::new(|| 42);
/// let answer: Arc<dyn Fn() -> u32 + Send + Sync> = Arc::from(answer);
/// let shared = Arc::clone(&answer);
/// assert_eq!(thread::spawn(move || shared()).join().unwrap(), answer());
/// ```
pub struct Arc<T: ?Sized> {
    value: NonNull<T>,
    owns: PhantomData<T>,
}

// SAFETY: every owner shares the `T`, and any of them may be the one to move or drop it.
unsafe impl<T: ?Sized + Send + Sync> Send for Arc<T> {}
// SAFETY: a `&Arc` can be cloned, and so is as good as an `Arc`.
unsafe impl<T: ?Sized + Send + Sync> Sync for Arc<T> {}

impl<T: ?Sized> Unpin for Arc<T> {}
impl<T: ?Sized + RefUnwindSafe> UnwindSafe for Arc<T> {}

impl<T> Arc<T> {
    /// The first owner of `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let room = allocation::for_value::<T>(Tally::UNIQUE).cast::<T>();
        // SAFETY: the allocation is new, and has counted one strong reference.
        unsafe {
            room.write(value);
            Self::adopt(room)
        }
    }

    /// Owns what `make` returns, given a [`Weak`] to it that cannot be upgraded until then.
    #[track_caller]
    pub fn new_cyclic<F: FnOnce(&Weak<T>) -> T>(make: F) -> Self {
        let room = allocation::for_value::<T>(Tally::WEAK).cast::<T>();
        // SAFETY: the allocation has counted one weak reference.
        let weak = unsafe { Weak::from_raw(room.as_ptr()) };
        let value = make(&weak);
        // It becomes the weak reference that the strong ones hold together.
        std::mem::forget(weak);
        // SAFETY: nobody can reach the value until there is a strong reference.
        unsafe {
            room.write(value);
            allocation::counts(room).add_first_strong(Location::caller());
            Self::adopt(room)
        }
    }

    /// Owns room for a `T`.
    #[must_use]
    #[track_caller]
    pub fn new_uninit() -> Arc<MaybeUninit<T>> {
        // SAFETY: the allocation has counted one strong reference, and any bytes are valid.
        unsafe { Arc::adopt(allocation::for_value(Tally::UNIQUE)) }
    }

    /// Owns room for a `T`, filled with zeros.
    #[must_use]
    #[track_caller]
    pub fn new_zeroed() -> Arc<MaybeUninit<T>> {
        let room = Self::new_uninit();
        // SAFETY: nobody else has it.
        unsafe { room.value.write_bytes(0, 1) };
        room
    }

    /// The first owner of `value`, which will never move.
    #[must_use]
    #[track_caller]
    pub fn pin(value: T) -> Pin<Self> {
        // SAFETY: only an unpinned `Arc` can move its value out.
        unsafe { Pin::new_unchecked(Self::new(value)) }
    }

    /// The value if this is its only owner, and otherwise `this` again.
    #[track_caller]
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        if !this.counts().remove_if_last(Location::caller()) {
            return Err(this);
        }
        let this = ManuallyDrop::new(this);
        this.counts().import_drops(Location::caller());
        // SAFETY: the last strong reference has been removed.
        Ok(unsafe { Self::take_value(&this) })
    }

    /// Drops this owner, and gives the value if it was the last.
    #[track_caller]
    pub fn into_inner(this: Self) -> Option<T> {
        let this = ManuallyDrop::new(this);
        let was_last = this.counts().remove_strong(Location::caller());
        // SAFETY: the last strong reference has been removed.
        was_last.then(|| unsafe { Self::take_value(&this) })
    }

    /// The value if this is its only owner, and otherwise a clone of it.
    #[track_caller]
    pub fn unwrap_or_clone(this: Self) -> T
    where
        T: Clone,
    {
        Self::try_unwrap(this).unwrap_or_else(|shared| T::clone(&shared))
    }

    /// # Safety
    /// `this` must have been the last strong reference, and not be used again.
    unsafe fn take_value(this: &Self) -> T {
        // SAFETY: the value, and the weak reference of the strong ones, are the caller's.
        unsafe {
            let _weak = WeakRef::new(this.value);
            this.value.read()
        }
    }
}

impl<T> Arc<[T]> {
    /// Owns room for `len` elements.
    #[must_use]
    #[track_caller]
    pub fn new_uninit_slice(len: usize) -> Arc<[MaybeUninit<T>]> {
        // SAFETY: the allocation has counted one strong reference, and any bytes are valid.
        unsafe { Arc::adopt(allocation::for_slice(len)) }
    }

    /// Owns room for `len` elements, filled with zeros.
    #[must_use]
    #[track_caller]
    pub fn new_zeroed_slice(len: usize) -> Arc<[MaybeUninit<T>]> {
        let room = Self::new_uninit_slice(len);
        // SAFETY: nobody else has it.
        unsafe { room.value.cast::<T>().write_bytes(0, len) };
        room
    }
}

impl<T> Arc<MaybeUninit<T>> {
    /// The same owner, of a `T`.
    ///
    /// # Safety
    /// The value must have been initialized.
    #[must_use]
    pub unsafe fn assume_init(self) -> Arc<T> {
        // SAFETY: the caller's promise.
        unsafe { Arc::from_raw(Self::into_raw(self).cast()) }
    }
}

impl<T> Arc<[MaybeUninit<T>]> {
    /// The same owner, of a `[T]`.
    ///
    /// # Safety
    /// Every element must have been initialized.
    #[must_use]
    pub unsafe fn assume_init(self) -> Arc<[T]> {
        // SAFETY: the caller's promise.
        unsafe { Arc::from_raw(Self::into_raw(self) as *const [T]) }
    }
}

impl<T: ?Sized> Arc<T> {
    /// The value's address.
    #[must_use]
    pub fn as_ptr(this: &Self) -> *const T {
        this.value.as_ptr()
    }

    /// The value's address, which stays an owner until [`from_raw`](Self::from_raw) takes it.
    #[must_use = "losing the pointer will leak memory"]
    pub fn into_raw(this: Self) -> *const T {
        Self::as_ptr(&ManuallyDrop::new(this))
    }

    /// The owner that [`into_raw`](Self::into_raw) turned into `pointer`.
    ///
    /// # Safety
    /// `pointer` must come from this crate's `Arc`, not std's, and be taken back only once. It may
    /// have been cast to a type with the same size and alignment that the value is valid for, or
    /// coerced to an unsized one.
    pub unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::adopt(NonNull::new_unchecked(pointer.cast_mut())) }
    }

    /// Counts one more owner.
    ///
    /// # Safety
    /// `pointer` must be one that [`from_raw`](Self::from_raw) could take, throughout the call.
    #[track_caller]
    pub unsafe fn increment_strong_count(pointer: *const T) {
        // SAFETY: the caller's promise. The owner is only borrowed.
        let owner = ManuallyDrop::new(unsafe { Self::from_raw(pointer) });
        owner.counts().add(Tally::STRONG, Location::caller());
    }

    /// Drops an owner.
    ///
    /// # Safety
    /// As for [`from_raw`](Self::from_raw).
    pub unsafe fn decrement_strong_count(pointer: *const T) {
        // SAFETY: the caller's promise.
        drop(unsafe { Self::from_raw(pointer) });
    }

    /// A reference that does not keep the value alive.
    #[must_use]
    #[track_caller]
    pub fn downgrade(this: &Self) -> Weak<T> {
        this.counts().add(Tally::WEAK, Location::caller());
        // SAFETY: the reference has just been counted.
        let weak = unsafe { Weak::from_raw(Self::as_ptr(this)) };
        this.counts().end_downgrade(Location::caller());
        weak
    }

    /// How many owners the value has. This orders nothing, unless an acquire fence follows it.
    #[must_use]
    #[track_caller]
    pub fn strong_count(this: &Self) -> usize {
        this.counts().strong_count(Location::caller())
    }

    /// How many [`Weak`]s there are to the value. This orders nothing, unless an acquire fence
    /// follows it.
    #[must_use]
    #[track_caller]
    pub fn weak_count(this: &Self) -> usize {
        this.counts().weak_count(Location::caller())
    }

    /// Whether both own the same value.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        ptr::addr_eq(Self::as_ptr(this), Self::as_ptr(other))
    }

    /// The value, if there is no other `Arc` or [`Weak`] to it.
    #[track_caller]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        if !this.counts().is_unique(Location::caller()) {
            return None;
        }
        // SAFETY: the only reference is borrowed exclusively.
        Some(unsafe { this.value.as_mut() })
    }

    /// The value, cloned first if it has other owners. If it only has [`Weak`]s, they lose it.
    ///
    /// `T` is any `Clone` type, a slice of one, `str`, `CStr`, `OsStr` or `Path`.
    #[track_caller]
    pub fn make_mut(this: &mut Self) -> &mut T
    where
        T: CloneIntoArc,
    {
        let site = Location::caller();
        if this.counts().is_unique_relaxed(site) {
            // It can be changed where it is.
        } else if this.counts().remove_if_last(site) {
            let old = this.value;
            // SAFETY: the value, and the weak reference of the strong ones, are this thread's.
            unsafe {
                let _weak = WeakRef::new(old);
                this.value = allocation::moved_from(old);
                allocation::counts(old).import_drops(site);
            }
        } else {
            *this = T::clone_into_arc(this);
        }
        // SAFETY: the only reference is borrowed exclusively.
        unsafe { this.value.as_mut() }
    }

    /// # Safety
    /// `value` must be valid, come from `allocation`, and have a strong reference to give.
    pub(super) unsafe fn adopt(value: NonNull<T>) -> Self {
        Self { value, owns: PhantomData }
    }

    #[inline]
    fn counts(&self) -> &Counts {
        // SAFETY: an owner keeps the allocation.
        unsafe { allocation::counts(self.value) }
    }
}

impl Arc<dyn Any + Send + Sync> {
    /// The same owner, of a `T`, if that is the value's type.
    pub fn downcast<T: Any + Send + Sync>(self) -> Result<Arc<T>, Self> {
        if !(*self).is::<T>() {
            return Err(self);
        }
        // SAFETY: the value is a `T`.
        Ok(unsafe { Arc::from_raw(Self::into_raw(self).cast()) })
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    #[track_caller]
    #[inline]
    fn clone(&self) -> Self {
        self.counts().add(Tally::STRONG, Location::caller());
        Self { value: self.value, owns: PhantomData }
    }
}

impl<T: ?Sized> Deref for Arc<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: an owner keeps the value.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    #[inline]
    fn drop(&mut self) {
        if self.counts().remove_strong(self.counts().made_at()) {
            // SAFETY: the value, and the weak reference of the strong ones, are this thread's.
            unsafe {
                let _weak = WeakRef::new(self.value);
                self.value.drop_in_place();
            }
        }
    }
}
