//! The value of one working copy of a scalar, which its thread uses without a lock.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, fence};

use super::holdings::HoldingIndex;
use super::{Latch, Outbox, Stamp, Value, value};

/// Only its thread arms it or changes its value. Any thread may disarm it.
///
/// Each method that takes a stamp must be given the current thread's, and declines unless the copy
/// is armed with it. Two fit in a cache line.
#[repr(align(32))]
pub(super) struct FastCopy {
    read_stamp: AtomicU64,
    write_stamp: AtomicU64,
    word: AtomicU64,
    /// How many borrows of the boxed value are out.
    loans: AtomicU16,
    /// Where its thread lists it.
    holding: AtomicU32,
    /// Held to change a boxed value in place, and by another thread to share it.
    in_place: Latch<()>,
}

/// Sits in every seat that no thread has taken. It is never armed.
pub(super) static NO_COPY: FastCopy = FastCopy::new();

impl FastCopy {
    const fn new() -> Self {
        Self {
            read_stamp: AtomicU64::new(Stamp::DISARMED),
            write_stamp: AtomicU64::new(Stamp::DISARMED),
            word: AtomicU64::new(0),
            loans: AtomicU16::new(0),
            holding: AtomicU32::new(0),
            in_place: Latch::new(()),
        }
    }

    #[inline]
    pub(super) fn holding(&self) -> HoldingIndex {
        HoldingIndex(self.holding.load(Relaxed))
    }

    /// The word, if it is `boxed` or plain as expected.
    #[inline(always)]
    pub(super) fn read(&self, stamp: Stamp, boxed: bool) -> Option<u64> {
        let armed = self.read_stamp.load(Relaxed) == stamp.armed(boxed);
        if armed { Some(self.word.load(Relaxed)) } else { None }
    }

    #[inline(always)]
    pub(super) fn is_armed_for_writes(&self, stamp: Stamp, boxed: bool) -> bool {
        self.write_stamp.load(Relaxed) == stamp.armed(boxed)
    }

    /// # Safety
    /// If the variable's type is plain, `word` is that of a value of the type.
    #[inline(always)]
    pub(super) unsafe fn write_plain(&self, stamp: Stamp, word: MaybeUninit<u64>) -> bool {
        let armed = self.is_armed_for_writes(stamp, false);
        if armed {
            // SAFETY: the stamp shows that the type is plain.
            self.word.store(unsafe { word.assume_init() }, Relaxed);
        }
        armed
    }

    #[inline(always)]
    pub(super) fn lend(&self, stamp: Stamp) -> Option<Loan<'_>> {
        let word = self.read(stamp, true)?;
        self.loans.store(self.loans.load(Relaxed).checked_add(1)?, Relaxed);
        Some(Loan { copy: self, word })
    }

    /// Swaps a boxed value with `other`, which saves making a new box. It declines if anything else
    /// has the box.
    ///
    /// # Safety
    /// The variable's type is `T`.
    #[inline(always)]
    pub(super) unsafe fn swap_boxed<T>(&self, stamp: Stamp, other: &mut T) -> bool {
        if !self.is_armed_for_writes(stamp, true) || self.loans.load(Relaxed) != 0 {
            return false;
        }
        let _in_place = self.in_place.lock();
        let boxed = value::pointer::<T>(self.word.load(Relaxed));
        // SAFETY: the stamp shows that the word is a boxed `T`, which this copy keeps.
        let is_sole = Arc::strong_count(&*ManuallyDrop::new(unsafe { Arc::from_raw(boxed) })) == 1;
        if is_sole {
            fence(Acquire);
            // SAFETY: nothing else has the box or a loan of it, and the latch keeps it so.
            std::mem::swap(unsafe { &mut *boxed.cast_mut() }, other);
        }
        is_sole
    }
}

/// Keeps a boxed value alive, and as it is, even if its working copy is assigned or refreshed.
pub(super) struct Loan<'a> {
    copy: &'a FastCopy,
    word: u64,
}

impl<'a> Loan<'a> {
    /// # Safety
    /// The variable's type is `T`.
    #[inline(always)]
    pub(super) unsafe fn of_type<T>(self) -> Lent<'a, T> {
        Lent(self, PhantomData)
    }
}

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        self.copy.loans.store(self.copy.loans.load(Relaxed) - 1, Relaxed);
    }
}

/// A borrow of a boxed working copy. It stays on the thread that took it.
pub(crate) struct Lent<'a, T>(Loan<'a>, PhantomData<*const T>);

impl<T> Deref for Lent<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the word is a boxed `T`, which `Held` keeps while any loan is out.
        unsafe { &*value::pointer(self.0.word) }
    }
}

/// Makes one thread's copies side by side, so that a sweep over its variables is one over memory.
#[derive(Default)]
pub(super) struct Shelf {
    copies: Option<Arc<[FastCopy]>>,
    used: usize,
}

impl Shelf {
    /// One variable that lives on keeps all of its batch.
    const BATCHES: (usize, usize) = (2, 16);

    fn take(&mut self) -> Shelved {
        let len = self.copies.as_ref().map_or(0, |copies| copies.len());
        if self.used == len {
            let len = (2 * len).clamp(Self::BATCHES.0, Self::BATCHES.1);
            *self = Self { copies: Some((0..len).map(|_| FastCopy::new()).collect()), used: 0 };
        }
        let batch = self.copies.clone().expect("a batch has been made");
        self.used += 1;
        Shelved { copy: NonNull::from(&batch[self.used - 1]), _batch: batch }
    }
}

/// A copy that nothing else owns. It stays where it is when this is moved.
struct Shelved {
    copy: NonNull<FastCopy>,
    _batch: Arc<[FastCopy]>,
}

// SAFETY: it acts as a `&FastCopy`.
unsafe impl Send for Shelved {}

impl Deref for Shelved {
    type Target = FastCopy;

    #[inline(always)]
    fn deref(&self) -> &FastCopy {
        // SAFETY: `_batch` keeps it.
        unsafe { self.copy.as_ref() }
    }
}

/// Owns a [`FastCopy`] and its value. It must be used under the master's lock.
pub(super) struct Held {
    /// It lives as long as the variable.
    fast: Shelved,
    /// The value as last set here. If it is plain, `fast` may have a newer one.
    value: Option<Value>,
    /// Boxed values that were replaced while they were lent.
    lent_before: Vec<Value>,
}

impl Held {
    pub(super) fn new(shelf: &mut Shelf) -> Self {
        Self { fast: shelf.take(), value: None, lent_before: Vec::new() }
    }

    /// Gives the copy to a thread that lists it at `holding`.
    pub(super) fn hand_over(&self, holding: HoldingIndex) -> NonNull<FastCopy> {
        self.fast.holding.store(holding.0, Relaxed);
        NonNull::from(&*self.fast)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.value.is_none()
    }

    /// Only for the copy's own thread.
    #[inline]
    pub(super) fn get(&self) -> Option<Value> {
        let kind = self.value.as_ref()?.kind();
        // SAFETY: a plain word is valid by itself, and a boxed one is that of `self.value`.
        Some(unsafe { Value::copy_of_word(self.fast.word.load(Relaxed), kind) })
    }

    pub(super) fn get_from_any_thread(&self) -> Option<Value> {
        let _in_place = self.fast.in_place.lock();
        self.get()
    }

    #[inline(always)]
    pub(super) fn set(&mut self, value: Value, outbox: &mut Outbox) {
        self.fast.word.store(value.word(), Relaxed);
        if let Some(old) = self.value.replace(value) {
            if old.kind().is_boxed() { self.let_go(old, outbox) } else { std::mem::forget(old) }
        }
    }

    /// Arms a copy that has a plain value, first replacing it if there is a new `word`.
    ///
    /// # Safety
    /// The variable's type is plain, the copy is not empty, and `word` is a value of the type.
    #[inline(always)]
    pub(super) unsafe fn arm_plain(
        &mut self,
        stamp: Stamp,
        word: Option<u64>,
        writes: bool,
    ) -> u64 {
        let fast = &*self.fast;
        fast.read_stamp.store(stamp.armed(false), Relaxed);
        if writes {
            fast.write_stamp.store(stamp.armed(false), Relaxed);
        }
        let Some(word) = word else { return fast.word.load(Relaxed) };
        fast.word.store(word, Relaxed);
        word
    }

    pub(super) fn clear(&mut self, outbox: &mut Outbox) {
        self.disarm();
        if let Some(old) = self.value.take() {
            self.let_go(old, outbox);
        }
    }

    fn let_go(&mut self, old: Value, outbox: &mut Outbox) {
        if self.is_lent() {
            return self.lent_before.push(old);
        }
        outbox.discard(old);
        self.lent_before.drain(..).for_each(|old| outbox.discard(old));
    }

    #[inline]
    pub(super) fn is_lent(&self) -> bool {
        self.fast.loans.load(Relaxed) != 0
    }

    #[inline]
    pub(super) fn arm(&self, stamp: Stamp, for_writes: bool) {
        let Some(value) = &self.value else { return };
        let armed = stamp.armed(value.kind().is_boxed());
        self.fast.read_stamp.store(armed, Relaxed);
        if for_writes {
            self.fast.write_stamp.store(armed, Relaxed);
        }
    }

    pub(super) fn disarm(&self) {
        self.fast.read_stamp.store(Stamp::DISARMED, Relaxed);
        self.disarm_writes();
    }

    #[inline]
    pub(super) fn disarm_writes(&self) {
        self.fast.write_stamp.store(Stamp::DISARMED, Relaxed);
    }
}
