//! One thread's copies of one array: how it gets them, closes them and gives them up.

use std::collections::VecDeque;
use std::sync::Arc;

use workmem_detector::{ElementMask, ThreadClock, set_bits};

use super::arena::ArenaRef;
use super::copy::{Backing, Block, ChunkCopy, copy_plain};
use super::page::{Chunk, CopyRef};
use super::storage::{Directory, Link, Storage};
use crate::memory::accessor::{ImportCount, ThreadState, Unit};
use crate::memory::copy_table::CopyIndex;
use crate::memory::outbox::{Movement, Outbox};

/// For how many chunks of an array a thread keeps clean values. Without a limit, every thread that
/// reads a large array would come to have all of it.
const KEPT_CHUNKS: usize = 1024;

/// How many copies ahead a write-back starts to fetch the master copy.
const LOOK_AHEAD: usize = 4;

/// Every method that is given a storage must be given that of the handle's array.
pub(super) struct Handle {
    /// Where the thread lists it.
    index: CopyIndex,
    /// Its position among the storage's directories.
    position: usize,
    pub(super) directory: Directory,
    /// In the order opened.
    pub(super) open: Vec<CopyRef>,
    /// Whether the thread lists the array as one that may have open chunks.
    pub(super) is_listed: bool,
    /// Oldest first. Some may have been opened again.
    kept: VecDeque<CopyRef>,
    /// The import count at which they were all loaded.
    kept_at: ImportCount,
    /// The last forecast of the last interval.
    forecast: (bool, bool),
    free_copies: Vec<CopyRef>,
    free_blocks: Vec<ArenaRef<Block>>,
}

impl Handle {
    pub(super) fn new(storage: &Arc<Storage>, index: CopyIndex) -> (Link, Self) {
        let spare = &mut *storage.spare.lock();
        if spare.vacant.is_empty() {
            storage.add_directory(spare);
        }
        let position = spare.vacant.pop().expect("a directory is vacant");
        let (directory, link) = spare.directories[position].clone();
        let (open, kept, kept_at, forecast, free_copies, free_blocks) = Default::default();
        let handle = Self {
            index,
            position,
            directory,
            open,
            is_listed: false,
            kept,
            kept_at,
            forecast,
            free_copies,
            free_blocks,
        };
        (link, handle)
    }

    /// The thread's copy of a chunk, made if need be. It has no value that an import made invalid.
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        storage: &Storage,
        chunk: usize,
        thread: &mut ThreadState,
    ) -> CopyRef {
        self.drop_invalid(storage, thread);
        let entry = &self.directory[chunk];
        if let Some(copy) = entry.get() {
            if !copy.is_open.get() && copy.kept_at.get() != thread.imports.0 {
                Self::forget(storage, &copy, !copy.dirty.get(), &mut thread.outbox);
            }
            return copy;
        }
        let copy = storage.take(&mut self.free_copies, |spare| &mut spare.copies);
        debug_assert_eq!(copy.valid() | copy.dirty.get(), 0);
        copy.use_inline();
        copy.chunk.set(chunk as u32);
        entry.set(Some(copy));
        copy
    }

    /// Whether the thread is likely to write the next chunk that it opens, and to use much of it.
    /// The best guess is that it will do as it did with the last.
    #[inline(always)]
    pub(super) fn forecast(&self) -> (bool, bool) {
        let Some(last) = self.open.last() else { return self.forecast };
        let has_eight_in_a_row = |set: u64| [1, 2, 4].iter().fold(set, |it, by| it & it >> by) != 0;
        (last.dirty.get() != 0, has_eight_in_a_row(last.touched.get()))
    }

    /// Gives a copy room for these elements. One that is `only_read` may share the master's.
    #[inline(always)]
    pub(super) fn make_room(
        &mut self,
        storage: &Storage,
        copy: &ChunkCopy,
        elements: ElementMask,
        only_read: bool,
    ) {
        let needed = copy.valid() | elements;
        let has_room = match copy.backing() {
            Backing::Inline => {
                // They were for its one element, which may now be another.
                copy.drop_grants();
                needed & (needed - 1) == 0
            }
            Backing::Master => only_read,
            Backing::Block => true,
        };
        if !has_room {
            self.widen(storage, copy, only_read);
        }
    }

    #[inline(never)]
    fn widen(&mut self, storage: &Storage, copy: &ChunkCopy, only_read: bool) {
        let master = storage.master(copy.chunk.get() as usize);
        if only_read && self.open.len() > KEPT_CHUNKS {
            return copy.use_block(master, None);
        }
        let block = storage.take(&mut self.free_blocks, |spare| &mut spare.blocks);
        if copy.backing() == Backing::Master {
            copy_plain(master, &block, ElementMask::MAX);
        } else if let Some(offset) = set_bits(copy.valid()).next() {
            block[offset].set(copy.inline.get());
        }
        copy.inline.set(0);
        copy.use_block(&block, Some(block));
    }

    /// Ends the interval. Returns how many elements it wrote back, and queues other dirty chunks.
    #[inline]
    pub(super) fn close(
        &mut self,
        storage: &Storage,
        clock: &ThreadClock,
        writes_back: bool,
        thread: &mut ThreadState,
    ) -> usize {
        (self.forecast, self.is_listed) = (self.forecast(), false);
        let (mut written, mut open) = (0, std::mem::take(&mut self.open));
        let mut rest = &open[..];
        // Neighbours share a lock, which is taken once for them all.
        while let Some(first) = rest.first() {
            let first = first.chunk.get() as usize;
            let page = &mut *storage.page(first).lock();
            while let Some((&copy, later)) = rest.split_first()
                && let number = copy.chunk.get() as usize
                && storage.share_a_page(first, number)
            {
                rest = later;
                if let Some(soon) = later.get(LOOK_AHEAD) {
                    storage.prefetch_for(soon);
                }
                let mut page = page.chunk(number);
                storage.record_marks(&mut page, copy, clock, &mut thread.outbox);
                copy.close();
                if writes_back {
                    written += Self::store(storage, page.chunk, &copy, ElementMask::MAX, thread);
                }
                if copy.dirty.get() == 0 {
                    page.chunk.unlist(copy);
                    self.keep(storage, copy, later.len() < KEPT_CHUNKS, thread);
                } else {
                    copy.kept_at.set(thread.imports.0);
                    self.queue(&copy, thread);
                }
            }
        }
        open.clear();
        self.open = open;
        self.give_back(storage, 2 * KEPT_CHUNKS);
        written
    }

    #[inline(always)]
    pub(super) fn queue(&self, copy: &ChunkCopy, thread: &mut ThreadState) {
        if !copy.is_queued.get() {
            copy.is_queued.set(true);
            thread.dirty.push(Unit::Chunk(self.index, copy.chunk.get() as usize));
        }
    }

    /// Writes back those of these elements of a queued chunk that are dirty, and returns their number.
    pub(super) fn write_back(
        &mut self,
        storage: &Storage,
        (number, elements): (usize, ElementMask),
        thread: &mut ThreadState,
    ) -> usize {
        let Some(copy) = self.directory[number].get().filter(|it| it.dirty.get() != 0) else {
            return 0;
        };
        self.drop_invalid(storage, thread);
        let page = &mut *storage.page(number).lock();
        let chunk = page.chunk(number).chunk;
        copy.disarm();
        let written = Self::store(storage, chunk, &copy, elements, thread);
        if copy.dirty.get() == 0 && !copy.is_open.get() {
            chunk.unlist(copy);
            self.keep(storage, copy, copy.kept_at.get() == thread.imports.0, thread);
            self.give_back(storage, 2 * KEPT_CHUNKS);
        }
        written
    }

    /// Gives every copy up. None may be open or dirty.
    pub(super) fn leave(mut self, storage: &Storage, outbox: &mut Outbox) {
        self.evict(storage, 0, outbox);
        debug_assert!(self.open.is_empty());
        self.give_back(storage, 0);
        storage.spare.lock().vacant.push(self.position);
    }

    /// Copies dirty elements to the master copy, under the page's lock.
    #[inline(always)]
    fn store(
        storage: &Storage,
        chunk: &mut Chunk,
        copy: &ChunkCopy,
        elements: ElementMask,
        ThreadState { outbox, .. }: &mut ThreadState,
    ) -> usize {
        let (number, elements) = (copy.chunk.get() as usize, elements & copy.dirty.get());
        if elements == 0 {
            return 0;
        }
        debug_assert!(copy.backing() != Backing::Master);
        copy.dirty.remove(elements);
        copy.is_queued.set(copy.is_queued.get() && copy.dirty.get() != 0);
        if copy.version.get() == chunk.version.0 {
            copy.version.set(chunk.version.0 + 1);
        }
        chunk.version.0 += 1;
        let master = storage.master(number);
        if storage.kind.is_boxed() || outbox.tracing {
            for offset in set_bits(elements) {
                storage.store(&master[offset], Some(storage.load(copy.slot(offset))), outbox);
                if outbox.tracing {
                    outbox.transfer(Movement::Store, storage.name(number, offset), chunk.version);
                }
            }
            return elements.count_ones() as usize;
        }
        match copy.block() {
            Some(block) => copy_plain(&block, master, elements),
            None => (master[elements.trailing_zeros() as usize].set(copy.inline.get()), 1).1,
        }
    }

    /// Keeps the values of a copy that has become clean and closed, if they are `worth` it.
    #[inline(always)]
    fn keep(&mut self, storage: &Storage, copy: CopyRef, worth: bool, thread: &mut ThreadState) {
        let outbox = &mut thread.outbox;
        if !worth || copy.backing() == Backing::Master {
            Self::forget(storage, &copy, ElementMask::MAX, outbox);
            if !copy.is_kept.get() {
                self.release(copy);
            }
            return;
        }
        copy.kept_at.set(thread.imports.0);
        if !copy.is_kept.get() {
            copy.is_kept.set(true);
            self.kept.push_back(copy);
            self.evict(storage, KEPT_CHUNKS, outbox);
        }
    }

    #[inline(always)]
    fn drop_invalid(&mut self, storage: &Storage, thread: &mut ThreadState) {
        if std::mem::replace(&mut self.kept_at, thread.imports) != thread.imports {
            self.evict(storage, 0, &mut thread.outbox);
        }
    }

    /// Gives up the oldest kept copies, until so many are left.
    #[inline(always)]
    fn evict(&mut self, storage: &Storage, left: usize, outbox: &mut Outbox) {
        while self.kept.len() > left
            && let Some(copy) = self.kept.pop_front()
        {
            copy.is_kept.set(false);
            if !copy.is_open.get() && copy.dirty.get() == 0 {
                Self::forget(storage, &copy, ElementMask::MAX, outbox);
                self.release(copy);
            }
        }
    }

    /// Drops the kept values of these elements, which must be clean.
    #[inline(always)]
    fn forget(storage: &Storage, copy: &ChunkCopy, elements: ElementMask, outbox: &mut Outbox) {
        if storage.kind.is_boxed() {
            let forgotten = set_bits(copy.kept.get() & elements);
            forgotten.for_each(|offset| storage.store(copy.slot(offset), None, outbox));
        }
        copy.kept.remove(elements);
    }

    #[inline(always)]
    fn release(&mut self, copy: CopyRef) {
        let entry = &self.directory[copy.chunk.get() as usize];
        debug_assert!(entry.get() == Some(copy) && !copy.is_open.get() && copy.dirty.get() == 0);
        entry.set(None);
        if let Some(block) = copy.block() {
            self.free_blocks.push(block);
        }
        self.free_copies.push(copy);
    }

    /// Lets other threads have what is free, if there is more than `most`.
    #[inline(always)]
    fn give_back(&mut self, storage: &Storage, most: usize) {
        if self.free_copies.len() > most || self.free_blocks.len() > most {
            let spare = &mut *storage.spare.lock();
            spare.copies.give_back(&mut self.free_copies, most / 2);
            spare.blocks.give_back(&mut self.free_blocks, most / 2);
        }
    }
}
