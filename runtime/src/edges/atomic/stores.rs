//! The stores to one atomic in an explored schedule, in their modification order.
//!
//! An operation takes a place in that order: it reads the store there, or writes just after it, or
//! both. It may take any place from that of the newest store that it is bound to have *seen*: one
//! that was written or read by something that happens before it.

use smallvec::SmallVec;
use workmem_detector::{AnySite, Epoch, ThreadClock, ThreadKey};

use super::seq_cst::{Horizon, Rank};
use crate::edges::SyncClock;

/// An operation can go behind at most this many stores.
const STORES_KEPT: usize = 32;

/// How often in a row a thread may lag behind the latest store with one value, and with any.
/// C++20 says that a store becomes visible in finite time, and loops rely on it.
const LAGS_PER_VALUE: usize = 3;
const LAGS: usize = 16;

pub(super) struct Store {
    pub(super) bits: u64,
    pub(super) sequence: SyncClock,
    /// Whether it read the store before it, so that nothing can come between the two.
    is_update: bool,
    seen_in: SmallVec<[Epoch; 2]>,
    /// The first `SeqCst` operation that wrote or read it.
    seen_at: Option<Rank>,
}

impl Store {
    pub(super) fn new(bits: u64, sequence: SyncClock, is_update: bool) -> Self {
        Self { bits, sequence, is_update, seen_in: SmallVec::new(), seen_at: None }
    }

    pub(super) fn note_seen(&mut self, clock: &ThreadClock, epoch: Epoch, rank: Option<Rank>) {
        if !self.seen_in.iter().any(|earlier| clock.covers(*earlier)) {
            self.seen_in.push(epoch);
        }
        self.seen_at = self.seen_at.or(rank);
    }

    fn binds(&self, clock: &ThreadClock, horizon: Option<&Horizon>) -> bool {
        let is_fenced = |epoch| horizon.is_some_and(|horizon| horizon.fenced.covers(epoch));
        self.seen_in.iter().any(|epoch| clock.covers(*epoch) || is_fenced(*epoch))
            || self.seen_at.zip(horizon).is_some_and(|(rank, horizon)| rank <= horizon.rank)
    }
}

/// An operation that did not take the last place.
#[derive(Clone, Copy)]
pub(super) struct Lag {
    pub(super) thread: ThreadKey,
    pub(super) bits: u64,
    pub(super) site: AnySite,
    /// How often the thread had yielded.
    pub(super) yields: u32,
}

pub(super) struct Stores {
    /// Never empty.
    pub(super) all: Vec<Store>,
    /// Each thread's, since it last took the last place.
    lags: Vec<Lag>,
}

impl Stores {
    pub(super) fn new(first: Store) -> Self {
        Self { all: vec![first], lags: Vec::new() }
    }

    pub(super) fn last_place(&self) -> usize {
        self.all.len() - 1
    }

    /// The earliest place that the thread's next operation may take.
    pub(super) fn first_place(&self, clock: &ThreadClock, horizon: Option<&Horizon>) -> usize {
        self.all.iter().rposition(|store| store.binds(clock, horizon)).unwrap_or(0)
    }

    pub(super) fn has_room_after(&self, place: usize) -> bool {
        self.all.get(place + 1).is_none_or(|next| !next.is_update)
    }

    /// Whether a `SeqCst` read at `place` would rule out places for the next one.
    pub(super) fn is_beyond_seq_cst(&self, place: usize) -> bool {
        place > 0 && self.all[place..].iter().all(|store| store.seen_at.is_none())
    }

    /// A thread that has yielded and come round to the same operation is waiting for a change.
    pub(super) fn may_lag(&self, next: Lag) -> bool {
        let earlier = self.lags.iter().filter(|lag| lag.thread == next.thread);
        let mut alike = earlier.clone().filter(|lag| lag.bits == next.bits);
        earlier.count() < LAGS
            && alike.clone().count() < LAGS_PER_VALUE
            && !alike.any(|lag| lag.site == next.site && lag.yields != next.yields)
    }

    pub(super) fn note_place(&mut self, place: usize, lag: Lag) {
        if place == self.last_place() {
            self.lags.retain(|earlier| earlier.thread != lag.thread);
        } else {
            self.lags.push(lag);
        }
    }

    pub(super) fn insert_after(&mut self, place: usize, store: Store) {
        self.all.insert(place + 1, store);
        if self.all.len() > STORES_KEPT {
            self.all.remove(0);
        }
    }
}
