//! A checked access to an element.

use workmem_detector::AccessKind::{self, Write};
use workmem_detector::{CHUNK_LEN, Conflicts, ObjectId, Version};

use super::handle::Handle;
use super::page::{CopyRef, Page, PageChunk};
use super::storage::Storage;
use crate::memory::accessor::{Accessor, ThreadState};
use crate::memory::outbox::Name;
use crate::memory::rules::{CopyState, Element};
use crate::memory::value::Value;

/// An element whose page a thread has locked for a checked access.
pub(super) struct Locked<'a> {
    storage: &'a Storage,
    handle: &'a mut Handle,
    page: PageChunk<'a>,
    copy: CopyRef,
    number: usize,
    offset: usize,
    /// Whether the access is the first of its kind to the element in this interval.
    is_first: bool,
    /// Whether the copy has a value for the element, which an access may not have marked yet.
    is_valid: bool,
}

impl<'a> Locked<'a> {
    /// Opens the copy, and gives it room for the element.
    #[inline(always)]
    pub(super) fn new(
        (storage, page): (&'a Storage, &'a mut Page),
        (handle, copy): (&'a mut Handle, CopyRef),
        (kind, index): (AccessKind, usize),
        by: &mut Accessor<'_>,
    ) -> Self {
        let (number, offset) = (index / CHUNK_LEN, index % CHUNK_LEN);
        let (element, mut page) = (1 << offset, page.chunk(number));
        if !copy.is_open.get() {
            page.open(copy, by.clock);
            handle.open.push(copy);
        }
        handle.make_room(storage, &copy, element, false);
        let mut done = if kind == Write { copy.dirty.get() } else { copy.touched.get() };
        // The policy may have written a marked element back already.
        copy.visit_marks(|touch, marked| done |= if touch.kind == Write { marked } else { 0 });
        let (is_first, is_valid) = (done & element == 0, copy.valid() & element != 0);
        Self { storage, handle, page, copy, number, offset, is_first, is_valid }
    }

    #[inline(always)]
    fn set(&mut self, value: Value, thread: &mut ThreadState) {
        self.is_valid = true;
        self.storage.store(self.copy.slot(self.offset), Some(value), &mut thread.outbox);
    }

    /// Marks the access. Marks that leave no room for it, or are of an earlier step, are first
    /// moved to the history.
    #[inline(always)]
    fn mark(&mut self, kind: AccessKind, by: &mut Accessor<'_>) {
        let element = 1 << self.offset;
        while self.copy.step() != by.clock.step() || !self.copy.mark(kind, element, by.site) {
            self.storage.start_step(&mut self.page, self.copy, by.clock, &mut by.thread.outbox);
        }
        self.page.note_use(element, if kind == Write { element } else { 0 });
    }
}

impl Element for Locked<'_> {
    fn name(&self) -> Name<'_> {
        self.storage.name(self.number, self.offset)
    }

    fn id(&self) -> ObjectId {
        ObjectId(self.storage.id.0 + (self.number * CHUNK_LEN + self.offset) as u64)
    }

    /// The chunk's version cannot tell whether this very element has changed, so its word does.
    #[inline(always)]
    fn state(&self, _: &ThreadState) -> CopyState {
        let master = || self.storage.master(self.number)[self.offset].get();
        match self.is_valid {
            false => CopyState::Invalid,
            true if self.copy.dirty.has(self.offset) => CopyState::Dirty,
            true if self.copy.slot(self.offset).get() == master() => CopyState::Current,
            true => CopyState::Stale,
        }
    }

    #[inline(always)]
    fn value(&self) -> Value {
        self.storage.load(self.copy.slot(self.offset))
    }

    fn version(&self) -> Version {
        let master = self.storage.master(self.number)[self.offset].get();
        let is_stale = !self.copy.dirty.has(self.offset) && self.value().word() != master;
        if is_stale { Version(self.copy.version.get()) } else { self.master_version() }
    }

    #[inline(always)]
    fn load(&mut self, value: Value, _: Version, thread: &mut ThreadState) {
        self.set(value, thread);
    }

    #[inline(always)]
    fn assign(&mut self, value: Value, thread: &mut ThreadState) {
        self.set(value, thread);
        self.copy.dirty.insert(1 << self.offset);
        self.handle.queue(&self.copy, thread);
    }

    #[inline(always)]
    fn master_value(&self) -> Value {
        self.storage.load(&self.storage.master(self.number)[self.offset])
    }

    #[inline(always)]
    fn master_version(&self) -> Version {
        self.page.chunk.version
    }

    fn latest(&self) -> Value {
        let (chunk, offset) = (&*self.page.chunk, self.offset);
        let writer = chunk.raced.as_ref().and_then(|raced| raced.last_writers[offset]);
        let mut copies = chunk.listed.iter().copied();
        match copies.find(|&copy| copy.dirty.has(offset) && writer.is_none_or(|it| it == copy)) {
            Some(copy) => self.storage.load(copy.slot(offset)),
            None => self.master_value(),
        }
    }

    #[inline(always)]
    fn record(&mut self, kind: AccessKind, by: &mut Accessor<'_>) -> Conflicts {
        let (element, mut conflicts) = (1 << self.offset, Conflicts::new());
        if self.is_first || self.has_raced() {
            let found = |earlier, _| conflicts.push(earlier);
            self.page.conflicts(self.copy, (kind, element), by.clock, found);
        }
        if !conflicts.is_empty() {
            self.page.chunk.set_raced(element);
        }
        if self.is_first {
            self.mark(kind, by);
        }
        if let Some(raced) = self.page.chunk.raced.as_mut().filter(|_| kind == Write) {
            raced.last_writers[self.offset] = Some(self.copy);
        }
        conflicts
    }

    #[inline(always)]
    fn has_raced(&self) -> bool {
        self.page.chunk.raced_elements() >> self.offset & 1 != 0
    }

    #[inline(always)]
    fn arm(&mut self, _: AccessKind, thread: &mut ThreadState) {
        if !self.storage.kind.is_boxed() && self.page.chunk.raced.is_none() {
            self.copy.grant(0, 0, thread.stamp);
        }
    }
}
