//! What the threads that use an array share: its master copy, its pages and its arenas.

#![allow(unsafe_code)]

use std::sync::Arc;

use workmem_detector::{CHUNK_LEN, ObjectId, PAGE_LEN, ThreadClock, VariableLabel};

use super::arena::{self, Arena, ArenaRef, AtomicRef};
use super::copy::{Block, ChunkCopy};
use super::page::{CopyRef, Page, PageChunk};
use crate::identity::unique_numbers;
use crate::memory::outbox::{Name, Outbox};
use crate::memory::relaxed::RelaxedU64;
use crate::memory::spin_lock::SpinLock;
use crate::memory::value::{Kind, Value};

/// How many pages an array has before they grow beyond one chunk.
const LEAST_PAGES: usize = 64;

/// The master copy leaves a cache line after each [`PAGE_LEN`] elements. That keeps a stride of a
/// power of two from using only a few sets of the processor's cache.
const GAP: usize = 8;

/// Leads a thread to the storage when it has no reference to the array, as in an export. The array
/// cuts every link before it goes, and so is the storage's last owner.
pub(super) type Link = Arc<SpinLock<Option<Arc<Storage>>>>;

/// A thread's copy of each chunk, if it has one.
pub(super) type Directory = Arc<Vec<AtomicRef<ChunkCopy>>>;

#[repr(align(64))]
struct PageLock(SpinLock<Page>);

pub(super) struct Storage {
    /// That of element 0. The rest follow.
    pub(super) id: ObjectId,
    pub(super) label: VariableLabel,
    pub(super) kind: &'static Kind,
    pub(super) chunks: usize,
    /// Slots. Each changes only under the lock of its page.
    master: Vec<RelaxedU64>,
    pages: Box<[PageLock]>,
    /// The logarithm of the number of chunks in a page.
    page_shift: u32,
    pub(super) spare: SpinLock<Spare>,
}

/// What threads take when they need it, and give back.
pub(super) struct Spare {
    pub(super) copies: Arena<ChunkCopy>,
    pub(super) blocks: Arena<Block>,
    /// All that there are. Each stays until the array is dropped, since its cache may point to it.
    pub(super) directories: Vec<(Directory, Link)>,
    /// The positions of those that no thread has.
    pub(super) vacant: Vec<usize>,
}

impl Storage {
    /// Elements that `values` leaves out are zero, which costs no memory until it is used.
    pub(super) fn new(
        label: VariableLabel,
        kind: &'static Kind,
        len: usize,
        values: impl Iterator<Item = Value>,
    ) -> Self {
        let chunks = len.div_ceil(CHUNK_LEN);
        assert!(u32::try_from(chunks).is_ok(), "an array has fewer than 2^38 elements");
        let per_page = (chunks / LEAST_PAGES).next_power_of_two().min(PAGE_LEN / CHUNK_LEN);
        let pages = (0..chunks.div_ceil(per_page)).map(|_| SpinLock::new(Page::new(per_page)));
        let (copies, blocks) = (Arena::new(), Arena::new());
        let storage = Self {
            id: ObjectId(unique_numbers(len.max(1) as u64)),
            label,
            kind,
            chunks,
            master: arena::zeroed(Self::start_of(chunks)),
            pages: pages.map(PageLock).collect(),
            page_shift: per_page.ilog2(),
            spare: SpinLock::new(Spare {
                copies,
                blocks,
                directories: Vec::new(),
                vacant: Vec::new(),
            }),
        };
        let mut values = values.take(len);
        for chunk in 0..chunks {
            let slots = storage.master(chunk).iter().zip(values.by_ref());
            if slots.map(|(slot, value)| storage.replace(slot, Some(value))).count() == 0 {
                break;
            }
        }
        storage
    }

    #[inline(always)]
    fn start_of(chunk: usize) -> usize {
        chunk * CHUNK_LEN + chunk / (PAGE_LEN / CHUNK_LEN) * GAP
    }

    #[inline(always)]
    pub(super) fn master(&self, chunk: usize) -> &Block {
        self.master[Self::start_of(chunk)..].first_chunk().expect("the chunk is the array's")
    }

    /// The lock of a chunk's page.
    #[inline(always)]
    pub(super) fn page(&self, chunk: usize) -> &SpinLock<Page> {
        &self.pages[chunk >> self.page_shift].0
    }

    #[inline(always)]
    pub(super) fn share_a_page(&self, chunk: usize, other: usize) -> bool {
        (chunk ^ other) >> self.page_shift == 0
    }

    /// Starts to fetch the place where a copy's first dirty element will be written back.
    #[inline(always)]
    pub(super) fn prefetch_for(&self, copy: &ChunkCopy) {
        let offset = copy.dirty.get().trailing_zeros() as usize % CHUNK_LEN;
        self.master.get(Self::start_of(copy.chunk.get() as usize) + offset).map(arena::prefetch);
    }

    /// A copy of the value in a slot of this array.
    ///
    /// The caller has the lock of the slot's page, unless the slot is in a copy of its own that
    /// the page does not list.
    #[inline(always)]
    pub(super) fn load(&self, slot: &RelaxedU64) -> Value {
        // SAFETY: so no other thread changes it.
        unsafe { self.kind.load(slot) }
    }

    /// Likewise changes a slot. Returns the old value if it is boxed.
    #[inline(always)]
    pub(super) fn replace(&self, slot: &RelaxedU64, value: Option<Value>) -> Option<Value> {
        // SAFETY: so no other thread uses a boxed word.
        unsafe { self.kind.replace(slot, value) }
    }

    /// Likewise changes a slot, and leaves the old value to be dropped later.
    #[inline(always)]
    pub(super) fn store(&self, slot: &RelaxedU64, value: Option<Value>, outbox: &mut Outbox) {
        if let Some(old) = self.replace(slot, value) {
            outbox.discard(old);
        }
    }

    /// One of `free`, which is first refilled from `arena` if need be.
    #[inline(always)]
    pub(super) fn take<T: arena::Zeroable>(
        &self,
        free: &mut Vec<ArenaRef<T>>,
        arena: fn(&mut Spare) -> &mut Arena<T>,
    ) -> ArenaRef<T> {
        if free.is_empty() {
            // SAFETY: they are kept only in this storage and in handles on it, and every method of
            // a handle that uses them is given the storage.
            unsafe { arena(&mut self.spare.lock()).take(free, self.chunks / 2) };
        }
        free.pop().expect("an arena never runs out")
    }

    pub(super) fn name(&self, chunk: usize, offset: usize) -> Name<'_> {
        Name { variable: &self.label, index: Some(chunk * CHUNK_LEN + offset) }
    }

    /// Moves a copy's marks to the history.
    #[inline(always)]
    pub(super) fn record_marks(
        &self,
        page: &mut PageChunk<'_>,
        copy: CopyRef,
        clock: &ThreadClock,
        outbox: &mut Outbox,
    ) {
        page.record_marks(copy, clock, |([first, second], elements)| {
            let name = self.name(copy.chunk.get() as usize, elements.trailing_zeros() as usize);
            outbox.races(name, [first], second, None);
        });
    }

    /// Likewise, for a copy that stays open, and whose next marks are of the thread's current step.
    #[cold]
    pub(super) fn start_step(
        &self,
        page: &mut PageChunk<'_>,
        copy: CopyRef,
        clock: &ThreadClock,
        outbox: &mut Outbox,
    ) {
        self.record_marks(page, copy, clock, outbox);
        copy.set_time(clock.now(), clock.step());
    }

    /// Adds a directory that no thread has.
    pub(super) fn add_directory(self: &Arc<Self>, spare: &mut Spare) -> Directory {
        let directory = Arc::new(arena::zeroed(self.chunks));
        let link = Arc::new(SpinLock::new(Some(Arc::clone(self))));
        spare.vacant.push(spare.directories.len());
        spare.directories.push((Arc::clone(&directory), link));
        directory
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        if self.kind.is_boxed() {
            let Spare { copies, blocks, .. } = &*self.spare.lock();
            let working = copies.iter().map(|copy| &copy.inline).chain(blocks.iter().flatten());
            let values = working.chain(&self.master).filter_map(|slot| self.replace(slot, None));
            // A vector drops the rest even if one of them panics.
            drop(values.collect::<Vec<_>>());
        }
    }
}
