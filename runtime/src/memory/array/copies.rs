//! All of one thread's working copies of arrays.

use std::sync::Arc;

use workmem_detector::{CHUNK_LEN, ObjectId, ThreadClock, set_bits};

use super::handle::Handle;
use super::storage::{Link, Storage};
use crate::memory::accessor::{Indices, ThreadState, Unit};
use crate::memory::copy_table::{CopyIndex, CopyTable};
use crate::memory::outbox::Outbox;

pub(crate) struct ArrayCopies {
    table: CopyTable<(Link, Handle)>,
    /// Those with an open page.
    open: Vec<CopyIndex>,
    last_used: CopyIndex,
}

impl Default for ArrayCopies {
    fn default() -> Self {
        Self { table: CopyTable::default(), open: Vec::new(), last_used: CopyIndex(0) }
    }
}

impl ArrayCopies {
    pub(super) fn find(&mut self, storage: &Storage) -> Option<&mut Handle> {
        Some(&mut self.table.get_mut(self.table.search(storage.id)?)?.1)
    }

    /// The thread's handle on an array, made if need be, for an access that leaves a page open.
    #[inline(always)]
    pub(super) fn open(&mut self, storage: &Arc<Storage>, thread: &mut ThreadState) -> &mut Handle {
        let known = self.table.find(storage.id, self.last_used);
        self.last_used = known.unwrap_or_else(|| self.add(storage, thread));
        let (_, handle) = self.table.get_mut(self.last_used).expect("it has been found or added");
        if !std::mem::replace(&mut handle.is_listed, true) {
            self.open.push(self.last_used);
        }
        handle
    }

    #[inline(never)]
    fn add(&mut self, storage: &Arc<Storage>, thread: &mut ThreadState) -> CopyIndex {
        let Self { table, open, .. } = self;
        if table.purge(|(link, _)| link.lock().is_some(), thread.dirty.len()) {
            let is_gone = |index| table.id_at(index).is_none();
            open.retain(|&index| !is_gone(index));
            thread.dirty.retain(|unit| !matches!(*unit, Unit::Page(index, _) if is_gone(index)));
        }
        table.insert(storage.id, |index| Handle::new(storage, index))
    }

    /// Calls `f` with a handle and its storage, unless the array has been dropped.
    #[inline(always)]
    fn with<R>(&mut self, at: CopyIndex, f: impl FnOnce(&mut Handle, &Storage) -> R) -> Option<R> {
        let (link, handle) = self.table.get_mut(at)?;
        link.lock().as_deref().map(|storage| f(handle, storage))
    }

    #[inline]
    pub(in crate::memory) fn any_open(&self) -> bool {
        !self.open.is_empty()
    }

    pub(in crate::memory) fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// Ends the interval. Returns how many elements it wrote back, and queues other dirty pages.
    pub(in crate::memory) fn close(
        &mut self,
        clock: &ThreadClock,
        writes_back: bool,
        thread: &mut ThreadState,
    ) -> usize {
        let mut written = 0;
        for at in 0..self.open.len() {
            let close = |handle: &mut Handle, storage: &_| {
                handle.close(storage, clock, writes_back, thread)
            };
            written += self.with(self.open[at], close).unwrap_or(0);
        }
        self.open.clear();
        written
    }

    pub(in crate::memory) fn dirty_elements(
        &mut self,
        at: CopyIndex,
        page: usize,
    ) -> Option<(ObjectId, Indices)> {
        self.with(at, |handle, storage| {
            let mut indices = Indices::new();
            if let Some(copy) = handle.directory[page].get() {
                for chunk in set_bits(copy.dirty.get()) {
                    let first = (page << storage.shift) + chunk * CHUNK_LEN;
                    indices.extend(set_bits(copy.masks(first).dirty.get()).map(|at| first + at));
                }
            }
            (storage.id, indices)
        })
    }

    pub(in crate::memory) fn write_back(
        &mut self,
        at: CopyIndex,
        elements: (usize, Option<usize>),
        thread: &mut ThreadState,
    ) -> usize {
        self.with(at, |handle, storage| handle.write_back(storage, elements, thread)).unwrap_or(0)
    }

    pub(in crate::memory) fn leave(&mut self, outbox: &mut Outbox) {
        for (link, handle) in self.table.take_all() {
            if let Some(storage) = &*link.lock() {
                handle.leave(storage, outbox);
            }
        }
    }
}
