//! Shared arrays. They are locked by pages of 64 lines, and checked by lines of 64 elements.
//!
//! [`page`] moves the values and [`claims`] finds the races, both under a page's lock. They open a
//! [`window`], through which a thread makes most of its accesses without it.
//!
//! That pays off only if threads use many elements between synchronizations. A small array of which
//! they keep using one or two, as under a lock for each, is [`split`] into scalars.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::{Arc, OnceLock};

use workmem_detector::{ObjectId, PAGE_LEN, Site, VariableLabel};

use super::seats::Seats;
use super::value::{self, Kind, Storable};
use super::{Accessor, Stamp, UntypedScalar, Value, Variable, WorkingMemory};

mod arena;
mod claim;
mod claims;
mod lanes;
mod masks;
mod page;
mod page_copy;
mod split;
mod state;
mod window;
mod words;

use arena::Part;
use page::Page;
use split::Due;
pub(super) use state::ArrayHolding;
use state::{PageAddress, State, View};
use window::Window;
use words::Words;

const ALIVE: &str = "an array has its pages until it is dropped";

/// An array, without its type.
pub(crate) struct Untyped {
    len: usize,
    seats: Seats<Window, { Stamp::SEATS }>,
    state: Arc<State>,
    /// Set under the lock of its only page, which is never accessed again.
    scalars: OnceLock<Box<[UntypedScalar]>>,
}

impl Untyped {
    /// A window on the element's page that is likely to be the thread's, if the element exists.
    #[inline(always)]
    fn seated(&self, stamp: Stamp, index: usize) -> Option<&Window> {
        let view = self.seats.guess(stamp);
        if view.is_null() || index >= self.len {
            return None;
        }
        // SAFETY: seats point to this array's views, which have a window for each page.
        Some(unsafe { &*view.add(index / PAGE_LEN) })
    }

    fast_path! {
        fn read_plain(&self, index: usize, site: Site) -> Option<u64> {
            let stamp = Stamp::current();
            // SAFETY: `seated` has checked the index, and chosen the window by it.
            unsafe { self.seated(stamp, index)?.read(stamp, index, site) }
        }
    }

    fast_path! {
        /// # Safety
        /// If the array's type is plain, `word` is that of a value of the type.
        unsafe fn write_plain(&self, index: usize, word: MaybeUninit<u64>, site: Site) -> bool {
            let stamp = Stamp::current();
            let Some(window) = self.seated(stamp, index) else { return false };
            // SAFETY: as in `read_plain`, and the caller's promise.
            unsafe { window.write(stamp, index, word, site) }
        }
    }

    /// The thread's working copy of the element's page, and whether it had lost its seat.
    #[inline]
    fn locate(&self, index: usize, by: &mut Accessor<'_>) -> (PageAddress<'_>, bool) {
        let known = by.memory.arrays.find(self.state.id).map(|(_, holding)| holding.view());
        let view = known.unwrap_or_else(|| self.add_holding(by));
        // SAFETY: ids are never reused, so the view is one of this array's, which is borrowed.
        let address = unsafe { self.state.address(view, index / PAGE_LEN) };
        (address, self.seats.take(by.memory.stamp, view.windows.as_ptr()))
    }

    /// The element, if the array has been split.
    #[inline]
    fn scalar(&self, index: usize) -> Option<&UntypedScalar> {
        self.scalars.get()?.get(index)
    }

    /// Locks a page for an access, unless the array turns out to be split.
    #[inline]
    fn lock_whole<R>(
        &self,
        at: PageAddress<'_>,
        may_split: bool,
        mut access: impl FnMut(&mut Page) -> R,
    ) -> Option<R> {
        let mut attempt = |page: &mut Page| {
            match if may_split { page.split_due(at.window) } else { Due::No } {
                Due::No => {}
                Due::Soon => return Continue(()),
                Due::Now => _ = self.scalars.get_or_init(|| split::into_scalars(&self.state, page)),
            }
            Break(self.scalars.get().is_none().then(|| access(page)))
        };
        loop {
            match self.state.with_page(at.number, &mut attempt).expect(ALIVE) {
                Break(result) => return result,
                Continue(()) => std::thread::yield_now(),
            }
        }
    }

    #[cold]
    fn add_holding(&self, by: &mut Accessor<'_>) -> View {
        by.memory.purge_if_grown();
        let arrays = &mut by.memory.arrays;
        let at = arrays.insert(self.state.id, |at| ArrayHolding::new(&self.state, at, by.clock));
        arrays.get(at).expect("it has just been inserted").view()
    }
}

impl Variable for Untyped {
    fn element_id(&self, index: usize) -> ObjectId {
        ObjectId(self.state.id.0 + index as u64)
    }

    fn read(&self, index: usize, by: &mut Accessor<'_>) -> Value {
        if let Some(scalar) = self.scalar(index) {
            return scalar.read(0, by);
        }
        let (at, was_unseated) = self.locate(index, by);
        if was_unseated && let Some(word) = self.read_plain(index, by.site) {
            // SAFETY: only plain values take the fast path.
            return unsafe { Value::from_word(word, self.state.kind) };
        }
        self.lock_whole(at, by.may_arm, |page| page.read(at, index % PAGE_LEN, by))
            .unwrap_or_else(|| self.read(index, by))
    }

    fn write(&self, index: usize, value: Value, by: &mut Accessor<'_>) {
        if let Some(scalar) = self.scalar(index) {
            return scalar.write(0, value, by);
        }
        value.assert_kind(self.state.kind);
        let (at, was_unseated) = self.locate(index, by);
        let word = MaybeUninit::new(value.word());
        // SAFETY: the word is that of a value of the array's type.
        if was_unseated && unsafe { self.write_plain(index, word, by.site) } {
            return;
        }
        let mut value = Some(value);
        self.lock_whole(at, by.may_arm, |page| {
            value.take().map(|value| page.write(at, index % PAGE_LEN, value, by))
        });
        if let Some(value) = value {
            self.write(index, value, by);
        }
    }
}

impl Drop for Untyped {
    fn drop(&mut self) {
        self.state.clear();
    }
}

/// A shared array of `T`s.
pub(crate) struct Array<T> {
    untyped: Untyped,
    /// Invariant, since words are only ever read as the very type that they were made from.
    element: PhantomData<fn(T) -> T>,
}

impl<T: Storable> Array<T> {
    pub(crate) fn filled(label: VariableLabel, len: usize, value: T) -> Self {
        let value = Value::new(value);
        Self::of_pages(label, value.kind(), len, |part, len| Words::filled(part, len, &value))
    }

    pub(crate) fn from_vec(label: VariableLabel, values: Vec<T>) -> Self {
        let (kind, len) = (Kind::of::<T>(), values.len());
        let mut values = values.into_iter().map(Value::new);
        Self::of_pages(label, kind, len, |part, len| {
            Words::collect(part, values.by_ref().take(len), kind)
        })
    }

    fn of_pages(
        label: VariableLabel,
        kind: &'static Kind,
        len: usize,
        words: impl FnMut(Part, usize) -> Words,
    ) -> Self {
        let state = Arc::new(State::new(label, kind, len, words));
        let (seats, scalars) = (Seats::all_at(std::ptr::null()), OnceLock::new());
        Self { untyped: Untyped { len, seats, state, scalars }, element: PhantomData }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.untyped.len
    }

    pub(crate) fn label(&self) -> &VariableLabel {
        &self.untyped.state.label
    }

    /// An element, if it is plain and needs no lock.
    #[inline(always)]
    pub(crate) fn try_get(&self, index: usize, site: Site) -> Option<T> {
        if T::MAY_BE_PLAIN
            && let Some(word) = self.untyped.read_plain(index, site)
        {
            // SAFETY: the stamp showed that the word is plain, and this array holds only `T`s.
            return Some(unsafe { value::from_bits(word) });
        }
        None
    }

    /// Assigns a copy of `value`, if it is plain and the element needs no lock.
    #[inline(always)]
    pub(crate) fn try_set(&self, index: usize, value: &T, site: Site) -> bool {
        // SAFETY: the word is that of a `T`.
        T::MAY_BE_PLAIN && unsafe { self.untyped.write_plain(index, value::bits_of(value), site) }
    }

    /// [`Self::try_get`], for an array that has been split.
    #[inline]
    pub(crate) fn try_get_scalar(&self, index: usize) -> Option<T> {
        let word = self.untyped.scalar(index)?.read_plain()?;
        // SAFETY: the stamp showed that the word is plain, and this array holds only `T`s.
        Some(unsafe { value::from_bits(word) })
    }

    /// [`Self::try_set`], for an array that has been split.
    #[inline]
    pub(crate) fn try_set_scalar(&self, index: usize, value: &T) -> bool {
        let Some(scalar) = self.untyped.scalar(index) else { return false };
        // SAFETY: the word is that of a `T`.
        unsafe { scalar.write_plain(value::bits_of(value)) }
    }

    /// The way in when the fast path declines.
    #[inline]
    pub(crate) fn checked(&self) -> &Untyped {
        &self.untyped
    }

    /// What a thread would read if nothing were loaded first. This is not an access.
    pub(crate) fn peek(&self, index: usize, memory: &WorkingMemory) -> Value {
        let (state, number) = (&self.untyped.state, index / PAGE_LEN);
        let view = memory.arrays.find(state.id).map(|(_, holding)| holding.view());
        // SAFETY: ids are never reused, so the view is one of this array's, which is borrowed.
        let window = view.map(|view| unsafe { state.address(view, number) }.window);
        let peek = |page: &mut Page| match self.untyped.scalar(index) {
            Some(scalar) => scalar.peek(memory),
            None => page.peek(window, index % PAGE_LEN, memory.imports),
        };
        state.with_page(number, peek).expect(ALIVE)
    }
}
