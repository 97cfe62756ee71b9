//! The thread that makes an access, as a variable sees it.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use workmem_detector::{ObjectId, Site, ThreadClock};

use super::copy_table::CopyIndex;
use super::outbox::Outbox;
use super::stamp::Stamp;

/// A checked access that is about to be made.
pub(crate) struct Accessor<'a> {
    pub(crate) thread: &'a mut ThreadState,
    pub(crate) clock: &'a mut ThreadClock,
    pub(crate) site: Site,
    pub(crate) policy: Policy<'a>,
    /// Whether a scheduler must see every access. Real time then plays no part.
    pub(crate) exploring: bool,
    /// Whether later accesses may go unseen, as repeats or under a grant.
    pub(crate) may_arm: bool,
}

/// Which value a read gives when more than one is allowed.
pub(crate) enum Policy<'a> {
    /// The working copy's.
    Lazy,
    /// The master copy's.
    Eager,
    /// The one that this picks, given their number.
    Random(&'a mut dyn FnMut(usize) -> usize),
}

/// Orders write-backs and imports in real time, for `Cache::Random` alone.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment(u64);

impl Moment {
    pub(super) fn now() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, SeqCst))
    }
}

/// How many imports a thread has made. A clean value from an earlier count must be loaded again.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct ImportCount(pub(super) u64);

/// What is written back in one go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Scalar(CopyIndex),
    Page(CopyIndex, usize),
}

/// Some elements of a variable. A scalar has one, at index 0.
pub(super) type Indices = smallvec::SmallVec<[usize; 2]>;

/// The part of a thread's working memory that belongs to no one variable.
pub(crate) struct ThreadState {
    pub(super) stamp: Stamp,
    pub(super) imports: ImportCount,
    /// When the last import was, if the policy is `Random`.
    pub(super) imported_at: Option<Moment>,
    /// What is dirty, in the order first assigned. What was assigned under a grant is added only
    /// when its interval is closed.
    pub(super) dirty: Vec<Unit>,
    /// For each raced element that reads stale, how often it has, and since when.
    stale_reads: FxHashMap<ObjectId, (u32, Option<Instant>)>,
    pub(super) outbox: Outbox,
}

impl ThreadState {
    /// How many stale reads of one element make a loop that cannot end.
    const SPIN_READS: u32 = 20_000;
    /// Fewer do in a search, which tries the other threads at each, and in a loop that sleeps.
    const FEW_READS: u32 = 16;
    const SLOW_LOOP: Duration = Duration::from_millis(500);

    pub(super) fn new(thread_number: u64, random_policy: bool) -> Self {
        Self {
            stamp: Stamp::first(thread_number),
            imports: ImportCount::default(),
            imported_at: random_policy.then(Moment::now),
            dirty: Vec::new(),
            stale_reads: FxHashMap::default(),
            outbox: Outbox::default(),
        }
    }

    /// Counts a read of a raced element. Returns whether it looks like a loop that cannot end.
    pub(super) fn spins_on(&mut self, element: ObjectId, is_stale: bool, exploring: bool) -> bool {
        let spins = is_stale && {
            let (reads, since) = self.stale_reads.entry(element).or_default();
            *reads += 1;
            let is_long =
                exploring || since.get_or_insert_with(Instant::now).elapsed() >= Self::SLOW_LOOP;
            *reads >= if is_long { Self::FEW_READS } else { Self::SPIN_READS }
        };
        if spins || !is_stale {
            self.stale_reads.remove(&element);
        }
        spins
    }
}
