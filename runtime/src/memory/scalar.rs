//! A single shared value, and the way to its working copies.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use workmem_detector::{ObjectId, VariableLabel};

use super::fast_copy::{FastCopy, Lent, Loan, NO_COPY};
use super::holdings::HoldingIndex;
use super::scalar_master::{CopyIndex, Master};
use super::seats::Seats;
use super::value::{self, Kind, Storable};
use super::{Accessor, Latch, Ordinary, Outbox, Stamp, Value, Variable, WorkingMemory};
use crate::identity::unique_numbers;

const ALIVE: &str = "a scalar has its master copy until it is dropped";

/// What a scalar shares with the threads that have working copies of it.
struct State {
    id: ObjectId,
    kind: &'static Kind,
    dropped: AtomicBool,
    master: Latch<Option<Master>>,
}

/// A thread's reference to its working copy of a scalar.
pub(super) struct ScalarHolding {
    state: Arc<State>,
    index: CopyIndex,
    /// Valid until the scalar is dropped.
    fast: NonNull<FastCopy>,
}

// SAFETY: the pointer acts as a `&FastCopy`, which is `Sync`.
unsafe impl Send for ScalarHolding {}

impl ScalarHolding {
    pub(super) fn is_alive(&self) -> bool {
        !self.state.dropped.load(Relaxed)
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.state.master.lock().as_ref().is_some_and(|master| master.is_dirty(self.index))
    }

    #[inline]
    pub(super) fn write_back(&self, keep_previous: bool, outbox: &mut Outbox) -> bool {
        let Some(master) = &mut *self.state.master.lock() else { return false };
        master.write_back(self.index, keep_previous, outbox)
    }

    pub(super) fn leave(self, outbox: &mut Outbox) {
        if let Some(master) = &mut *self.state.master.lock() {
            master.remove_copy(self.index, outbox);
        }
    }
}

/// A scalar, without its type.
#[repr(C)]
pub(crate) struct Untyped {
    seats: Seats<FastCopy, 4>,
    /// Made on first use, since a `const fn` cannot allocate.
    state: OnceLock<Arc<State>>,
}

impl Untyped {
    /// `id` must be that of no other scalar.
    pub(super) fn with_master(id: ObjectId, master: Master) -> Self {
        Self { seats: Seats::all_at(&raw const NO_COPY), state: State::new(id, master).into() }
    }

    /// What a thread would read if nothing were loaded first. This is not an access.
    pub(crate) fn peek(&self, memory: &WorkingMemory) -> Value {
        let state = self.state();
        let copy = memory.scalars.find(state.id).map(|(_, holding)| holding.index);
        state.master.lock().as_ref().expect(ALIVE).peek(copy, memory.imports)
    }

    #[inline]
    fn state(&self) -> &Arc<State> {
        self.state.get().expect("`Scalar::checked` has made the state")
    }

    #[inline(always)]
    fn seated(&self, stamp: Stamp) -> &FastCopy {
        // SAFETY: seats point to `NO_COPY`, or to copies that last until this is dropped.
        unsafe { &*self.seats.guess(stamp) }
    }

    fast_path! {
        pub(super) fn read_plain(&self) -> Option<u64> {
            let stamp = Stamp::current();
            self.seated(stamp).read(stamp, false)
        }
    }

    fast_path! {
        /// # Safety
        /// If the variable's type is plain, `word` is that of a value of the type.
        pub(super) unsafe fn write_plain(&self, word: MaybeUninit<u64>) -> bool {
            let stamp = Stamp::current();
            // SAFETY: the caller's promise.
            unsafe { self.seated(stamp).write_plain(stamp, word) }
        }
    }

    fast_path! {
        fn lend_boxed(&self) -> Option<Loan<'_>> {
            let stamp = Stamp::current();
            self.seated(stamp).lend(stamp)
        }
    }

    fast_path! {
        fn first_read(&self, by: Ordinary<'_>) -> Option<u64> {
            // SAFETY: nothing is assigned.
            unsafe { self.first_touch(None, by) }
        }
    }

    fast_path! {
        /// # Safety
        /// As for [`Self::write_plain`].
        unsafe fn first_write(&self, word: MaybeUninit<u64>, by: Ordinary<'_>) -> bool {
            // SAFETY: the caller's promise.
            unsafe { self.first_touch(Some(word), by) }.is_some()
        }
    }

    /// [`Master::try_ordinary`], for a thread that has a working copy.
    #[inline(always)]
    unsafe fn first_touch(&self, word: Option<MaybeUninit<u64>>, by: Ordinary<'_>) -> Option<u64> {
        let (state, seated) = (self.state.get()?, self.seated(by.memory.stamp));
        let mut at = seated.holding();
        let is_mine = |holding: &&ScalarHolding| {
            Arc::ptr_eq(&holding.state, state) && holding.fast == NonNull::from(seated)
        };
        let index;
        match by.memory.scalars.get(at).filter(is_mine) {
            Some(holding) => index = holding.index,
            None => (at, index) = self.retake_seat(by.memory)?,
        }
        // SAFETY: the caller's promise.
        unsafe { state.master.lock().as_mut()?.try_ordinary((at, index), word, by) }
    }

    /// Declines if the copy is armed: see [`Self::read`].
    #[inline(never)]
    fn retake_seat(&self, memory: &WorkingMemory) -> Option<(HoldingIndex, CopyIndex)> {
        let (at, holding) = memory.scalars.find(self.state().id)?;
        // SAFETY: ids are never reused, so the copy is one of this scalar's.
        let copy = unsafe { holding.fast.as_ref() };
        if copy.read(memory.stamp, self.state().kind.is_boxed()).is_some() {
            return None;
        }
        self.seats.take(memory.stamp, copy);
        Some((at, holding.index))
    }

    /// The thread's working copy, made if need be, and where the thread and the master list it.
    #[inline(always)]
    fn copy(&self, memory: &mut WorkingMemory) -> (&FastCopy, HoldingIndex, CopyIndex) {
        let mut at = self.seated(memory.stamp).holding();
        if memory.scalars.id_at(at) != Some(self.state().id) {
            at = self.find_or_add_holding(memory);
        }
        let holding = memory.scalars.get(at).expect("the thread has a working copy");
        // SAFETY: ids are never reused, so the copy is one of this scalar's.
        (unsafe { holding.fast.as_ref() }, at, holding.index)
    }

    #[inline(never)]
    fn find_or_add_holding(&self, memory: &mut WorkingMemory) -> HoldingIndex {
        let state = self.state();
        if let Some((at, _)) = memory.scalars.find(state.id) {
            return at;
        }
        memory.purge_if_grown();
        memory.scalars.insert(state.id, |at| {
            let (index, fast) =
                state.master.lock().as_mut().expect(ALIVE).add_copy(at, &mut memory.shelf);
            ScalarHolding { state: Arc::clone(state), index, fast }
        })
    }
}

impl Variable for Untyped {
    fn element_id(&self, _: usize) -> ObjectId {
        self.state().id
    }

    #[inline(always)]
    fn read(&self, _: usize, by: &mut Accessor<'_>) -> Value {
        let (state, stamp) = (self.state(), by.memory.stamp);
        let (copy, _, index) = self.copy(by.memory);
        // Another thread has the seat. Taking it back at each access would slow both down.
        if let Some(word) = copy.read(stamp, state.kind.is_boxed()) {
            // SAFETY: an armed copy has a value, which only this thread can replace.
            return unsafe { Value::copy_of_word(word, state.kind) };
        }
        self.seats.take(stamp, copy);
        state.master.lock().as_mut().expect(ALIVE).read(state.id, index, by)
    }

    #[inline(always)]
    fn write(&self, _: usize, value: Value, by: &mut Accessor<'_>) {
        let (state, stamp) = (self.state(), by.memory.stamp);
        value.assert_kind(state.kind);
        let (copy, holding, index) = self.copy(by.memory);
        // SAFETY: the word is that of a value of the variable's type.
        if unsafe { copy.write_plain(stamp, MaybeUninit::new(value.word())) } {
            return;
        }
        self.seats.take(stamp, copy);
        let repeat = copy.is_armed_for_writes(stamp, true);
        state.master.lock().as_mut().expect(ALIVE).write(holding, index, value, repeat, by);
    }
}

impl Drop for Untyped {
    fn drop(&mut self) {
        if let Some(state) = self.state.get() {
            state.dropped.store(true, Relaxed);
            let master = state.master.lock().take();
            drop(master);
        }
    }
}

/// A shared variable of one `T`.
pub(crate) struct Scalar<T> {
    untyped: Untyped,
    /// The value until first use.
    initial: Latch<Option<T>>,
    label: VariableLabel,
}

impl<T: Storable> Scalar<T> {
    pub(crate) const fn new(label: VariableLabel, value: T) -> Self {
        let untyped = Untyped { seats: Seats::all_at(&raw const NO_COPY), state: OnceLock::new() };
        Self { untyped, initial: Latch::new(Some(value)), label }
    }

    pub(crate) fn label(&self) -> &VariableLabel {
        &self.label
    }

    /// The value, if it is plain and this thread's copy is armed.
    #[inline(always)]
    pub(crate) fn try_get(&self) -> Option<T> {
        if T::MAY_BE_PLAIN
            && let Some(word) = self.untyped.read_plain()
        {
            // SAFETY: the stamp showed that the word is plain, and this variable holds only `T`s.
            return Some(unsafe { value::from_bits(word) });
        }
        None
    }

    /// The value, if it is boxed and this thread's copy is armed.
    #[inline(always)]
    pub(crate) fn try_lend(&self) -> Option<Lent<'_, T>> {
        // SAFETY: this variable holds only `T`s.
        Some(unsafe { self.untyped.lend_boxed()?.of_type() })
    }

    /// Assigns a copy of `value`, if it is plain and this thread's copy is armed.
    #[inline(always)]
    pub(crate) fn try_set(&self, value: &T) -> bool {
        // SAFETY: the word is that of a `T`.
        T::MAY_BE_PLAIN && unsafe { self.untyped.write_plain(value::bits_of(value)) }
    }

    /// Assigns `value` and leaves the old one there, if it is boxed and the copy is armed.
    #[inline(always)]
    pub(crate) fn try_swap(&self, value: &mut T) -> bool {
        let stamp = Stamp::current();
        // SAFETY: this variable holds only `T`s.
        unsafe { self.untyped.seated(stamp).swap_boxed(stamp, value) }
    }

    /// The value, if it is plain and this is an ordinary first touch for the thread.
    #[inline(always)]
    pub(crate) fn try_first_get(&self, by: Ordinary<'_>) -> Option<T> {
        // SAFETY: a word comes back only if it is plain, and this variable holds only `T`s.
        self.untyped.first_read(by).map(|word| unsafe { value::from_bits(word) })
    }

    /// Assigns a copy of `value`, if it is plain and this is an ordinary first touch for the thread.
    #[inline(always)]
    pub(crate) fn try_first_set(&self, value: &T, by: Ordinary<'_>) -> bool {
        // SAFETY: the word is that of a `T`.
        unsafe { self.untyped.first_write(value::bits_of(value), by) }
    }

    /// The way in when the fast path declines.
    #[inline]
    pub(crate) fn checked(&self) -> &Untyped {
        self.state();
        &self.untyped
    }

    /// The value last assigned, by whichever thread.
    pub(crate) fn into_latest(self) -> Value {
        self.state().master.lock().as_ref().expect(ALIVE).latest()
    }

    #[inline]
    fn state(&self) -> &State {
        self.untyped.state.get_or_init(|| {
            let value = Value::new(self.initial.lock().take().expect("the state is made once"));
            State::new(ObjectId(unique_numbers(1)), Master::new(self.label, value))
        })
    }
}

impl State {
    fn new(id: ObjectId, master: Master) -> Arc<Self> {
        let (kind, master) = (master.kind(), Latch::new(Some(master)));
        Arc::new(Self { id, kind, dropped: AtomicBool::new(false), master })
    }
}
