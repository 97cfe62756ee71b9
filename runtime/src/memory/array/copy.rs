//! One thread's working copy of one chunk, which the thread mostly uses without a lock.

#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering, fence};

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ElementMask, Epoch, Site, Step, Touch, set_bits};

use super::arena::{ArenaRef, AtomicRef, Zeroable};
use crate::memory::relaxed::{RelaxedBool, RelaxedSite, RelaxedU8, RelaxedU32, RelaxedU64};
use crate::memory::stamp::Stamp;

/// A slot for each element of a chunk.
pub(super) type Block = [RelaxedU64; CHUNK_LEN];

/// How many source lines of each kind a copy has room for.
const SITES: usize = 4;

/// The elements that one source line was the first to read, or to write.
struct SiteMask {
    site: RelaxedSite,
    elements: RelaxedU64,
}

/// Where a copy has its values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backing {
    /// In itself, with room for one element.
    Inline,
    /// In a [`Block`] of its own.
    Block,
    /// Nowhere: it reads the master copy's, and is clean. That saves a large table's readers from
    /// each having all of it.
    Master,
}

/// All zeroes is one that is in no use. A repeat needs only the first cache line, and accesses from
/// one source line only the first two.
#[repr(C, align(64))]
pub(super) struct ChunkCopy {
    stamp: RelaxedU64,
    /// The elements that can be read with no more ado: those marked in this interval, or dirty.
    pub(super) touched: RelaxedU64,
    pub(super) dirty: RelaxedU64,
    /// An element's slot is `offset_mask` of its offset from here. See [`Backing`].
    slots: AtomicPtr<RelaxedU64>,
    pub(super) inline: RelaxedU64,
    /// By kind, as are the other pairs.
    grants: [RelaxedU64; 2],
    offset_mask: RelaxedU8,
    /// How many of `marks` are in use.
    sites: [RelaxedU8; 2],
    has_block: RelaxedBool,
    pub(super) is_open: RelaxedBool,
    /// Whether one of its marks may have crossed with a recall.
    pub(super) is_contended: RelaxedBool,
    /// Whether the thread's list of what is dirty has it, and its list of kept copies.
    pub(super) is_queued: RelaxedBool,
    pub(super) is_kept: RelaxedBool,

    /// Which chunk of the array it is a copy of.
    pub(super) chunk: RelaxedU32,
    /// When the marks were made.
    step: RelaxedU32,
    epoch: RelaxedU64,
    /// The elements that it had values for when it was last closed.
    pub(super) kept: RelaxedU64,
    /// The chunk's version when the oldest of its clean values was loaded.
    pub(super) version: RelaxedU64,
    /// The accesses that are not in the history yet.
    marks: [[SiteMask; 2]; SITES],
    /// The import count at which the kept values were loaded.
    pub(super) kept_at: RelaxedU64,
    block: AtomicRef<Block>,
}

// SAFETY: it is made of atomic integers and pointers.
unsafe impl Zeroable for ChunkCopy {}

impl ChunkCopy {
    /// The slot of an element that the thread may use without the lock, if it may. Its index can be
    /// that in the chunk or in the array. `stamp` must be the current thread's.
    #[inline(always)]
    pub(super) fn try_access(
        &self,
        kind: AccessKind,
        index: usize,
        stamp: Stamp,
        site: Site,
    ) -> Option<&RelaxedU64> {
        if self.stamp.get() != stamp.armed(false) {
            return None;
        }
        // Whatever races with an access to a dirty element has raced with its assignment.
        let is_done = match kind {
            Read => self.touched.has(index) || self.mark_granted_read(index, site),
            Write => self.dirty.has(index) || self.mark_granted_write(index, site),
        };
        if is_done { Some(self.slot(index)) } else { None }
    }

    /// Whether it is armed, and the access is a repeat or has a grant.
    pub(super) fn is_granted(&self, kind: AccessKind, index: usize, stamp: Stamp) -> bool {
        let done = if kind == Write { &self.dirty } else { &self.touched };
        self.stamp.get() == stamp.armed(false)
            && (done.has(index) || self.grants[kind as usize].has(index))
    }

    #[inline(never)]
    fn mark_granted_read(&self, index: usize, site: Site) -> bool {
        self.grants[Read as usize].has(index) && self.mark(Read, 1 << (index % CHUNK_LEN), site)
    }

    #[inline(never)]
    fn mark_granted_write(&self, index: usize, site: Site) -> bool {
        self.grants[Write as usize].has(index) && self.mark(Write, 1 << (index % CHUNK_LEN), site)
    }

    /// Marks a first access, unless there is no room for its site.
    #[inline(always)]
    pub(super) fn mark(&self, kind: AccessKind, element: ElementMask, site: Site) -> bool {
        let sites = self.sites[kind as usize].get();
        let is_site = |mask: &&SiteMask| mask.site.get().is_some_and(|known| ptr::eq(known, site));
        if let Some(mask) = self.marks_of(kind, sites).find(is_site) {
            mask.elements.insert(element);
        } else if let Some(marks) = self.marks.get(usize::from(sites)) {
            marks[kind as usize].site.set(Some(site));
            marks[kind as usize].elements.set(element);
            // Another thread must not take what an earlier interval left there for a mark.
            fence(Ordering::Release);
            self.sites[kind as usize].set(sites + 1);
        } else {
            return false;
        }
        self.touched.insert(element);
        if kind == Write {
            self.dirty.insert(element);
        }
        true
    }

    #[inline(always)]
    fn marks_of(&self, kind: AccessKind, sites: u8) -> impl Iterator<Item = &SiteMask> {
        self.marks[..usize::from(sites).min(SITES)].iter().map(move |marks| &marks[kind as usize])
    }

    /// Calls `visit` with the marks of each site, writes first. A write hides a read.
    #[inline(always)]
    pub(super) fn visit_marks(&self, mut visit: impl FnMut(Touch, ElementMask)) {
        let (reads, writes) = (self.sites[Read as usize].get(), self.sites[Write as usize].get());
        fence(Ordering::Acquire);
        let mut visit = |kind, mask: &SiteMask, elements| {
            if elements != 0
                && let Some(site) = mask.site.get()
            {
                let epoch = Epoch::from_bits(self.epoch.get());
                visit(Touch { epoch, step: self.step(), kind, site }, elements);
            }
        };
        let mut written = 0;
        for mask in self.marks_of(Write, writes) {
            visit(Write, mask, mask.elements.get() & !written);
            written |= mask.elements.get();
        }
        self.marks_of(Read, reads)
            .for_each(|mask| visit(Read, mask, mask.elements.get() & !written));
    }

    #[inline(always)]
    pub(super) fn clear_marks(&self) {
        self.sites.iter().for_each(|sites| sites.set(0));
    }

    #[inline(always)]
    pub(super) fn step(&self) -> Step {
        Step::from_bits(self.step.get())
    }

    /// Says when the marks that follow are made. There must be none.
    #[inline(always)]
    pub(super) fn set_time(&self, epoch: Epoch, step: Step) {
        debug_assert!(self.sites.iter().all(|sites| sites.get() == 0));
        self.epoch.set(epoch.to_bits());
        self.step.set(step.to_bits());
    }

    /// Ends its interval, once its marks are on record.
    #[inline(always)]
    pub(super) fn close(&self) {
        self.disarm();
        self.drop_grants();
        self.kept.set(self.valid());
        self.touched.set(0);
        self.is_open.set(false);
        self.is_contended.set(false);
    }

    /// The elements that it has values for.
    #[inline(always)]
    pub(super) fn valid(&self) -> ElementMask {
        self.kept.get() | self.touched.get()
    }

    /// The slot of an element, given its index in the chunk or in the array.
    #[inline(always)]
    pub(super) fn slot(&self, index: usize) -> &RelaxedU64 {
        let (slots, offset) = (self.slots.load(Ordering::Relaxed), self.offset_mask.get() as usize);
        debug_assert!(!slots.is_null(), "only a copy that is in use has slots");
        // SAFETY: `slots` is this copy's `inline` with a mask of zero, or else the start of a block
        // of the same array. Both change only under the page's lock, by the copy's own thread.
        unsafe { &*slots.add(index & offset) }
    }

    /// The block that it has of its own.
    #[inline(always)]
    pub(super) fn block(&self) -> Option<ArenaRef<Block>> {
        if self.has_block.get() { self.block.get() } else { None }
    }

    #[inline(always)]
    pub(super) fn backing(&self) -> Backing {
        match self.offset_mask.get() {
            0 => Backing::Inline,
            _ if self.has_block.get() => Backing::Block,
            _ => Backing::Master,
        }
    }

    #[inline(always)]
    pub(super) fn use_inline(&self) {
        self.slots.store(ptr::from_ref(&self.inline).cast_mut(), Ordering::Relaxed);
        self.offset_mask.set(0);
        self.has_block.set(false);
    }

    /// `block` is the master copy's, or else `own` is it. Both must be of the same array.
    #[inline]
    pub(super) fn use_block(&self, block: &Block, own: Option<ArenaRef<Block>>) {
        self.slots.store(block.as_ptr().cast_mut(), Ordering::Relaxed);
        self.offset_mask.set(CHUNK_LEN as u8 - 1);
        self.block.set(own);
        self.has_block.set(own.is_some());
    }

    /// Adds to its grants, and arms it. It must have the elements' values, and they must be plain.
    #[inline(always)]
    pub(super) fn grant(&self, readable: ElementMask, writable: ElementMask, stamp: Stamp) {
        debug_assert!(writable == 0 || self.backing() != Backing::Master);
        self.grants[Read as usize].insert(readable);
        self.grants[Write as usize].insert(writable);
        self.stamp.set(stamp.armed(false));
    }

    #[inline(always)]
    pub(super) fn drop_grants(&self) {
        self.grants.iter().for_each(|grant| grant.set(0));
    }

    #[inline(always)]
    pub(super) fn disarm(&self) {
        self.stamp.set(Stamp::DISARMED);
    }

    /// Takes away the grants that conflict with another thread's access of `kind` to these elements.
    /// Returns whether a mark under such a grant, taken now or earlier, could be under way.
    pub(super) fn recall(&self, kind: AccessKind, elements: ElementMask) -> bool {
        let conflicting = &self.grants[usize::from(kind == Read)..];
        let had_any = conflicting.iter().any(|grant| grant.get() & elements != 0);
        if had_any {
            conflicting.iter().for_each(|grant| grant.remove(elements));
            // Not needed for a right verdict, but it makes an overlooked mark rarer.
            fence(Ordering::SeqCst);
        }
        had_any || self.is_contended.get()
    }
}

/// Copies the words of these plain elements, and returns their number.
#[inline]
pub(super) fn copy_plain(from: &Block, to: &Block, elements: ElementMask) -> usize {
    if elements == ElementMask::MAX {
        to.iter().zip(from).for_each(|(to, from)| to.set(from.get()));
        return CHUNK_LEN;
    }
    set_bits(elements).map(|offset| to[offset].set(from[offset].get())).fold(0, |n, ()| n + 1)
}
