//! What `workmem-loom`, and the tests of the search itself, need beyond the public interface.

use std::time::Duration;

use workmem_detector::{AccessKind, Report, Site, VariableLabel};

use super::Config;
use crate::edges;
use crate::memory::InPlace;
use crate::scheduler::{self, explored};
pub use crate::thread::outcome::excuse;
pub use crate::thread::signal::Signal;

/// Options of an exploration that `Config` does not offer.
#[derive(Clone, Copy, Default)]
pub struct Extras {
    /// Whether an exhaustive search also tries the orders that make no difference.
    pub unreduced: bool,
    /// Whether a loop that yields counts as a wait after few rounds.
    pub short_yield_loops: bool,
    /// Whether a stale write uses up a schedule's one spurious event.
    pub stale_writes_are_spurious: bool,
    /// Whether, under a bound, a spurious event on an atomic leaves room for one stale load only.
    pub spurious_events_limit_staleness: bool,
    /// Whether a schedule that has used up its preemptions has no alternatives at all.
    pub bound_ends_branching: bool,
    /// After how many schedules an exhaustive search tries nothing more in one whose thread has
    /// recovered from a stale read by trying again.
    pub skips_retries_after: Option<usize>,
    /// Whether a test that is not deterministic only makes the search incomplete.
    pub tolerates_divergence: bool,
    /// Whether primitives never give a stale answer, and a waiting writer keeps no reader out.
    pub ideal_primitives: bool,
    /// Whether the first thread goes without the test's name.
    pub unnamed_root: bool,
    /// When an exhaustive search gives up.
    pub time_limit: Option<Duration>,
    /// Whether alternatives are tried only after [`set_fixed`] has said so.
    pub starts_fixed: bool,
    /// Whether nothing that the body uses is freed after a failure, so that a thread that cannot be
    /// unwound may be left behind.
    pub body_is_static: bool,
    /// Called when a schedule's threads have all ended. What it returns is a finding.
    pub after_each: Option<fn() -> Option<String>>,
}

/// [`Config::explore`], with more options.
#[track_caller]
pub fn explore_with(config: &Config, extras: Extras, body: &dyn Fn()) -> Report {
    config.explore_with(extras, &|| {
        if extras.ideal_primitives {
            edges::StdAtomic::ignore_all();
        }
        body();
    })
}

/// Fails the test if the report has a finding.
#[track_caller]
pub fn conclude(report: &Report) {
    super::attributes::conclude_test(report);
}

/// Whether the caller is a thread of an exploration.
pub fn is_exploring() -> bool {
    scheduler::is_exploring()
}

/// Says whether the search is to try no alternatives from here on.
pub fn set_fixed(is_fixed: bool) {
    explored::set_fixed(is_fixed);
}

/// Has `epilogue` run as a thread that comes after all others of the schedule, unless it is given up.
pub fn set_epilogue(epilogue: fn()) {
    explored::set_epilogue(epilogue);
}

/// Whether a version 1 token is being replayed.
pub fn replays_version_1() -> bool {
    scheduler::replays_version_1()
}

/// Counts an access to a cell against what a failed schedule may still do. It may unwind, or never
/// return, so the caller must hold no lock.
#[inline]
pub fn count_access(site: Site) {
    if scheduler::is_exploring() {
        explored::count_access(site);
    }
}

/// The access history of something that its owner reads and writes in place.
pub struct Watch(InPlace);

impl Watch {
    /// A history with no access, which reports name by `made_at`.
    pub const fn new(made_at: Site) -> Self {
        Self(InPlace::new(VariableLabel { name: None, made_at, may_tear: false }))
    }

    /// Checks a read.
    #[inline]
    pub fn read(&self, site: Site) {
        edges::check_in_place(&self.0, AccessKind::Read, site);
    }

    /// Checks a write.
    #[inline]
    pub fn write(&self, site: Site) {
        edges::check_in_place(&self.0, AccessKind::Write, site);
    }
}

/// A number that only the current thread has.
pub fn thread_number() -> u64 {
    edges::current_thread().0
}
