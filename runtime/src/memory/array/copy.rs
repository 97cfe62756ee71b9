//! One thread's working copy of one page, which the thread mostly uses without a lock.

#![allow(unsafe_code)]

use std::sync::atomic::{Ordering, fence};
use std::{ptr, slice};

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ElementMask, Epoch, Site, Step, Touch, set_bits};

use super::arena::{ArenaRef, AtomicRef, Zeroable};
use crate::memory::relaxed::{RelaxedBool, RelaxedSite, RelaxedU8, RelaxedU32, RelaxedU64};
use crate::memory::stamp::Stamp;

/// A set of one page's chunks.
pub(super) type ChunkMask = u64;

/// How many source lines of each kind a copy has room for.
const SITES: usize = 5;

/// What a copy knows of one chunk, as sets of elements. Most accesses need one cache line of it.
#[repr(C, align(64))]
pub(super) struct ChunkMasks {
    /// Those that can be read with no more ado: marked in this interval, or dirty.
    pub(super) touched: RelaxedU64,
    pub(super) dirty: RelaxedU64,
    /// By kind, as are the other pairs.
    pub(super) grants: [RelaxedU64; 2],
    /// For each site, those that it was the first to access. They are not in the history yet.
    marks: [[RelaxedU64; 2]; SITES],
    /// Those with a clean value from an earlier interval.
    pub(super) kept: RelaxedU64,
}

/// An element's position in a page, known to be in bounds.
#[derive(Clone, Copy)]
struct Offset(usize);

pub(super) struct Parts<'a> {
    pub(super) chunks: &'a [ChunkMasks],
    pub(super) slots: &'a [RelaxedU64],
    pub(super) master: &'a [RelaxedU64],
}

/// All zeroes is one that has never been used.
#[repr(C, align(64))]
pub(super) struct PageCopy {
    stamp: RelaxedU64,
    /// One less than the number of elements in a page, which is a power of two.
    offset_mask: RelaxedU64,
    /// The first of its chunks' masks, of the master copy's slots, and of its own. A clean copy may
    /// use the master's as its own, which saves a large table's readers from each having all of it.
    chunks: AtomicRef<ChunkMasks>,
    master: AtomicRef<RelaxedU64>,
    slots: AtomicRef<RelaxedU64>,
    /// The chunks that have been marked in this interval.
    pub(super) marked: RelaxedU64,
    /// How many of `sites` are in use.
    site_counts: [RelaxedU8; 2],
    pub(super) is_open: RelaxedBool,
    /// Whether it has had a grant to write, or has written, in this interval.
    pub(super) may_write: RelaxedBool,
    /// Whether the thread's list of what is dirty has it, and its list of kept copies.
    pub(super) is_queued: RelaxedBool,
    pub(super) is_in_kept_list: RelaxedBool,
    /// How many grants it has asked for in this interval.
    pub(super) requests: RelaxedU32,
    /// How many operations the thread had journaled when the marks were made, and where they were.
    step: RelaxedU32,
    sites: [[RelaxedSite; 2]; SITES],
    epoch: RelaxedU64,
    /// Which page of the array it is a copy of.
    pub(super) page: RelaxedU64,
    /// The chunks that have grants, and those in which a mark may have crossed with a recall.
    pub(super) granted: RelaxedU64,
    pub(super) contended: RelaxedU64,
    /// The chunks with dirty elements, but for those assigned under a grant in this interval.
    pub(super) dirty: RelaxedU64,
    /// The chunks with kept values, and the import count at which those were loaded.
    pub(super) kept: RelaxedU64,
    pub(super) kept_at: RelaxedU64,
    /// The page's version when the oldest of its clean values was loaded.
    pub(super) version: RelaxedU64,
}

// SAFETY: both are made of atomic integers and pointers.
unsafe impl Zeroable for ChunkMasks {}
// SAFETY: as above.
unsafe impl Zeroable for PageCopy {}

impl PageCopy {
    /// Makes it a copy of a page of `len` elements, with no slots of its own.
    ///
    /// # Safety
    /// `len` is a power of two. `master` and `chunks` are the first of as many as that takes, and so
    /// are any slots given to [`Self::set_slots`]. No other method is called before this one.
    #[inline(always)]
    pub(super) unsafe fn attach(
        &self,
        len: usize,
        master: ArenaRef<RelaxedU64>,
        chunks: impl FnOnce() -> ArenaRef<ChunkMasks>,
    ) {
        if self.chunks.get().is_none() {
            self.offset_mask.set(len as u64 - 1);
            self.chunks.set(Some(chunks()));
        }
        self.master.set(Some(master));
        self.slots.set(Some(master));
    }

    /// The slots that it has of its own.
    #[inline(always)]
    pub(super) fn own_slots(&self) -> Option<ArenaRef<RelaxedU64>> {
        self.slots.get().filter(|_| self.slots.as_ptr() != self.master.as_ptr())
    }

    #[inline(always)]
    pub(super) fn set_slots(&self, slots: ArenaRef<RelaxedU64>) {
        self.slots.set(Some(slots));
    }

    /// Its masks and slots. To take them once saves a loop from loading them again and again.
    #[inline(always)]
    pub(super) fn parts(&self) -> Parts<'_> {
        let len = self.offset_mask.get() as usize + 1;
        // SAFETY: the promise made to `attach`.
        unsafe {
            Parts {
                chunks: slice::from_raw_parts(self.chunks.as_ptr(), len / CHUNK_LEN),
                slots: slice::from_raw_parts(self.slots.as_ptr(), len),
                master: slice::from_raw_parts(self.master.as_ptr(), len),
            }
        }
    }

    /// Takes an element's index in the page or in the array, as do the other methods.
    #[inline(always)]
    fn offset(&self, index: usize) -> Offset {
        Offset(index & self.offset_mask.get() as usize)
    }

    #[inline(always)]
    fn masks_at(&self, Offset(offset): Offset) -> &ChunkMasks {
        // SAFETY: the promise made to `attach`.
        unsafe { &*self.chunks.as_ptr().add(offset / CHUNK_LEN) }
    }

    #[inline(always)]
    fn slot_at(&self, slots: &AtomicRef<RelaxedU64>, Offset(offset): Offset) -> &RelaxedU64 {
        // SAFETY: the promise made to `attach`.
        unsafe { &*slots.as_ptr().add(offset) }
    }

    /// The masks of an element's chunk.
    #[inline(always)]
    pub(super) fn masks(&self, index: usize) -> &ChunkMasks {
        self.masks_at(self.offset(index))
    }

    #[inline(always)]
    pub(super) fn slot(&self, index: usize) -> &RelaxedU64 {
        self.slot_at(&self.slots, self.offset(index))
    }

    #[inline(always)]
    pub(super) fn master_slot(&self, index: usize) -> &RelaxedU64 {
        self.slot_at(&self.master, self.offset(index))
    }

    /// Reads an element, if that is a repeat or granted. The copy must be armed.
    #[inline(always)]
    pub(super) fn read(&self, index: usize, site: Site) -> Option<u64> {
        let offset = self.offset(index);
        let masks = self.masks_at(offset);
        if masks.touched.has(index) {
            return Some(self.slot_at(&self.slots, offset).get());
        }
        self.read_granted(masks, offset, site)
    }

    /// Likewise assigns one. Whatever races with a dirty element has raced with its assignment.
    #[inline(always)]
    pub(super) fn write(&self, index: usize, word: u64, site: Site) -> bool {
        let offset = self.offset(index);
        let masks = self.masks_at(offset);
        if masks.dirty.has(index) {
            self.slot_at(&self.slots, offset).set(word);
            return true;
        }
        self.write_granted(masks, offset, word, site)
    }

    #[inline(never)]
    fn read_granted(&self, masks: &ChunkMasks, offset: Offset, site: Site) -> Option<u64> {
        let (master, own) = (self.slot_at(&self.master, offset), self.slot_at(&self.slots, offset));
        // The load is likely to miss the processor's cache, so it is started first.
        let word = master.get();
        if !masks.grants[Read as usize].has(offset.0) || !self.mark_at(Read, masks, offset, site) {
            return None;
        }
        if !ptr::eq(own, master) {
            own.set(word);
        }
        Some(word)
    }

    #[inline(never)]
    fn write_granted(&self, masks: &ChunkMasks, offset: Offset, word: u64, site: Site) -> bool {
        if !masks.grants[Write as usize].has(offset.0) || !self.mark_at(Write, masks, offset, site)
        {
            return false;
        }
        debug_assert!(self.own_slots().is_some());
        self.slot_at(&self.slots, offset).set(word);
        // A thread that spins on the element may come for the word.
        fence(Ordering::Release);
        masks.dirty.insert(1 << (offset.0 % CHUNK_LEN));
        true
    }

    /// Marks a first access, unless there is no room for its site.
    pub(super) fn mark(&self, kind: AccessKind, index: usize, site: Site) -> bool {
        self.mark_at(kind, self.masks(index), self.offset(index), site)
    }

    #[inline(always)]
    fn mark_at(
        &self,
        kind: AccessKind,
        masks: &ChunkMasks,
        Offset(offset): Offset,
        site: Site,
    ) -> bool {
        let is_at =
            |at: usize| self.sites[at][kind as usize].get().is_some_and(|it| ptr::eq(it, site));
        let element = 1 << (offset % CHUNK_LEN);
        if is_at(0) {
            masks.marks[0][kind as usize].insert(element);
        } else if let Some(at) =
            (1..SITES).find(|&at| is_at(at)).or_else(|| self.add_site(kind, site))
        {
            masks.marks[at][kind as usize].insert(element);
        } else {
            return false;
        }
        masks.touched.insert(element);
        self.marked.insert(1 << (offset / CHUNK_LEN % 64));
        true
    }

    #[inline(always)]
    fn add_site(&self, kind: AccessKind, site: Site) -> Option<usize> {
        let count = self.site_counts[kind as usize].get();
        self.sites.get(usize::from(count))?[kind as usize].set(Some(site));
        self.site_counts[kind as usize].set(count + 1);
        Some(usize::from(count))
    }

    #[inline(always)]
    fn site_count(&self, kind: AccessKind) -> usize {
        usize::from(self.site_counts[kind as usize].get()).min(SITES)
    }

    /// The elements of a chunk that are marked as written.
    #[inline(always)]
    pub(super) fn written(&self, masks: &ChunkMasks) -> ElementMask {
        let marks = masks.marks[..self.site_count(Write)].iter();
        marks.fold(0, |all, marks| all | marks[Write as usize].get())
    }

    /// Calls `visit` with the marks of `kind` in each of these chunks, site by site. A write hides
    /// a read of the same element.
    #[inline(always)]
    pub(super) fn visit_marks(
        &self,
        kind: AccessKind,
        chunks: ChunkMask,
        mut visit: impl FnMut(Touch, (usize, ElementMask)),
    ) {
        let all = self.parts().chunks;
        for at in 0..self.site_count(kind) {
            let Some(site) = self.sites[at][kind as usize].get() else { return };
            let touch = Touch { epoch: self.epoch(), step: self.step(), kind, site };
            for chunk in set_bits(chunks) {
                let masks = &all[chunk];
                let mut elements = masks.marks[at][kind as usize].get();
                if kind == Read {
                    // Most often it is the first site that has written them all.
                    elements &= !masks.marks[0][Write as usize].get();
                    elements &= if elements == 0 { 0 } else { !self.written(masks) };
                }
                if elements != 0 {
                    visit(touch, (chunk, elements));
                }
            }
        }
    }

    /// Forgets the marks and their sites.
    #[inline(always)]
    pub(super) fn clear_marks(&self) {
        let all = self.parts().chunks;
        for at in 0..self.site_count(Read).max(self.site_count(Write)) {
            for chunk in set_bits(self.marked.get()) {
                all[chunk].marks[at].iter().for_each(|marks| marks.set(0));
            }
            self.sites[at].iter().for_each(|site| site.set(None));
        }
        self.site_counts.iter().for_each(|count| count.set(0));
    }

    #[inline(always)]
    pub(super) fn epoch(&self) -> Epoch {
        Epoch::from_bits(self.epoch.get())
    }

    #[inline(always)]
    pub(super) fn step(&self) -> Step {
        Step::from_bits(self.step.get())
    }

    /// Says when the marks that follow are made. There must be none.
    #[inline(always)]
    pub(super) fn set_time(&self, epoch: Epoch, step: Step) {
        debug_assert_eq!(self.site_count(Read) + self.site_count(Write), 0);
        self.epoch.set(epoch.to_bits());
        self.step.set(step.to_bits());
    }

    /// `stamp` must be the current thread's.
    #[inline(always)]
    pub(super) fn is_armed(&self, stamp: Stamp) -> bool {
        self.stamp.get() == stamp.armed(false)
    }

    /// Only for plain values.
    #[inline(always)]
    pub(super) fn arm(&self, stamp: Stamp) {
        self.stamp.set(stamp.armed(false));
    }

    #[inline(always)]
    pub(super) fn disarm(&self) {
        self.stamp.set(Stamp::DISARMED);
    }
}
