//! One thread's working memory: all its working copies, of scalars and of arrays.

use std::mem;

use rustc_hash::FxHashMap;
use workmem_detector::{ObjectId, PAGE_LEN, ThreadClock};

use super::accessor::{Accessor, Indices, Moment, ThreadState, Unit};
use super::array::{ArrayCopies, UntypedArray};
use super::outbox::{Garbage, Notices};
use super::scalar::{ScalarCopies, UntypedScalar};
use super::stamp::Stamp;
use super::value::Value;

/// The checked way to read and write a variable, whatever its type. A scalar ignores `index`.
pub(crate) trait Variable {
    /// Names the element for the scheduler.
    fn element_id(&self, index: usize) -> ObjectId;
    fn read(&self, index: usize, copies: &mut Copies, by: &mut Accessor<'_>) -> Value;
    fn write(&self, index: usize, value: Value, copies: &mut Copies, by: &mut Accessor<'_>);
    /// What a thread would read if nothing were loaded first. This is not an access.
    fn peek(&self, index: usize, memory: &mut WorkingMemory) -> Value;
}

macro_rules! variable {
    ($($variable:ty => $copies:ident),*) => {$(
        impl Variable for $variable {
            fn element_id(&self, index: usize) -> ObjectId {
                ObjectId(self.id().0 + index as u64)
            }

            #[inline(always)]
            fn read(&self, index: usize, copies: &mut Copies, by: &mut Accessor<'_>) -> Value {
                self.read_checked(index, &mut copies.$copies, by)
            }

            #[inline(always)]
            fn write(&self, index: usize, value: Value, copies: &mut Copies, by: &mut Accessor<'_>) {
                self.write_checked(index, value, &mut copies.$copies, by);
            }

            fn peek(&self, index: usize, memory: &mut WorkingMemory) -> Value {
                self.peek_at(index, &mut memory.copies.$copies, &memory.thread)
            }
        }
    )*};
}
variable!(UntypedScalar => scalars, UntypedArray => arrays);

/// A scalar, or an element of an array, that a thread has assigned.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    unit: Unit,
    variable: ObjectId,
    index: usize,
}

impl Place {
    pub(crate) fn element_id(self) -> ObjectId {
        ObjectId(self.variable.0 + self.index as u64)
    }
}

#[derive(Default)]
pub(crate) struct Copies {
    pub(crate) scalars: ScalarCopies,
    pub(crate) arrays: ArrayCopies,
}

pub(crate) struct WorkingMemory {
    pub(crate) thread: ThreadState,
    pub(crate) copies: Copies,
}

impl WorkingMemory {
    pub(crate) fn new(thread_number: u64, random_policy: bool) -> Self {
        Self { thread: ThreadState::new(thread_number, random_policy), copies: Copies::default() }
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.thread.stamp
    }

    /// Says whether the operations that follow are to list their transfers.
    #[inline]
    pub(crate) fn set_tracing(&mut self, tracing: bool) {
        self.thread.outbox.tracing = tracing;
    }

    #[inline]
    pub(crate) fn has_notices(&self) -> bool {
        self.thread.outbox.notices.is_some()
    }

    #[inline]
    pub(crate) fn take_notices(&mut self) -> Option<Box<Notices>> {
        self.thread.outbox.notices.take()
    }

    #[inline]
    pub(crate) fn take_garbage(&mut self) -> Garbage {
        mem::take(&mut self.thread.outbox.garbage)
    }

    /// Disarms every working copy of the current thread, at once.
    #[inline]
    pub(crate) fn renew_stamp(&mut self) {
        self.thread.stamp = self.thread.stamp.next();
        Stamp::make_current(Some(self.thread.stamp));
    }

    /// Makes every clean working copy invalid, once the stamp is renewed.
    #[inline]
    pub(crate) fn count_import(&mut self) {
        self.thread.imports.0 += 1;
        if let Some(moment) = &mut self.thread.imported_at {
            *moment = Moment::now();
        }
    }

    /// Whether [`Self::close_interval`] has anything to do.
    #[inline]
    pub(crate) fn has_open_interval(&self) -> bool {
        self.copies.scalars.any_open() || self.copies.arrays.any_open()
    }

    /// Only the whole truth once the interval is closed.
    #[inline]
    pub(crate) fn has_dirty(&self) -> bool {
        !self.thread.dirty.is_empty()
    }

    /// Whether the thread has no working copies.
    pub(crate) fn is_unused(&self) -> bool {
        self.copies.scalars.is_empty() && self.copies.arrays.is_empty()
    }

    /// Finishes the checks of the interval's accesses. Call it before `clock` changes.
    #[inline]
    pub(crate) fn close_interval(&mut self, clock: &ThreadClock) {
        self.close(clock, false);
    }

    /// Closes the interval and writes back all that is dirty, with one lock for both where one is
    /// needed. Returns how many scalars and elements it wrote back.
    #[inline]
    pub(crate) fn flush(&mut self, clock: &ThreadClock) -> usize {
        self.close(clock, true) + self.write_back_all()
    }

    #[inline(always)]
    fn close(&mut self, clock: &ThreadClock, writes_back: bool) -> usize {
        let Self { thread, copies: Copies { scalars, arrays } } = self;
        let mut written = 0;
        if scalars.any_open() {
            written += scalars.close(clock, writes_back, thread);
        }
        if arrays.any_open() {
            written += arrays.close(clock, writes_back, thread);
        }
        written
    }

    /// Writes back all that is known to be dirty, and returns how many scalars and elements that was.
    #[inline]
    pub(crate) fn write_back_all(&mut self) -> usize {
        let mut written = 0;
        for at in 0..self.thread.dirty.len() {
            written += self.write_back_unit(self.thread.dirty[at], None);
        }
        self.thread.dirty.clear();
        written
    }

    /// Every scalar and element that is known to be dirty. Replay tokens count on the order: that
    /// in which scalars and runs of [`PAGE_LEN`] elements were first assigned, and then by index.
    pub(crate) fn dirty_places(&mut self) -> Vec<Place> {
        let (mut places, mut ranks) = (Vec::new(), FxHashMap::default());
        let mut dirty = mem::take(&mut self.thread.dirty);
        dirty.retain(|&unit| {
            let Some((variable, indices)) = self.dirty_elements(unit).filter(|it| !it.1.is_empty())
            else {
                // This tells it that it is no longer queued.
                self.write_back_unit(unit, None);
                return false;
            };
            let rank = match unit {
                Unit::Scalar(_) => places.len(),
                Unit::Page(..) => {
                    *ranks.entry((variable, indices[0] / PAGE_LEN)).or_insert(places.len())
                }
            };
            places.extend(indices.into_iter().map(|index| (rank, Place { unit, variable, index })));
            true
        });
        self.thread.dirty = dirty;
        places.sort_by_key(|(rank, place)| (*rank, place.index));
        places.into_iter().map(|(_, place)| place).collect()
    }

    /// Writes back one scalar or element, and returns 1 if it was still dirty.
    pub(crate) fn write_back(&mut self, Place { unit, variable, index }: Place) -> usize {
        // It may have been dropped since it was listed, and another have its position.
        if self.dirty_elements(unit).is_none_or(|(now_there, _)| now_there != variable) {
            return 0;
        }
        let written = self.write_back_unit(unit, Some(index));
        if self.dirty_elements(unit).is_none_or(|(_, indices)| indices.is_empty()) {
            self.thread.dirty.retain(|other| *other != unit);
        }
        written
    }

    fn dirty_elements(&mut self, unit: Unit) -> Option<(ObjectId, Indices)> {
        match unit {
            Unit::Scalar(at) => self.copies.scalars.dirty_elements(at),
            Unit::Page(at, page) => self.copies.arrays.dirty_elements(at, page),
        }
    }

    #[inline(always)]
    fn write_back_unit(&mut self, unit: Unit, only: Option<usize>) -> usize {
        let Self { thread, copies } = self;
        match unit {
            Unit::Scalar(at) => copies.scalars.write_back(at, thread),
            Unit::Page(at, page) => copies.arrays.write_back(at, (page, only), thread),
        }
    }

    /// Gives up every working copy. The thread must have flushed.
    pub(crate) fn leave(&mut self) {
        debug_assert!(!self.has_open_interval());
        self.copies.scalars.leave(&mut self.thread.outbox);
        self.copies.arrays.leave(&mut self.thread.outbox);
        self.renew_stamp();
    }
}
