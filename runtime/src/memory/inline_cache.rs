//! A variable's shortcuts to its working copies.

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use super::stamp::Stamp;

/// For each of `N` ways, the working copy that a thread of that way last armed.
///
/// It is only a guess: the stamp on the copy says whose it is. A thread whose way another has taken
/// finds its copy through its own working memory.
pub(super) struct InlineCache<Copy, const N: usize>([AtomicPtr<Copy>; N]);

impl<Copy, const N: usize> InlineCache<Copy, N> {
    pub(super) const fn filled(copy: *const Copy) -> Self {
        let (mut ways, mut way) = ([const { AtomicPtr::new(ptr::null_mut()) }; N], 0);
        while way < N {
            ways[way] = AtomicPtr::new(copy.cast_mut());
            way += 1;
        }
        Self(ways)
    }

    #[inline(always)]
    pub(super) fn guess(&self, stamp: Stamp) -> *const Copy {
        self.0[stamp.way() % N].load(Ordering::Acquire)
    }

    /// Returns whether the way had another copy.
    #[inline]
    pub(super) fn insert(&self, stamp: Stamp, copy: *const Copy) -> bool {
        // Other threads read this cache line all the time, so leave it alone when possible.
        let changes = self.guess(stamp) != copy;
        if changes {
            self.0[stamp.way() % N].store(copy.cast_mut(), Ordering::Release);
        }
        changes
    }

    /// Has every way that leads to `old` lead to `new`.
    pub(super) fn replace(&self, old: *const Copy, new: *const Copy) {
        let ways = self.0.iter().filter(|way| ptr::eq(way.load(Ordering::Relaxed), old));
        ways.for_each(|way| way.store(new.cast_mut(), Ordering::Release));
    }
}
