//! What an exhaustive search is asked to leave out.

use crate::scheduler::search::ChoiceKind;

/// The options of an exhaustive search. The default leaves out only equivalent orders, and
/// what the [search can miss](super) in any case.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// The most preemptions in a schedule. A stale write or a spurious event counts as one.
    pub(crate) preemptions: Option<usize>,
    /// After how many steps the scheduler calls a schedule a livelock.
    pub(crate) step_limit: usize,
    /// Whether equivalent orders are left out.
    pub(crate) reduce: bool,
    /// Whether the cache policy is `Random`, under which a write to a variable may be written back
    /// at any step of another kind, and so conflicts with them all.
    pub(crate) random_cache: bool,
    /// Whether a loop that yields counts as a wait after few rounds, and no wait is probed.
    pub(crate) short_yield_loops: bool,
    /// Whether a stale write uses up a schedule's one spurious event.
    pub(crate) stale_writes_are_spurious: bool,
    /// Whether, under a bound, a schedule in which an atomic has a spurious event has one stale load
    /// at most. Every mix of the two makes up most of the schedules of compare-exchange loops.
    pub(crate) spurious_events_limit_staleness: bool,
    /// Whether a schedule that has used up its preemptions has no alternatives at all, not even
    /// where its thread blocks, yields or ends.
    pub(crate) bound_ends_branching: bool,
    /// After how many schedules the search begins to skip [retries](super::retries).
    pub(crate) skips_retries_after: Option<usize>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            preemptions: None,
            step_limit: usize::MAX,
            reduce: true,
            random_cache: false,
            short_yield_loops: false,
            stale_writes_are_spurious: false,
            spurious_events_limit_staleness: false,
            bound_ends_branching: false,
            skips_retries_after: None,
        }
    }
}

/// How much of the limits a schedule has used.
#[derive(Clone, Copy, Default)]
pub(super) struct Spent {
    pub(super) preemptions: usize,
    pub(super) stale_writes: usize,
    stale_loads: usize,
    spurious_events: usize,
    spurious_events_on_atomics: usize,
}

impl Limits {
    /// What will have been spent after any option but the first of a choice, if that is allowed.
    pub(super) fn charge(
        &self,
        mut spent: Spent,
        kind: ChoiceKind,
        is_atomic: bool,
    ) -> Option<Spent> {
        let is_stale_write = kind == ChoiceKind::StaleWrite;
        let is_spurious =
            kind == ChoiceKind::Spurious || is_stale_write && self.stale_writes_are_spurious;
        spent.preemptions += usize::from(kind != ChoiceKind::Ordinary);
        spent.stale_writes += usize::from(is_stale_write);
        spent.stale_loads += usize::from(kind == ChoiceKind::Ordinary && is_atomic);
        spent.spurious_events += usize::from(is_spurious);
        spent.spurious_events_on_atomics += usize::from(is_spurious && is_atomic);
        let is_too_stale = self.spurious_events_limit_staleness
            && spent.spurious_events_on_atomics > 0
            && spent.stale_loads > 1;
        let is_in_bound =
            self.preemptions.is_none_or(|it| spent.preemptions <= it && !is_too_stale);
        (is_in_bound && spent.spurious_events <= 1).then_some(spent)
    }
}
