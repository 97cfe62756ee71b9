//! An `Arc`'s reference counts, with the steps and edges that go with changing them.
//!
//! They are those of std's source, where the two counts are separate atomics. Dropping a reference
//! releases on its count. The sole owner and an upgrade acquire from the strong count; `get_mut`, a
//! downgrade and `Weak::weak_count` acquire from the weak one; all other reads are relaxed.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use workmem_detector::{Reason, Role, Site};

use crate::edges::{Cause, StdAtomic, SyncPoint};
use crate::scheduler::{self, Effect, Guarded, SyncState};

const BIRTH: Reason = Reason::new("new_cyclic", "Arc", Role::Incidental);
const UPGRADE: Reason = Reason::new("upgrade", "Arc", Role::Signal);
const DROP: Reason = Reason::new("drop", "Arc", Role::Incidental);
const COUNT: Reason = Reason::new("count", "Arc", Role::Signal);
const DOWNGRADE: Reason = Reason::new("downgrade", "Arc", Role::Signal);
const SOLE_OWNER: Reason = Reason::new("sole ownership", "Arc", Role::Signal);

/// Both counts in one word, so that one load tells whether a reference is the only one.
///
/// The strong references together hold one weak reference, which keeps the allocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tally(u64);

impl Tally {
    pub(super) const STRONG: Self = Self(1);
    pub(super) const WEAK: Self = Self(1 << 32);
    pub(super) const UNIQUE: Self = Self(Self::STRONG.0 + Self::WEAK.0);
    /// The top bit of each count. It leaves room for every thread to notice an overflow.
    const TOO_MANY: u64 = Self::UNIQUE.0 << 31;

    fn strong(self) -> usize {
        self.0 as u32 as usize
    }

    fn get(self, count: Count) -> u64 {
        match count {
            Count::Strong => self.strong() as u64,
            Count::Weak => self.0 >> 32,
        }
    }

    fn abort_if_too_many(self) {
        if self.0 & Self::TOO_MANY != 0 {
            eprintln!("workmem: an Arc has more than 2^31 references");
            std::process::abort();
        }
    }
}

#[derive(Clone, Copy)]
enum Count {
    Strong,
    Weak,
}

pub(super) struct Counts {
    tally: AtomicU64,
    /// Shows an exploration each use of `tally`. A live run needs no lock for them.
    turn: Guarded<Turn>,
    /// The drops of strong references, and the end of `new_cyclic`.
    drops: SyncPoint,
    weak_drops: OnceLock<Box<SyncPoint>>,
}

struct Turn;

impl SyncState for Turn {}

impl Counts {
    pub(super) fn new(tally: Tally, made_at: Site) -> Self {
        let (tally, turn) = (AtomicU64::new(tally.0), Guarded::at(made_at, Turn));
        Self { tally, turn, drops: SyncPoint::new(), weak_drops: OnceLock::new() }
    }

    /// Stands for the place of a drop, since a destructor has no caller.
    pub(super) fn made_at(&self) -> Site {
        self.turn.object().made_at
    }

    /// The read is `Relaxed`, so an acquire fence after it orders the drops.
    pub(super) fn strong_count(&self, site: Site) -> usize {
        self.step(site, |_| Effect::Read);
        self.drops_seen_by(self.look(Count::Strong, site, |count| count)) as usize
    }

    /// How many `Weak`s there are, for one who has a strong reference.
    pub(super) fn weak_count(&self, site: Site) -> usize {
        self.step(site, |_| Effect::Read);
        let weak = self.look(Count::Weak, site, |count| count - 1);
        self.weak_drops.get().inspect(|drops| drops.glimpse());
        weak as usize
    }

    /// The same, for one who has a `Weak`. It is zero once the value is gone.
    pub(super) fn weak_count_if_alive(&self, site: Site) -> usize {
        self.step(site, |_| Effect::Read);
        let weak = self.look(Count::Weak, site, |count| count - 1);
        let is_alive = self.drops_seen_by(self.look(Count::Strong, site, |count| count > 0));
        self.import_weak_drops(&COUNT, site);
        if is_alive { weak as usize } else { 0 }
    }

    /// Adds a reference of a kind that cannot be running out.
    #[inline]
    pub(super) fn add(&self, reference: Tally, site: Site) {
        self.step(site, |_| Effect::Count);
        self.record(|tally| tally + reference.0);
        Tally(self.tally.fetch_add(reference.0, Relaxed)).abort_if_too_many();
    }

    /// Makes the import of a downgrade. It can unwind, so the new `Weak` must exist already.
    pub(super) fn end_downgrade(&self, site: Site) {
        self.import_weak_drops(&DOWNGRADE, site);
    }

    /// Adds the first strong reference, and lets upgrades see the value that was written for it.
    pub(super) fn add_first_strong(&self, site: Site) {
        let _garbage = self.drops.export(self.cause(&BIRTH, site));
        self.step(site, |_| Effect::Write);
        self.record(|tally| tally + Tally::STRONG.0);
        self.tally.fetch_add(Tally::STRONG.0, AcqRel);
    }

    /// Adds a strong reference, unless there is none left.
    pub(super) fn upgrade(&self, site: Site) -> bool {
        // Not a `Count`: coming before a drop, it can change whether that is one of the last two.
        self.step(site, |tally| if tally.strong() > 0 { Effect::Write } else { Effect::Read });
        let add = |tally| (Tally(tally).strong() > 0).then_some(tally + Tally::STRONG.0);
        if !self.look(Count::Strong, site, |count| count > 0) {
            return self.drops_seen_by(false);
        }
        self.record(|tally| add(tally).unwrap_or(tally));
        let Ok(old) = self.tally.try_update(Acquire, Relaxed, add) else {
            return self.drops_seen_by(false);
        };
        Tally(old).abort_if_too_many();
        self.drops.import(self.cause(&UPGRADE, site));
        true
    }

    /// Removes a strong reference, and returns whether the value is now the caller's.
    #[inline]
    pub(super) fn remove_strong(&self, site: Site) -> bool {
        // The only reference has nobody to export to. An exploration must not learn that unseen.
        let is_shared = scheduler::is_exploring() || self.now() != Tally::UNIQUE;
        let _garbage = is_shared.then(|| self.drops.export(self.cause(&DROP, site)));
        self.step(site, |tally| if tally.strong() > 2 { Effect::Count } else { Effect::Write });
        self.record(|tally| tally - Tally::STRONG.0);
        let was_last = Tally(self.tally.fetch_sub(Tally::STRONG.0, AcqRel)).strong() == 1;
        // Otherwise another thread may have freed `self` by now.
        if was_last {
            self.import_drops(site);
        }
        was_last
    }

    /// Removes a strong reference if it is the last, and returns whether it was.
    ///
    /// The caller then calls [`Self::import_drops`], which can unwind, once that would be safe.
    pub(super) fn remove_if_last(&self, site: Site) -> bool {
        self.step(site, |tally| if tally.strong() == 1 { Effect::Write } else { Effect::Read });
        if !self.seems_one(Count::Strong, site) {
            return false;
        }
        let remove = |tally| (Tally(tally).strong() == 1).then(|| tally - Tally::STRONG.0);
        self.record(|tally| remove(tally).unwrap_or(tally));
        self.tally.try_update(AcqRel, Relaxed, remove).is_ok()
    }

    /// Whether the caller's strong reference is the only one of any kind, as `get_mut` asks it.
    pub(super) fn is_unique(&self, site: Site) -> bool {
        self.step(site, |_| Effect::Read);
        let tally = self.now();
        if !self.seems_one(Count::Weak, site) {
            return false;
        }
        let is_unique = tally == Tally::UNIQUE && self.seems_one(Count::Strong, site);
        self.import_weak_drops(&SOLE_OWNER, site);
        if is_unique {
            self.import_drops(site);
        }
        is_unique
    }

    /// The same as `make_mut` asks it, which reads the weak count `Relaxed`. It has other ways to
    /// go on, so a stale answer could only cost it a clone.
    pub(super) fn is_unique_relaxed(&self, site: Site) -> bool {
        self.step(site, |_| Effect::Read);
        let is_unique = self.now() == Tally::UNIQUE;
        if is_unique {
            self.weak_drops.get().inspect(|drops| drops.glimpse());
            self.import_drops(site);
        }
        is_unique
    }

    /// Makes the export of dropping a `Weak`, and takes its step.
    pub(super) fn announce_weak_drop(&self) {
        let site = self.made_at();
        let is_shared = match scheduler::is_exploring() {
            true => !scheduler::replays_version_1(),
            false => self.now() != Tally::WEAK,
        };
        let _garbage = is_shared
            .then(|| self.weak_drops.get_or_init(Box::default).export(self.cause(&DROP, site)));
        self.step(site, |_| Effect::Count);
    }

    /// Removes a weak reference, and returns whether the allocation is now the caller's.
    pub(super) fn remove_weak(&self) -> bool {
        self.record(|tally| tally - Tally::WEAK.0);
        Tally(self.tally.fetch_sub(Tally::WEAK.0, AcqRel)) == Tally::WEAK
    }

    pub(super) fn import_drops(&self, site: Site) {
        self.drops.import(self.cause(&SOLE_OWNER, site));
    }

    fn import_weak_drops(&self, reason: &'static Reason, site: Site) {
        if let Some(drops) = self.weak_drops.get() {
            drops.import(self.cause(reason, site));
        }
    }

    /// Passes on the result of a relaxed read of the strong count.
    fn drops_seen_by<R>(&self, read: R) -> R {
        self.drops.glimpse();
        read
    }

    fn look<A: Copy + Into<u64>>(&self, count: Count, site: Site, answer: fn(u64) -> A) -> A {
        self.atomic(count).look(self.now().get(count), site, answer)
    }

    /// A stale count can make a claim to be the sole owner fail, but never succeed.
    fn seems_one(&self, count: Count, site: Site) -> bool {
        self.now().get(count) == 1 && self.look(count, site, |count| count == 1)
    }

    /// Shows an exploration the change to `tally` that comes next.
    #[inline]
    fn record(&self, change: impl FnOnce(u64) -> u64) {
        if scheduler::is_exploring() {
            let before = self.now();
            let after = Tally(change(before.0));
            for count in [Count::Strong, Count::Weak] {
                self.atomic(count).record(before.get(count), after.get(count));
            }
        }
    }

    fn atomic(&self, count: Count) -> StdAtomic {
        StdAtomic::of(self.turn.object().id, count as u8)
    }

    /// Takes an exploration's step for the use of `tally` that comes next.
    #[inline]
    fn step(&self, site: Site, judge: impl FnOnce(Tally) -> Effect) {
        if scheduler::is_exploring() {
            self.turn.step_judged(site, |_| ((), judge(self.now())));
        }
    }

    #[inline]
    fn now(&self) -> Tally {
        Tally(self.tally.load(Acquire))
    }

    #[inline]
    fn cause(&self, reason: &'static Reason, site: Site) -> Cause {
        Cause::new(reason, self.turn.object(), site)
    }
}
