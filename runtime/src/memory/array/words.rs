//! The values of a page: its master copy, or what one thread has assigned.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use workmem_detector::{ElementMask, LINE_LEN, set_bits};

use super::arena::Part;
use crate::memory::value::Kind;
use crate::memory::{Outbox, Value};

/// Room for a page's values. The fast path reads and writes plain ones through [`Self::start`].
pub(super) struct Words {
    /// Each is zero or a value of `kind`, which it owns.
    words: Part,
    kind: &'static Kind,
}

impl Words {
    /// As boxed values, the zeroes of a new part are missing ones.
    pub(super) fn empty(words: Part, kind: &'static Kind) -> Self {
        Self { words, kind }
    }

    pub(super) fn filled(words: Part, len: usize, value: &Value) -> Self {
        // Zeroes that are left alone cost no memory.
        let len = if value.word() == 0 { 0 } else { len };
        Self::collect(words, std::iter::repeat_n(value, len).cloned(), value.kind())
    }

    pub(super) fn collect(
        words: Part,
        values: impl Iterator<Item = Value>,
        kind: &'static Kind,
    ) -> Self {
        for (value, word) in values.zip(&*words) {
            value.assert_kind(kind);
            word.store(value.into_word(), Relaxed);
        }
        Self { words, kind }
    }

    pub(super) fn len(&self) -> usize {
        self.words.len()
    }

    /// Stays valid when this is moved.
    pub(super) fn start(&self) -> *const AtomicU64 {
        self.words.as_ptr()
    }

    /// # Panics
    /// If the value is missing.
    #[inline]
    pub(super) fn get(&self, offset: usize) -> Value {
        let word = self.words[offset].load(Relaxed);
        assert!(word != 0 || !self.kind.is_boxed(), "an element is read only where it is held");
        // SAFETY: the word is a value, and a boxed one is only replaced through `&mut self`.
        unsafe { Value::copy_of_word(word, self.kind) }
    }

    #[inline]
    pub(super) fn set(&mut self, offset: usize, value: Value, outbox: &mut Outbox) {
        value.assert_kind(self.kind);
        self.replace(offset, value.into_word(), outbox);
    }

    /// Moves these elements of these lines here from `source`, and returns their number.
    #[inline]
    pub(super) fn take_from(
        &mut self,
        source: &mut Self,
        moved: impl Iterator<Item = (usize, ElementMask)>,
        outbox: &mut Outbox,
    ) -> usize {
        assert!(std::ptr::eq(self.kind, source.kind), "the words of an array have one kind");
        let (to, from) = (&self.words[..], &source.words[..self.words.len()]);
        if !self.kind.is_boxed() {
            return copy_plain(to, from, moved);
        }
        let offsets =
            moved.flat_map(|(line, bits)| set_bits(bits).map(move |n| line * LINE_LEN + n));
        offsets.map(|offset| self.replace(offset, from[offset].swap(0, Relaxed), outbox)).count()
    }

    /// `word` must be zero, or own a value of this kind. The caller must have `&mut self`.
    #[inline]
    fn replace(&self, offset: usize, word: u64, outbox: &mut Outbox) {
        let old = self.words[offset].load(Relaxed);
        self.words[offset].store(word, Relaxed);
        if self.kind.is_boxed() && old != 0 {
            // SAFETY: the old word owned a value, and is gone.
            outbox.discard(unsafe { Value::from_word(old, self.kind) });
        }
    }
}

impl Drop for Words {
    fn drop(&mut self) {
        if self.kind.is_boxed() {
            let words = self.words.iter().map(|word| word.load(Relaxed)).filter(|&word| word != 0);
            // SAFETY: each word owned a value, and is gone.
            let values = words.map(|word| unsafe { Value::from_word(word, self.kind) });
            // A vector drops the rest even if one of them panics.
            drop(values.collect::<Vec<_>>());
        }
    }
}

#[inline(never)]
fn copy_plain(
    to: &[AtomicU64],
    from: &[AtomicU64],
    moved: impl Iterator<Item = (usize, ElementMask)>,
) -> usize {
    let (from, mut count) = (&from[..to.len()], 0);
    for (line, elements) in moved {
        let start = line * LINE_LEN;
        if elements == ElementMask::MAX {
            let pairs = to[start..][..LINE_LEN].iter().zip(&from[start..][..LINE_LEN]);
            pairs.for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
            count += LINE_LEN;
            continue;
        }
        for offset in set_bits(elements).map(|offset| start + offset) {
            store_cold(&to[offset], from[offset].load(Relaxed));
            count += 1;
        }
    }
    count
}

/// Stores a word that is unlikely to be in the cache. By itself such a store would hold up every
/// later one, and its miss would not overlap with theirs.
#[inline(always)]
pub(super) fn store_cold(target: &AtomicU64, word: u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(target.as_ptr().cast_const().cast());
    }
    target.store(word, Relaxed);
}
