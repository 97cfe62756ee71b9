//! What an exhaustive search is asked to leave out.

/// The options of an exhaustive search. The default leaves out only equivalent orders.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// The most preemptions in a schedule. A stale write or a spurious event counts as one.
    pub(crate) preemptions: Option<usize>,
    /// After how many steps the scheduler calls a schedule a livelock.
    pub(crate) step_limit: usize,
    /// Whether equivalent orders are left out.
    pub(crate) reduce: bool,
    /// Whether the cache policy is `Random`, under which every write-back matters to every read.
    pub(crate) random_cache: bool,
    /// Whether a loop that yields counts as a wait after few rounds, and no wait is probed.
    pub(crate) short_yield_loops: bool,
    /// Whether a stale write uses up a schedule's one spurious event.
    pub(crate) stale_writes_are_spurious: bool,
    /// Whether a schedule that has used up its preemptions has no alternatives at all, not even
    /// where its thread blocks, yields or ends.
    pub(crate) bound_ends_branching: bool,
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
            bound_ends_branching: false,
        }
    }
}
