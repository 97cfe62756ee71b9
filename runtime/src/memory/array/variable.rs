//! An array, and the ways to its working copies.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::Arc;
use std::{iter, mem};

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ObjectId, Site, ThreadClock, VariableLabel};

use super::access::Locked;
use super::arena::AtomicRef;
use super::copies::ArrayCopies;
use super::copy::ChunkCopy;
use super::grant;
use super::page::CopyRef;
use super::storage::Storage;
use crate::memory::accessor::{Accessor, ThreadState};
use crate::memory::inline_cache::InlineCache;
use crate::memory::relaxed::RelaxedU64;
use crate::memory::rules;
use crate::memory::stamp::Stamp;
use crate::memory::value::{self, Kind, Storable, Value};

/// An array, without its type.
pub(crate) struct UntypedArray {
    len: usize,
    /// Each way is the start of one of the storage's directories.
    cache: InlineCache<AtomicRef<ChunkCopy>, { Stamp::WAYS }>,
    storage: Arc<Storage>,
}

impl UntypedArray {
    pub(in crate::memory) fn id(&self) -> ObjectId {
        self.storage.id
    }

    /// The slot of an element, if it is plain and the access is a repeat or granted.
    #[inline(always)]
    fn try_access(&self, kind: AccessKind, index: usize, site: Site) -> Option<&RelaxedU64> {
        let stamp = Stamp::current();
        let directory = self.cache.guess(stamp);
        if index >= self.len {
            return None;
        }
        // SAFETY: a directory has an entry for each chunk, and the storage keeps it and its copies.
        let copy = unsafe { (*directory.add(index / CHUNK_LEN)).as_ptr().as_ref()? };
        copy.try_access(kind, index, stamp, site)
    }

    fast_path! {
        fn read_plain(&self, index: usize, site: Site) -> Option<u64> {
            Some(self.try_access(Read, index, site)?.get())
        }
    }

    fast_path! {
        fn slot_to_write(&self, index: usize, site: Site) -> Option<&RelaxedU64> {
            self.try_access(Write, index, site)
        }
    }

    /// Asks for a grant, with which the fast path is likely to succeed. The index must be in bounds.
    #[inline(always)]
    pub(crate) fn request_grant(
        &self,
        (kind, index): (AccessKind, usize),
        copies: &mut ArrayCopies,
        clock: &mut ThreadClock,
        thread: &mut ThreadState,
    ) {
        let handle = copies.open(&self.storage, thread);
        // If another thread had the way, that may be all that was wrong.
        let had_way = !self.cache.insert(thread.stamp, handle.directory.as_ptr());
        let is_granted = |copy: CopyRef| copy.is_granted(kind, index, thread.stamp);
        if had_way || !handle.directory[index / CHUNK_LEN].get().is_some_and(is_granted) {
            grant::request((&self.storage, handle), (kind, index), clock, thread);
        }
    }

    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        !self.storage.kind.is_boxed()
    }

    /// Calls `access` with the element locked.
    #[inline(always)]
    fn lock<R>(
        &self,
        (kind, index): (AccessKind, usize),
        copies: &mut ArrayCopies,
        by: &mut Accessor<'_>,
        access: impl FnOnce(&mut Locked<'_>, &mut Accessor<'_>) -> R,
    ) -> R {
        let (storage, chunk) = (&*self.storage, index / CHUNK_LEN);
        let handle = copies.open(&self.storage, by.thread);
        let copy = handle.copy(storage, chunk, by.thread);
        let page = &mut *storage.page(chunk).lock();
        access(&mut Locked::new((storage, page), (handle, copy), (kind, index), by), by)
    }

    pub(in crate::memory) fn read_checked(
        &self,
        index: usize,
        copies: &mut ArrayCopies,
        by: &mut Accessor<'_>,
    ) -> Value {
        self.lock((Read, index), copies, by, |element, by| rules::read(element, by))
    }

    pub(in crate::memory) fn write_checked(
        &self,
        index: usize,
        value: Value,
        copies: &mut ArrayCopies,
        by: &mut Accessor<'_>,
    ) {
        self.lock((Write, index), copies, by, |element, by| rules::write(element, value, by));
    }

    pub(in crate::memory) fn peek_at(
        &self,
        index: usize,
        copies: &mut ArrayCopies,
        thread: &ThreadState,
    ) -> Value {
        let (storage, chunk, offset) = (&*self.storage, index / CHUNK_LEN, index % CHUNK_LEN);
        let _page = storage.page(chunk).lock();
        let own = copies.find(storage).and_then(|handle| handle.directory[chunk].get());
        let is_valid = |copy: &ChunkCopy| {
            copy.dirty.has(offset)
                || (copy.is_open.get() || copy.kept_at.get() == thread.imports.0)
                    && copy.valid() >> offset & 1 != 0
        };
        match own.as_deref().filter(|copy| is_valid(copy)) {
            Some(copy) => storage.load(copy.slot(offset)),
            None => storage.load(&storage.master(chunk)[offset]),
        }
    }
}

impl Drop for UntypedArray {
    fn drop(&mut self) {
        let directories = mem::take(&mut self.storage.spare.lock().directories);
        directories.iter().for_each(|(_, link)| *link.lock() = None);
    }
}

/// A shared array of `T`s. Its slots hold nothing else.
pub(crate) struct Array<T> {
    untyped: UntypedArray,
    /// Invariant, since words are only ever read as the very type that they were made from.
    element: PhantomData<fn(T) -> T>,
}

impl<T: Storable> Array<T> {
    pub(crate) fn filled(label: VariableLabel, len: usize, value: T) -> Self {
        let value = Value::new(value);
        Self::new(
            label,
            len,
            iter::repeat_n(&value, if value.word() == 0 { 0 } else { len }).cloned(),
        )
    }

    pub(crate) fn from_vec(label: VariableLabel, values: Vec<T>) -> Self {
        Self::new(label, values.len(), values.into_iter().map(Value::new))
    }

    fn new(label: VariableLabel, len: usize, values: impl Iterator<Item = Value>) -> Self {
        let storage = Arc::new(Storage::new(label, Kind::of::<T>(), len, values));
        let directory = storage.add_directory(&mut storage.spare.lock());
        let untyped = UntypedArray { len, cache: InlineCache::filled(directory.as_ptr()), storage };
        Self { untyped, element: PhantomData }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.untyped.len
    }

    pub(crate) fn label(&self) -> &VariableLabel {
        &self.untyped.storage.label
    }

    /// An element, if it is plain and needs no lock.
    #[inline(always)]
    pub(crate) fn try_get(&self, index: usize, site: Site) -> Option<T> {
        if T::MAY_BE_PLAIN
            && let Some(word) = self.untyped.read_plain(index, site)
        {
            // SAFETY: only copies of plain values are armed.
            return Some(unsafe { value::from_word(word) });
        }
        None
    }

    /// Assigns a copy of `value`, if it is plain and the element needs no lock.
    #[inline(always)]
    pub(crate) fn try_set(&self, index: usize, value: &T, site: Site) -> bool {
        if T::MAY_BE_PLAIN
            && let Some(slot) = self.untyped.slot_to_write(index, site)
        {
            // SAFETY: only copies of plain values are armed.
            value::store_word(slot, unsafe { value::to_word(value) });
            return true;
        }
        false
    }

    /// The way to a checked access.
    #[inline]
    pub(crate) fn checked(&self) -> &UntypedArray {
        &self.untyped
    }
}
