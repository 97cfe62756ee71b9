//! Blocks of words in a few sizes, which are reused and never unmapped.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::region::advise;
use super::{Lock, Region, refuse};

/// Blocks are counted in units of two words.
const UNIT_WORDS: usize = 2;
const UNIT_BYTES: usize = UNIT_WORDS * size_of::<u64>();
const UNITS: usize = 1 << Block::BITS;
/// Small blocks are cut from runs of this many units. Runs start at the start of a page.
const RUN: usize = (32 << 10) / UNIT_BYTES;
/// The memory of a free block that is at least this large goes back to the system.
const LARGE: usize = (1 << 20) / UNIT_BYTES;
/// A pool that has grown this far asks for huge pages, which a small process would only pay for.
const HUGE_PAGES_FROM: usize = (8 << 20) / UNIT_BYTES;

/// A block's size, which is a power of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SizeClass(pub(crate) u32);

impl SizeClass {
    /// The smallest class that holds so many words.
    #[inline]
    pub(crate) const fn of_words(words: usize) -> Self {
        Self(words.div_ceil(UNIT_WORDS).next_power_of_two().ilog2())
    }

    pub(crate) const fn bytes(self) -> usize {
        self.units() * UNIT_BYTES
    }

    #[inline]
    const fn units(self) -> usize {
        1 << self.0
    }
}

/// Where a block starts in its pool. It is never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block(pub(crate) u64);

impl Block {
    pub(crate) const BITS: u32 = 33;
}

struct FreeBlocks {
    /// The last block given back, whose first word names the one before. Zero ends the list.
    first: u64,
    /// What is left of the latest run.
    unused: std::ops::Range<usize>,
}

#[repr(C)]
pub(crate) struct Pool {
    words: Region<AtomicU64, { UNITS * UNIT_WORDS }>,
    units_used: Lock<usize>,
    classes: [Lock<FreeBlocks>; Block::BITS as usize],
}

impl Pool {
    pub(crate) const fn new() -> Self {
        let classes = [const { Lock::new(FreeBlocks { first: 0, unused: 0..0 }) }; _];
        Self { words: Region::new(), units_used: Lock::new(RUN), classes }
    }

    /// A block with any contents, aligned to its size or to a page.
    pub(crate) fn take(&self, class: SizeClass) -> Block {
        let mut free = self.classes.get(class.0 as usize).unwrap_or_else(|| exhausted()).lock();
        if free.first != 0 {
            let block = Block(free.first);
            free.first = self.words(block, class)[0].load(Relaxed);
            return block;
        }
        if free.unused.is_empty() {
            free.unused =
                self.extend(class.units().max(RUN), (RUN / 4..RUN).contains(&class.units()));
        }
        let start = free.unused.start;
        free.unused.start += class.units();
        Block(start as u64)
    }

    pub(crate) fn give_back(&self, block: Block, class: SizeClass) {
        let words = self.words(block, class);
        if class.units() >= LARGE {
            advise(words, libc::MADV_DONTNEED);
        }
        let mut free = self.classes[class.0 as usize].lock();
        words[0].store(std::mem::replace(&mut free.first, block.0), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn words(&self, block: Block, class: SizeClass) -> &'static [AtomicU64] {
        self.try_words(block, class).expect("the block is in this pool")
    }

    /// The same, for code that must make no call, not even to panic.
    #[inline(always)]
    pub(crate) fn try_words(&self, block: Block, class: SizeClass) -> Option<&'static [AtomicU64]> {
        let start = block.0 as usize * UNIT_WORDS;
        self.words.if_reserved()?.get(start..start + class.units() * UNIT_WORDS)
    }

    /// The block that starts at `address`.
    #[inline]
    pub(crate) fn block_at(&self, address: usize) -> Block {
        Block(((address - self.words.all().as_ptr().addr()) / UNIT_BYTES) as u64)
    }

    #[inline]
    pub(super) fn pointer_to(&self, block: Block) -> *mut u8 {
        self.words.all()[block.0 as usize * UNIT_WORDS..].as_ptr().cast_mut().cast()
    }

    fn extend(&self, units: usize, is_used_whole: bool) -> std::ops::Range<usize> {
        let mut used = self.units_used.lock();
        let run = *used..*used + units;
        if run.end > UNITS {
            exhausted();
        }
        if run.contains(&HUGE_PAGES_FROM) {
            advise(&self.words.all()[run.end * UNIT_WORDS..], libc::MADV_HUGEPAGE);
        }
        *used = run.end;
        if is_used_whole {
            // It will all be used, and one call is cheaper than a fault for each page.
            advise(
                &self.words.all()[run.start * UNIT_WORDS..][..RUN * UNIT_WORDS],
                libc::MADV_POPULATE_WRITE,
            );
        }
        run
    }
}

fn exhausted() -> ! {
    refuse("its shadow memory has reached the limit of 128 GiB")
}
