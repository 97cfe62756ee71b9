//! An array, and the ways to its working copies.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::Arc;
use std::{iter, mem};

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{ObjectId, Site, ThreadClock, VariableLabel};

use super::access::Locked;
use super::arena::AtomicRef;
use super::copies::ArrayCopies;
use super::copy::PageCopy;
use super::grant;
use super::storage::Storage;
use crate::memory::accessor::{Accessor, ThreadState};
use crate::memory::inline_cache::InlineCache;
use crate::memory::rules;
use crate::memory::stamp::Stamp;
use crate::memory::value::{self, Kind, Storable, Value};

/// An array, without its type.
pub(crate) struct UntypedArray {
    len: usize,
    /// These two repeat what the storage knows, for the fast path.
    shift: u32,
    is_plain: bool,
    /// Each way is the start of one of the storage's directories.
    cache: InlineCache<AtomicRef<PageCopy>, { Stamp::WAYS }>,
    storage: Arc<Storage>,
}

impl UntypedArray {
    pub(in crate::memory) fn id(&self) -> ObjectId {
        self.storage.id
    }

    /// The current thread's copy of an element's page, if the element exists and the copy is armed.
    #[inline(always)]
    fn armed(&self, index: usize) -> Option<&PageCopy> {
        let stamp = Stamp::current();
        if index >= self.len {
            return None;
        }
        let directory = self.cache.guess(stamp);
        // SAFETY: a directory has an entry for each page, and the storage keeps it and its copies.
        let copy = unsafe { (*directory.add(index >> self.shift)).as_ptr().as_ref()? };
        if copy.is_armed(stamp) { Some(copy) } else { None }
    }

    fast_path! {
        fn read_plain(&self, index: usize, site: Site) -> Option<u64> {
            self.armed(index)?.read(index, site)
        }
    }

    fast_path! {
        fn write_plain(&self, index: usize, word: u64, site: Site) -> bool {
            let Some(copy) = self.armed(index) else { return false };
            copy.write(index, word, site)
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
        let is_granted = |copy: &PageCopy| {
            let masks = copy.masks(index);
            let done = if kind == Write { &masks.dirty } else { &masks.touched };
            done.has(index) || masks.grants[kind as usize].has(index)
        };
        if had_way || !self.armed(index).is_some_and(is_granted) {
            grant::request((&self.storage, handle), (kind, index), clock, thread);
        }
    }

    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        self.is_plain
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
        let storage = &*self.storage;
        let handle = copies.open(&self.storage, by.thread);
        let copy = handle.copy(storage, index, by.thread);
        let page = &mut *storage.page(&copy).lock();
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
        let (storage, number) = (&*self.storage, index >> self.shift);
        let _page = storage.page_at(number).lock();
        let own = copies.find(storage).and_then(|handle| handle.directory[number].get());
        let is_valid = |copy: &&PageCopy| {
            let is_recent = copy.is_open.get() || copy.kept_at.get() == thread.imports.0;
            copy.masks(index).touched.has(index) || is_recent && copy.masks(index).kept.has(index)
        };
        match own.as_deref().filter(is_valid) {
            Some(copy) => storage.load(copy.slot(index)),
            None => storage.load(&storage.master(number)[storage.offset(index)]),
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
        let (shift, is_plain) = (storage.shift, !storage.kind.is_boxed());
        let untyped = UntypedArray {
            len,
            shift,
            is_plain,
            cache: InlineCache::filled(directory.as_ptr()),
            storage,
        };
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
        T::MAY_BE_PLAIN
            && self.untyped.is_plain
            // SAFETY: the type is plain.
            && self.untyped.write_plain(index, unsafe { value::to_word(value) }, site)
    }

    /// The way to a checked access.
    #[inline]
    pub(crate) fn checked(&self) -> &UntypedArray {
        &self.untyped
    }
}
