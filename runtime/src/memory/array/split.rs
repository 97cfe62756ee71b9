//! Turns a small array into scalars, each with a lock and a history of its own.
//!
//! Values and histories carry over, so no verdict changes. Clean working copies are loaded afresh.

use std::time::{Duration, Instant};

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

/// How long new claims are held up for a split. A busy page never empties by itself.
const DRAIN: Duration = Duration::from_millis(2);

/// Whether a page is to be split.
pub(super) enum Due {
    No,
    /// Once other threads have closed their claims and written back.
    Soon,
    Now,
}

/// Watches how a page is used.
pub(super) struct Habit {
    small_claims: usize,
    enough: usize,
    draining_since: Option<Instant>,
}

impl Habit {
    /// For the pages of an array of `len` plain values, unless it can never be split.
    pub(super) fn for_array(len: usize) -> Option<Self> {
        (len <= MAX_LEN).then(|| Self::after(len.max(HABIT)))
    }

    fn after(enough: usize) -> Self {
        Self { small_claims: 0, enough, draining_since: None }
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

    /// Whether to go on waiting for the page to empty. Its users may be blocked, so this gives up,
    /// and puts off the next try for twice as long.
    pub(super) fn keeps_waiting(&mut self) -> bool {
        let waits = self.draining_since.get_or_insert_with(Instant::now).elapsed() < DRAIN;
        if !waits {
            *self = Self::after(self.enough.saturating_mul(2));
        }
        waits
    }
}

/// `page` is the array's only one, and its split is [due](Due::Now).
#[cold]
pub(super) fn into_scalars(array: &State, page: &Page) -> Box<[UntypedScalar]> {
    let scalar = |(index, (value, history)): (u16, _)| {
        let master = Master::of_element((array.label, index), value, history);
        UntypedScalar::with_master(ObjectId(array.id.0 + u64::from(index)), master)
    };
    (0..).zip(page.elements()).map(scalar).collect()
}
