//! Runs a test over all of its schedules.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use workmem::__private::{self, Extras};
use workmem::{Config, Strategy};

use crate::{lazy_static, leaks};

const MAX_BRANCHES: usize = 1000;

/// workmem counts unlocks and the idle rounds of waits, which loom does not. So a limit on branches
/// is stretched this much, unless it is below the default.
const STEPS_PER_BRANCH: usize = 100;

/// A search of no more schedules is quick without any assumption about loops that retry.
const SMALL_SEARCH: usize = 500;

thread_local!(static IS_SKIPPING: Cell<bool> = const { Cell::new(false) });

/// Runs `f` in every schedule, as [`Builder::new`] limits them.
///
/// # Panics
/// If any schedule has a race, a deadlock, a livelock, a leak or a panic.
#[track_caller]
pub fn model<F: Fn() + Sync + Send + 'static>(f: F) {
    Builder::new().check(f);
}

/// The options of a search. Each starts as the environment variable in its description sets it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Builder {
    /// Has no effect: there is no limit on threads.
    pub max_threads: usize,
    /// How long a schedule may be before it counts as a livelock. `LOOM_MAX_BRANCHES`.
    pub max_branches: usize,
    /// The most schedules to run. `LOOM_MAX_PERMUTATIONS`.
    pub max_permutations: Option<usize>,
    /// How long to search. `LOOM_MAX_DURATION`, in seconds.
    pub max_duration: Option<Duration>,
    /// The most preemptions in a schedule. As in loom, no other choice of thread is tried after the
    /// last of them. `LOOM_MAX_PREEMPTIONS`.
    pub preemption_bound: Option<usize>,
    /// Has no effect: a failure's replay token goes straight to it. `LOOM_CHECKPOINT_FILE`.
    pub checkpoint_file: Option<PathBuf>,
    /// Has no effect. `LOOM_CHECKPOINT_INTERVAL`.
    pub checkpoint_interval: usize,
    /// Whether alternatives are tried only after a call to [`explore`].
    pub expect_explicit_explore: bool,
    /// Has no effect: reports always have source lines. `LOOM_LOCATION`.
    pub location: bool,
    /// Has no effect: use `RUST_LOG=workmem=debug`. `LOOM_LOG`.
    pub log: bool,
}

#[track_caller]
fn number<T: FromStr>(variable: &str) -> Option<T> {
    let value = std::env::var_os(variable)?;
    let number = value.to_str().and_then(|text| text.trim().parse().ok());
    assert!(number.is_some(), "workmem: {variable} is {value:?}, but must be a whole number");
    number
}

impl Builder {
    /// The options that the environment asks for.
    ///
    /// # Panics
    /// If a variable that takes a number has something else.
    #[track_caller]
    pub fn new() -> Self {
        Self {
            max_threads: crate::MAX_THREADS,
            max_branches: number("LOOM_MAX_BRANCHES").unwrap_or(MAX_BRANCHES),
            max_permutations: number("LOOM_MAX_PERMUTATIONS"),
            max_duration: number("LOOM_MAX_DURATION").map(Duration::from_secs),
            preemption_bound: number("LOOM_MAX_PREEMPTIONS"),
            checkpoint_file: std::env::var_os("LOOM_CHECKPOINT_FILE").map(PathBuf::from),
            checkpoint_interval: number("LOOM_CHECKPOINT_INTERVAL").unwrap_or(20_000),
            expect_explicit_explore: false,
            location: std::env::var_os("LOOM_LOCATION").is_some(),
            log: std::env::var_os("LOOM_LOG").is_some(),
        }
    }

    /// Sets the field of this name.
    pub fn checkpoint_file(&mut self, file: &str) -> &mut Self {
        self.checkpoint_file = Some(file.into());
        self
    }

    /// [`model`], with these options.
    #[track_caller]
    pub fn check<F: Fn() + Sync + Send + 'static>(&self, f: F) {
        if self.checkpoint_file.is_some() {
            eprintln!("workmem: no checkpoint is kept; a failure's replay token repeats it");
        }
        let extras = Extras {
            // Tests are sized for what loom leaves out, and rely on what it does not notice.
            short_yield_loops: true,
            stale_writes_are_spurious: true,
            spurious_events_limit_staleness: true,
            bound_ends_branching: true,
            skips_retries_after: Some(SMALL_SEARCH),
            tolerates_divergence: true,
            ideal_primitives: true,
            unnamed_root: true,
            time_limit: self.max_duration,
            starts_fixed: self.expect_explicit_explore,
            body_is_static: true,
            after_each: Some(leaks::end_schedule),
            ..Extras::default()
        };
        // After a failure a thread may be left behind, so what it borrows is then never freed.
        let f = ManuallyDrop::new(Box::new(f));
        let report = __private::explore_with(&self.config(), extras, &|| {
            IS_SKIPPING.set(false);
            let _first = lazy_static::FirstThread::begin();
            f();
        });
        __private::conclude(&report);
        drop(ManuallyDrop::into_inner(f));
    }

    fn config(&self) -> Config {
        let stretch = if self.max_branches < MAX_BRANCHES { 1 } else { STEPS_PER_BRANCH };
        let config = Config::new()
            .strategy(Strategy::Exhaustive)
            .step_limit(self.max_branches.saturating_mul(stretch))
            .schedules(self.max_permutations.map_or(usize::MAX, |most| most.max(1)));
        self.preemption_bound.into_iter().fold(config, Config::preemptions)
    }
}

impl Default for Builder {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

/// Tries alternatives again, after [`stop_exploring`] or with `expect_explicit_explore`.
#[track_caller]
pub fn explore() {
    crate::assert_in_model("`explore`");
    __private::set_fixed(IS_SKIPPING.get());
}

/// Tries no alternative to what happens from here until [`explore`] is called.
#[track_caller]
pub fn stop_exploring() {
    crate::assert_in_model("`stop_exploring`");
    __private::set_fixed(true);
}

/// Tries no alternative to anything in the rest of this schedule.
#[track_caller]
pub fn skip_branch() {
    stop_exploring();
    IS_SKIPPING.set(true);
}
