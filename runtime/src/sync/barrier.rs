use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};
use std::{fmt, mem};

use workmem_detector::{Primitive, Reason, Role, WaitKind};

use crate::edges::{Cause, SyncClock};
use crate::scheduler::{Effect, Guarded, SyncState, Wait};
use crate::unwind;

const ARRIVE: Reason = Reason::new("arrival", "Barrier", Role::Signal).through(Primitive::Barrier);
const LEAVE: Reason = Reason::new("departure", "Barrier", Role::Signal);

/// Makes threads wait for each other, as [`std::sync::Barrier`].
///
/// Each thread of a round imports what all of that round exported on arriving, and nothing from
/// another round.
///
/// ```
/// use workmem::{SharedArray, parloop, sync::Barrier};
///
/// let report = workmem::check(|| {
///     let (barrier, cells) = (Barrier::new(2), SharedArray::new(2, 0));
///     parloop(0..2, |me| {
///         cells.set(me, 1);
///         barrier.wait();
///         assert_eq!(cells.get(1 - me), 1);
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Barrier {
    round: Guarded<Round>,
    size: usize,
}

struct Round {
    arrived: usize,
    exports: SyncClock,
    /// Gets `exports` when the round is full. Its threads may look long after the next has begun.
    outcome: Option<Arc<OnceLock<SyncClock>>>,
}

impl Round {
    const fn new() -> Self {
        Self { arrived: 0, exports: SyncClock::new(), outcome: None }
    }
}

impl SyncState for Round {}

impl Barrier {
    /// A barrier that opens for every `n` threads.
    #[must_use]
    #[track_caller]
    pub const fn new(n: usize) -> Self {
        Self { round: Guarded::new(Round::new()), size: n }
    }

    /// Waits until the round is full. The last thread to arrive is its leader.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let (object, site) = (self.round.object(), Location::caller());
        let export = SyncClock::exported(Cause::new(&ARRIVE, object, site));
        let (outcome, is_leader) = self.round.step_judged(site, |round| {
            round.arrived += 1;
            round.exports.join(&export);
            let outcome = Arc::clone(round.outcome.get_or_insert_default());
            if round.arrived < self.size {
                return ((outcome, false), Effect::Count);
            }
            outcome.get_or_init(|| mem::replace(round, Round::new()).exports);
            ((outcome, true), Effect::Write)
        });
        if !is_leader {
            let wait = Wait::to("pass a Barrier", Effect::Read, site).of_kind(WaitKind::Barrier);
            let is_full = || outcome.get().is_some();
            let withdraw = |round: &mut Round| round.arrived -= usize::from(!is_full());
            unwind::undoing(
                || self.round.wait(wait, |_| is_full(), |_| ()),
                || self.round.step(Effect::Write, site, withdraw),
            );
        }
        outcome.get().expect("the round is full").import(Cause::new(&LEAVE, object, site));
        BarrierWaitResult { is_leader }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}

impl UnwindSafe for Barrier {}
impl RefUnwindSafe for Barrier {}

/// What [`Barrier::wait`] returns.
#[derive(Debug)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// True for one thread of each round.
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}
