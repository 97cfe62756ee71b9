//! What the threads that use an array share: its master copy, its pages and its arenas.

#![allow(unsafe_code)]

use std::sync::Arc;

use workmem_detector::{CHUNK_LEN, ObjectId, PAGE_LEN, ThreadClock, VariableLabel};

use super::arena::{self, Arena, ArenaRef, AtomicRef};
use super::copy::{ChunkMasks, PageCopy};
use super::page::{CopyRef, Page};
use crate::identity::unique_numbers;
use crate::memory::outbox::{Name, Outbox};
use crate::memory::relaxed::RelaxedU64;
use crate::memory::spin_lock::SpinLock;
use crate::memory::value::{Kind, Value};

/// How many pages an array has before they grow beyond one chunk.
const LEAST_PAGES: usize = 64;

/// For how many elements of an array a thread keeps clean values. Without a limit, every thread that
/// reads a large array would come to have all of it.
const KEPT_ELEMENTS: usize = 1 << 16;

/// A cache line after each page's slots keeps a stride of a power of two from using only a few sets
/// of the processor's cache.
const GAP: usize = 8;

/// Leads a thread to the storage when it has no reference to the array, as in an export. The array
/// cuts every link before it goes, and so is the storage's last owner.
pub(super) type Link = Arc<SpinLock<Option<Arc<Storage>>>>;

/// A thread's copy of each page, if it has one.
pub(super) type Directory = Arc<Vec<AtomicRef<PageCopy>>>;

#[repr(align(64))]
struct PageLock(SpinLock<Page>);

pub(super) struct Storage {
    /// That of element 0. The rest follow.
    pub(super) id: ObjectId,
    pub(super) label: VariableLabel,
    pub(super) kind: &'static Kind,
    /// Slots. Each changes only under the lock of its page.
    master: Vec<RelaxedU64>,
    pages: Box<[PageLock]>,
    /// The logarithm of the number of elements in a page.
    pub(super) shift: u32,
    pub(super) spare: SpinLock<Spare>,
}

/// What threads take when they need it, and give back.
pub(super) struct Spare {
    copies: Arena<PageCopy>,
    masks: Arena<ChunkMasks>,
    slots: Arena<RelaxedU64>,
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
        let page_len = (len / LEAST_PAGES).next_power_of_two().clamp(CHUNK_LEN, PAGE_LEN);
        let (pages, chunks) = (len.div_ceil(page_len), page_len / CHUNK_LEN);
        let spare = Spare {
            copies: Arena::new(1),
            masks: Arena::new(chunks),
            slots: Arena::new(page_len + GAP),
            directories: Vec::new(),
            vacant: Vec::new(),
        };
        let storage = Self {
            id: ObjectId(unique_numbers(len.max(1) as u64)),
            label,
            kind,
            master: arena::zeroed(pages.checked_mul(page_len + GAP).expect("capacity overflow")),
            pages: (0..pages).map(|_| PageLock(SpinLock::new(Page::new(chunks)))).collect(),
            shift: page_len.ilog2(),
            spare: SpinLock::new(spare),
        };
        let slots = (0..pages).flat_map(|number| storage.master(number));
        slots.zip(values).for_each(|(slot, value)| _ = storage.replace(slot, Some(value)));
        storage
    }

    /// The slots of a page's master copy.
    #[inline(always)]
    pub(super) fn master(&self, number: usize) -> &[RelaxedU64] {
        &self.master[(number << self.shift) + number * GAP..][..1 << self.shift]
    }

    /// An element's position in its page.
    #[inline(always)]
    pub(super) fn offset(&self, index: usize) -> usize {
        index & ((1 << self.shift) - 1)
    }

    #[inline(always)]
    pub(super) fn kept_pages(&self) -> usize {
        KEPT_ELEMENTS >> self.shift
    }

    #[inline(always)]
    pub(super) fn page(&self, copy: &PageCopy) -> &SpinLock<Page> {
        self.page_at(copy.page.get() as usize)
    }

    #[inline(always)]
    pub(super) fn page_at(&self, number: usize) -> &SpinLock<Page> {
        &self.pages[number].0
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

    /// A copy of a page that has no values yet. It is one of `free`, if there is any.
    #[inline(always)]
    pub(super) fn take_copy(&self, free: &mut Vec<CopyRef>, number: usize) -> CopyRef {
        let (most, master) = (self.pages.len() / 2, self.master(number));
        // SAFETY: these are kept only in this storage and in handles on it, and a handle uses them
        // only when it is given the storage. Every run of masks or slots is for a whole page.
        unsafe {
            let copy = free.pop().unwrap_or_else(|| self.spare.lock().copies.take(most));
            let masks = || self.spare.lock().masks.take(most);
            copy.attach(master.len(), ArenaRef::first_of(master), masks);
            debug_assert_eq!(copy.marked.get() | copy.dirty.get() | copy.kept.get(), 0);
            copy.page.set(number as u64);
            copy
        }
    }

    /// Likewise the slots for a page. If the values are boxed, they are empty.
    #[inline(always)]
    pub(super) fn take_slots(&self, free: &mut Vec<ArenaRef<RelaxedU64>>) -> ArenaRef<RelaxedU64> {
        // SAFETY: as in `take_copy`.
        free.pop().unwrap_or_else(|| unsafe { self.spare.lock().slots.take(self.pages.len() / 2) })
    }

    /// Lets other threads have what one has free, if that is more than `most`.
    #[inline(always)]
    pub(super) fn give_back(
        &self,
        copies: &mut Vec<CopyRef>,
        slots: &mut Vec<ArenaRef<RelaxedU64>>,
        most: usize,
    ) {
        if copies.len() > most || slots.len() > most {
            let spare = &mut *self.spare.lock();
            spare.copies.free.extend(copies.drain((most / 2).min(copies.len())..).rev());
            spare.slots.free.extend(slots.drain((most / 2).min(slots.len())..).rev());
        }
    }

    /// Takes an element's index in the copy's page or in the array.
    pub(super) fn name(&self, copy: &PageCopy, index: usize) -> Name<'_> {
        let first = (copy.page.get() as usize) << self.shift;
        Name { variable: &self.label, index: Some(first + self.offset(index)) }
    }

    /// Moves a copy's marks to the history.
    #[inline(always)]
    pub(super) fn record_marks(
        &self,
        page: &mut Page,
        copy: CopyRef,
        clock: &ThreadClock,
        outbox: &mut Outbox,
    ) {
        page.record_marks(copy, clock, |([first, second], offset)| {
            outbox.races(self.name(&copy, offset), [first], second, None);
        });
    }

    /// Likewise, for a copy that stays open, and whose next marks come after a later operation.
    #[cold]
    pub(super) fn record_marks_and_retime(
        &self,
        page: &mut Page,
        copy: CopyRef,
        clock: &ThreadClock,
        outbox: &mut Outbox,
    ) {
        self.record_marks(page, copy, clock, outbox);
        copy.set_time(clock.now(), clock.step());
    }

    /// Adds a directory that no thread has.
    pub(super) fn add_directory(self: &Arc<Self>, spare: &mut Spare) -> Directory {
        let directory = Arc::new(arena::zeroed(self.pages.len()));
        let link = Arc::new(SpinLock::new(Some(Arc::clone(self))));
        spare.vacant.push(spare.directories.len());
        spare.directories.push((Arc::clone(&directory), link));
        directory
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        if self.kind.is_boxed() {
            let spare = self.spare.lock();
            let values =
                spare.slots.iter().chain(&self.master).filter_map(|it| self.replace(it, None));
            // A vector drops the rest even if one of them panics.
            drop(values.collect::<Vec<_>>());
        }
    }
}
