//! The memory of an array: zeroed, never moved, and freed only with the array.

#![allow(unsafe_code)]

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering};

use crate::memory::relaxed::RelaxedU64;

/// Types for which all zeroes is a value.
///
/// # Safety
/// That must be so.
pub(super) unsafe trait Zeroable {}

// SAFETY: it is an integer.
unsafe impl Zeroable for RelaxedU64 {}

/// Costs no memory until it is used.
pub(super) fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    // SAFETY: `T` is `Zeroable`.
    let memory = unsafe { Box::new_zeroed_slice(len).assume_init() }.into_vec();
    prefer_huge_pages(&memory);
    memory
}

/// Scattered access to a large array otherwise spends most of its time in the page tables.
#[cfg(all(target_os = "linux", not(miri)))]
fn prefer_huge_pages<T>(memory: &[T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = memory.as_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let len = size_of_val(memory).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range is inside `memory`, and this advice leaves its contents as they are.
        unsafe { libc::madvise(start.add(skipped).cast_mut().cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn prefer_huge_pages<T>(_: &[T]) {}

/// Starts to fetch what is unlikely to be in the processor's cache, before a lock makes it wait.
#[inline(always)]
pub(super) fn prefetch<T>(_target: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(ptr::from_ref(_target).cast());
    }
}

/// Runs of things, all of one length, that the threads of one array take turns to use.
pub(super) struct Arena<T> {
    run: usize,
    batches: Vec<Vec<T>>,
    /// The first of each run that is free.
    pub(super) free: Vec<ArenaRef<T>>,
}

impl<T: Zeroable> Arena<T> {
    pub(super) fn new(run: usize) -> Self {
        Self { run, batches: Vec::new(), free: Vec::new() }
    }

    /// The first of a free run. Each batch has twice the runs of the last, up to `most`.
    ///
    /// # Safety
    /// It is dereferenced only while this arena lives.
    #[inline(never)]
    pub(super) unsafe fn take(&mut self, most: usize) -> ArenaRef<T> {
        if self.free.is_empty() {
            let runs =
                self.batches.last().map_or(1, |last| most.clamp(1, 2 * last.len() / self.run));
            let batch = self.batches.push_mut(zeroed(runs * self.run));
            self.free.extend(
                batch.chunks(self.run).rev().map(|run| ArenaRef(NonNull::from(run).cast())),
            );
        }
        self.free.pop().expect("a batch has a run")
    }

    /// All that there are, free or not.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.batches.iter().flatten()
    }
}

/// A `&T` that is valid while its [`Arena`] lives.
pub(super) struct ArenaRef<T>(NonNull<T>);

// SAFETY: it acts as a `&T`.
unsafe impl<T: Sync> Send for ArenaRef<T> {}

impl<T> ArenaRef<T> {
    /// The first of a run that is not an arena's.
    ///
    /// # Safety
    /// It is dereferenced only while the run lives.
    #[inline(always)]
    pub(super) unsafe fn first_of(run: &[T]) -> Self {
        debug_assert!(!run.is_empty());
        Self(NonNull::from(run).cast())
    }
}

impl<T> Copy for ArenaRef<T> {}

impl<T> Clone for ArenaRef<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> PartialEq for ArenaRef<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Deref for ArenaRef<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the promise made when it was taken.
        unsafe { self.0.as_ref() }
    }
}

/// An `Option<ArenaRef<T>>` that other threads may look at. All zeroes is `None`.
pub(super) struct AtomicRef<T>(AtomicPtr<T>);

// SAFETY: it is a pointer.
unsafe impl<T> Zeroable for AtomicRef<T> {}

impl<T> AtomicRef<T> {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<ArenaRef<T>> {
        NonNull::new(self.0.load(Ordering::Acquire)).map(ArenaRef)
    }

    #[inline(always)]
    pub(super) fn as_ptr(&self) -> *const T {
        self.0.load(Ordering::Acquire)
    }

    #[inline(always)]
    pub(super) fn set(&self, value: Option<ArenaRef<T>>) {
        self.0.store(value.map_or(ptr::null_mut(), |value| value.0.as_ptr()), Ordering::Release);
    }
}
