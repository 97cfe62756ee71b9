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

/// How often in a row a thread may miss the latest store with one value, and with any.
/// C++20 says that a store becomes visible in finite time, and loops rely on it.
const MISSES_PER_VALUE: usize = 3;
const MISSES: usize = 16;

/// Who made a store, and where.
#[derive(Clone, Copy)]
pub(crate) struct Writer {
    pub(crate) thread: ThreadKey,
    pub(crate) site: AnySite,
}

pub(super) struct Store {
    pub(super) bits: u64,
    pub(super) sequence: SyncClock,
    /// The value that an atomic had when it was first met has none.
    pub(super) writer: Option<Writer>,
    /// Whether it read the store before it, so that nothing can come between the two.
    is_update: bool,
    seen_in: SmallVec<[Epoch; 2]>,
    /// The first `SeqCst` operation that wrote or read it.
    seen_at: Option<Rank>,
}

impl Store {
    pub(super) fn initial(bits: u64, sequence: SyncClock) -> Self {
        let seen_in = SmallVec::new();
        Self { bits, sequence, writer: None, is_update: false, seen_in, seen_at: None }
    }

    pub(super) fn new(bits: u64, sequence: SyncClock, writer: Writer, is_update: bool) -> Self {
        Self { writer: Some(writer), is_update, ..Self::initial(bits, sequence) }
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
pub(super) struct StaleAccess {
    pub(super) thread: ThreadKey,
    pub(super) bits: u64,
    pub(super) site: AnySite,
    /// How often the thread had yielded.
    pub(super) yields: u32,
}

/// Each thread's stale accesses to one atomic, since it last met the latest store.
#[derive(Default)]
pub(super) struct StaleAccesses(Vec<StaleAccess>);

impl StaleAccesses {
    /// A thread that has yielded and come round to the same operation is waiting for a change.
    pub(super) fn allows(&self, next: StaleAccess) -> bool {
        let earlier = self.0.iter().filter(|access| access.thread == next.thread);
        let mut alike = earlier.clone().filter(|access| access.bits == next.bits);
        earlier.count() < MISSES
            && alike.clone().count() < MISSES_PER_VALUE
            && !alike.any(|access| access.site == next.site && access.yields != next.yields)
    }

    pub(super) fn note(&mut self, access: StaleAccess, is_stale: bool) {
        if is_stale {
            self.0.push(access);
        } else {
            self.0.retain(|earlier| earlier.thread != access.thread);
        }
    }
}

pub(super) struct Stores {
    /// Never empty.
    pub(super) all: Vec<Store>,
    pub(super) stale: StaleAccesses,
}

impl Stores {
    pub(super) fn new(first: Store) -> Self {
        Self { all: vec![first], stale: StaleAccesses::default() }
    }

    pub(super) fn last_place(&self) -> usize {
        self.all.len() - 1
    }

    pub(super) fn keep_only_latest(&mut self) {
        self.all.drain(..self.last_place());
    }

    pub(super) fn latest(&self) -> &Store {
        &self.all[self.last_place()]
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

    pub(super) fn insert_after(&mut self, place: usize, store: Store) {
        self.all.insert(place + 1, store);
        if self.all.len() > STORES_KEPT {
            self.all.remove(0);
        }
    }
}
