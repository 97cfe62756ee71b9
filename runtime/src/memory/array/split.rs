//! Turns a small array into scalars, each with a lock and a history of its own.
//!
//! Values and histories carry over, so no verdict changes. Clean working copies are loaded afresh.

use workmem_detector::ObjectId;

use super::claim::Claim;
use super::page::Page;
use super::state::State;
use crate::memory::UntypedScalar;
use crate::memory::scalar_master::Master;

/// A scalar takes some forty times the room of an element.
const MAX_LEN: usize = 1024;

/// The most elements that a claim can have, and cost more than the same accesses to scalars would.
const FEW_ELEMENTS: u32 = 4;

/// How many such claims in a row make a habit. A longer array takes one for each element, which
/// pays for splitting it.
const HABIT: usize = 64;

/// Watches how a page is used.
pub(super) struct Habit {
    small_claims: usize,
    enough: usize,
}

impl Habit {
    /// For the pages of an array of `len` plain values, unless it can never be split.
    pub(super) fn for_array(len: usize) -> Option<Self> {
        (len <= MAX_LEN).then(|| Self { small_claims: 0, enough: len.max(HABIT) })
    }

    #[inline]
    pub(super) fn note(&mut self, closed: &Claim) {
        let is_small = closed.has_at_most(FEW_ELEMENTS);
        self.small_claims = if is_small { self.small_claims.saturating_add(1) } else { 0 };
    }

    #[inline]
    pub(super) fn favors_scalars(&self) -> bool {
        self.small_claims >= self.enough
    }
}

/// `page` is the array's only one, and is [ready](Page::is_ready_to_split).
#[cold]
pub(super) fn into_scalars(array: &State, page: &Page) -> Box<[UntypedScalar]> {
    let scalar = |(index, (value, history)): (u16, _)| {
        let master = Master::of_element((array.label, index), value, history);
        UntypedScalar::with_master(ObjectId(array.id.0 + u64::from(index)), master)
    };
    (0..).zip(page.elements()).map(scalar).collect()
}
