//! A checked access to an element.

use std::sync::atomic::{Ordering::Acquire, fence};

use workmem_detector::AccessKind::{self, Write};
use workmem_detector::{CHUNK_LEN, Conflicts, ObjectId, Version};

use super::handle::Handle;
use super::page::{CopyRef, Elements, Page};
use super::storage::Storage;
use crate::memory::accessor::{Accessor, ThreadState};
use crate::memory::outbox::Name;
use crate::memory::rules::{CopyState, Element};
use crate::memory::value::Value;

/// An element whose page a thread has locked for a checked access.
pub(super) struct Locked<'a> {
    storage: &'a Storage,
    handle: &'a mut Handle,
    page: &'a mut Page,
    copy: CopyRef,
    /// In the array.
    index: usize,
    element: Elements,
    /// Whether the access is the first of its kind to the element in this interval.
    is_first: bool,
    /// Whether the copy has a value for the element, which an access may not have marked yet.
    is_valid: bool,
}

impl<'a> Locked<'a> {
    /// Opens the copy, and gives it slots of its own.
    pub(super) fn new(
        (storage, page): (&'a Storage, &'a mut Page),
        (handle, copy): (&'a mut Handle, CopyRef),
        (kind, index): (AccessKind, usize),
        by: &mut Accessor<'_>,
    ) -> Self {
        if !copy.is_open.get() {
            handle.open(page, copy, by.clock);
        }
        handle.ensure_own_slots(storage, &copy, false);
        let (masks, bit) = (copy.masks(index), 1 << (index % CHUNK_LEN));
        let (touched, dirty) = (masks.touched.get(), masks.dirty.get());
        // The policy may have written a marked element back already.
        let done = if kind == Write { dirty | copy.written(masks) } else { touched };
        let (is_first, is_valid) = (done & bit == 0, (touched | masks.kept.get()) & bit != 0);
        let element = (storage.offset(index) / CHUNK_LEN, bit);
        Self { storage, handle, page, copy, index, element, is_first, is_valid }
    }

    fn set(&mut self, value: Value, thread: &mut ThreadState) {
        self.is_valid = true;
        self.storage.store(self.copy.slot(self.index), Some(value), &mut thread.outbox);
    }

    /// The page's version cannot tell whether this very element has changed, so its word does.
    fn own_state(&self) -> CopyState {
        let Self { copy, index, .. } = self;
        match self.is_valid {
            false => CopyState::Invalid,
            true if copy.masks(*index).dirty.has(*index) => CopyState::Dirty,
            true if copy.slot(*index).get() == copy.master_slot(*index).get() => CopyState::Current,
            true => CopyState::Stale,
        }
    }

    /// Marks the access. Marks that leave no room for it, or are of an earlier step, are first
    /// moved to the history.
    fn mark(&mut self, kind: AccessKind, by: &mut Accessor<'_>) {
        let Self { copy, index, .. } = *self;
        while copy.step() != by.clock.step() || !copy.mark(kind, index, by.site) {
            self.storage.record_marks_and_retime(self.page, copy, by.clock, &mut by.thread.outbox);
        }
    }
}

impl Element for Locked<'_> {
    fn name(&self) -> Name<'_> {
        self.storage.name(&self.copy, self.index)
    }

    fn id(&self) -> ObjectId {
        ObjectId(self.storage.id.0 + self.index as u64)
    }

    fn state(&self, _: &ThreadState) -> CopyState {
        self.own_state()
    }

    fn value(&self) -> Value {
        self.storage.load(self.copy.slot(self.index))
    }

    fn version(&self) -> Version {
        let is_stale = self.own_state() == CopyState::Stale;
        if is_stale { Version(self.copy.version.get()) } else { self.page.version }
    }

    fn load(&mut self, value: Value, _: Version, thread: &mut ThreadState) {
        self.set(value, thread);
    }

    fn assign(&mut self, value: Value, thread: &mut ThreadState) {
        self.set(value, thread);
        self.copy.masks(self.index).dirty.insert(self.element.1);
        self.copy.dirty.insert(1 << self.element.0);
        self.copy.may_write.set(true);
        self.handle.queue(&self.copy, thread);
    }

    fn master_value(&self) -> Value {
        self.storage.load(self.copy.master_slot(self.index))
    }

    fn master_version(&self) -> Version {
        self.page.version
    }

    fn latest(&self) -> Value {
        let index = self.index;
        let writer = self.page.raced.as_ref().and_then(|raced| raced.last_writers.get(&index));
        let has_it = |copy: &&CopyRef| {
            copy.masks(index).dirty.has(index) && writer.is_none_or(|writer| writer == *copy)
        };
        let unexported = self.page.listed.iter().find(has_it);
        // A granted write stores its word before its bit.
        fence(Acquire);
        unexported.map_or_else(|| self.master_value(), |copy| self.storage.load(copy.slot(index)))
    }

    fn record(&mut self, kind: AccessKind, by: &mut Accessor<'_>) -> Conflicts {
        let mut conflicts = Conflicts::new();
        if self.is_first || self.has_raced() {
            let found = |earlier, _| conflicts.push(earlier);
            self.page.conflicts(self.copy, (kind, self.element), by.clock, found);
        }
        if !conflicts.is_empty() {
            self.page.set_raced(self.element);
        }
        if self.is_first {
            self.mark(kind, by);
        }
        if kind == Write && self.has_raced() {
            self.page.raced.get_or_insert_default().last_writers.insert(self.index, self.copy);
        }
        conflicts
    }

    fn has_raced(&self) -> bool {
        self.page.raced_elements(self.element.0) & self.element.1 != 0
    }

    fn arm(&mut self, _: AccessKind, thread: &mut ThreadState) {
        if !self.storage.kind.is_boxed() && self.page.raced.is_none() {
            self.copy.arm(thread.stamp);
        }
    }
}
