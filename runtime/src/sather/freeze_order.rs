//! The order in which a statement freezes its locks, such that no two wait for each other.
//!
//! Locks are ordered by where they were made, and then by id. But a lock gets its id on first use,
//! so in an exploration that would let unrelated steps steer a statement, unseen by the search.
//! There, locks made at one place keep the order named, and such statements freeze one at a time.

use std::sync::Arc;

use smallvec::SmallVec;
use workmem_detector::{Site, WaitKind};

use super::lockable::Lockable;
use crate::scheduler::{self, Effect, Guarded, SyncState, Wait, explored};

struct Taken(bool);

impl SyncState for Taken {}

/// One for each schedule of an exploration.
#[derive(Clone)]
struct Turn(Arc<Guarded<Taken>>);

impl Default for Turn {
    fn default() -> Self {
        Self(Arc::new(Guarded::new(Taken(false))))
    }
}

/// The distinct locks of a statement, in order.
pub(super) struct FreezeOrder<'a> {
    locks: SmallVec<[&'a Lockable; 4]>,
    needs_turn: bool,
}

impl<'a> FreezeOrder<'a> {
    pub(super) fn of(named: impl Iterator<Item = &'a Lockable>) -> Self {
        let mut locks = SmallVec::<[&Lockable; 4]>::new();
        for lock in named {
            if !locks.iter().any(|other| std::ptr::eq(*other, lock)) {
                locks.push(lock);
            }
        }
        let is_exploring = scheduler::is_exploring();
        let key = |lock: &&Lockable| {
            let object = lock.object();
            (object.made_at.line(), object.made_at.column(), (!is_exploring).then_some(object.id.0))
        };
        locks.sort_by_key(key);
        let needs_turn = locks.windows(2).any(|pair| key(&pair[0]) == key(&pair[1]));
        Self { locks, needs_turn }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &'a Lockable> {
        self.locks.iter().copied()
    }

    /// Calls `freeze` with each lock. It must not unwind.
    pub(super) fn freeze_each(&self, site: Site, freeze: impl FnMut(&'a Lockable)) {
        if !self.needs_turn {
            return self.iter().for_each(freeze);
        }
        let Turn(turn) = explored::with_schedule_state(|turn: &mut Turn| turn.clone());
        let wait = Wait::to("let a lock statement choose", Effect::Acquire, site)
            .of_kind(WaitKind::Lock)
            .uninterruptible();
        turn.wait(wait, |taken| !taken.0, |taken| taken.0 = true);
        self.iter().for_each(freeze);
        turn.step(Effect::Release, site, |taken| taken.0 = false);
    }
}
