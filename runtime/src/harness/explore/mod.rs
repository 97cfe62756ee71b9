//! Many controlled runs.

mod progress;
mod replay;
mod search;
mod session;

use std::any::TypeId;
use std::cell::Cell;
use std::num::NonZero;
use std::panic::{self, Location};
use std::sync::Arc;
use std::time::Duration;
use std::{mem, thread};

use workmem_detector::{Coverage, Report, Site};

use super::Config;
use super::check::{BODY, run_ends};
use super::config::Strategy;
use super::facade::Extras;
use crate::edges::LogicalThread;
use crate::run::Run;
use crate::scheduler::search::Divergence;
use crate::settings::Settings;
use crate::{reporting, scheduler};
use progress::Progress;
use search::Budget;
use session::Session;

const STEP_LIMIT: usize = 1_000_000;

/// Runs `body` over many schedules, and reports the races, deadlocks, livelocks and panics in the
/// first that has any.
///
/// Threads run one at a time, as coroutines on the calling thread, and switch only inside
/// workmem's types. Time is virtual, and atomic loads may give older values. Each finding comes
/// with a token: `WORKMEM_REPLAY=token` runs just that schedule again.
///
/// If a schedule has failed and one of its threads can be neither stopped nor safely left behind,
/// the report is written to standard error and the process exits with code 66.
///
/// ```
/// use workmem::sync::atomic::{AtomicBool, Ordering::Relaxed};
/// use workmem::{Shared, par};
///
/// let report = workmem::explore(|| {
///     let (answer, ready) = (Shared::named("answer", 0), AtomicBool::new(false));
///     par(|p| {
///         p.fork(|| {
///             answer.set(42);
///             ready.store(true, Relaxed);
///         });
///         // A live run would almost never get in here.
///         if ready.load(Relaxed) {
///             answer.get();
///         }
///     });
/// });
/// assert_eq!(report.races().next().unwrap().variable(), "answer");
/// ```
///
/// # Panics
/// If a `WORKMEM_*` environment variable has a value that it cannot take, if a replay or an
/// exhaustive search finds that `body` is not deterministic, or if called in another exploration.
#[track_caller]
pub fn explore(body: impl Fn()) -> Report {
    Config::new().explore(body)
}

/// An exploration's options, with every default filled in.
struct Plan {
    settings: Settings,
    strategy: Option<Strategy>,
    schedules: Option<usize>,
    preemptions: Option<usize>,
    step_limit: usize,
    long_timeout: Option<Duration>,
    keep_going: bool,
    /// Only ever set for a body that is `Sync`.
    on_os_threads: bool,
    wants_stacks: bool,
    extras: Extras,
    root_name: Option<Arc<str>>,
    /// How many explorations this OS thread, and so this test, had made before.
    call: usize,
    site: Site,
}

impl Plan {
    #[track_caller]
    fn new(config: &Config, extras: Extras) -> Self {
        thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });
        assert!(!scheduler::is_exploring(), "workmem: an exploration cannot start inside another");
        assert!(config.schedules != Some(0), "workmem: `schedules` must be at least 1");
        let strategy = config.strategy.or(config.preemptions.map(|_| Strategy::Exhaustive));
        assert!(
            config.preemptions.is_none() || strategy == Some(Strategy::Exhaustive),
            "workmem: `preemptions` only applies to `Strategy::Exhaustive`"
        );
        reporting::prepare();
        let name = thread::current().name().filter(|_| !extras.unnamed_root).map(Arc::from);
        Self {
            settings: Settings { stop_at_first: false, ..config.settings() },
            strategy,
            schedules: config.schedules,
            preemptions: config.preemptions,
            step_limit: config.step_limit.unwrap_or(STEP_LIMIT),
            long_timeout: config.long_timeout,
            on_os_threads: false,
            keep_going: config.keep_going == Some(true),
            wants_stacks: reporting::wants_stacks(),
            extras,
            root_name: name,
            call: CALLS.replace(CALLS.get() + 1),
            site: Location::caller(),
        }
    }

    /// `shared` is `body` again, if other OS threads may run it too.
    #[track_caller]
    fn carry_out(&self, body: &dyn Fn(), shared: Option<&(dyn Fn() + Sync)>) -> Report {
        if let Some(token) = replay::requested()
            && let Some(run) = replay::on_request(self, &token, body)
        {
            return conclude(
                &run,
                Coverage { schedules: 1, complete: false, preemption_bound: None },
            );
        }
        let mut session = Session::new(self, self.settings.clone(), !self.wants_stacks, body);
        let complete = match (self.strategy, shared) {
            (Some(Strategy::Exhaustive), _) => search::exhaust(&mut session, self),
            (_, shared) => {
                self.sample(&mut session, shared);
                Ok(false)
            }
        };
        let (schedules, preemption_bound) = (session.schedules, self.preemptions);
        let is_cut_short = session.is_cut_short;
        let run = session.finish();
        if self.wants_stacks {
            replay::add_stacks(self, &run, body);
        }
        let coverage = Coverage {
            schedules,
            complete: matches!(complete, Ok(true)) && !is_cut_short,
            preemption_bound,
        };
        let report = conclude(&run, coverage);
        if let Err(Divergence(site)) = complete {
            panic!(
                "workmem: the test is not deterministic: after the same decisions as in an earlier \
                 schedule, it took another step{}. Look for real time, random numbers, addresses, \
                 a `HashMap`'s order, or a static whose value changes from one schedule to the next.",
                site.map_or(String::new(), |site| format!(", at {site}")),
            );
        }
        report
    }

    fn sample(&self, session: &mut Session<'_>, shared: Option<&(dyn Fn() + Sync)>) {
        let (budget, progress) = (Budget::default(), Progress::new(self.schedules));
        let Some(body) = shared else { return search::sample(session, self, &budget, progress) };
        thread::scope(|scope| {
            let cores = thread::available_parallelism().map_or(1, NonZero::get);
            let start_helper = |_| {
                let mut helper = LogicalThread::fork(None, &BODY, self.site);
                let budget = &budget;
                scope.spawn(move || (helper.enter(|| self.help(body, budget)), helper.finish()))
            };
            let helpers: Vec<_> = (1..cores).map(start_helper).collect();
            search::sample(session, self, &budget, progress);
            for helper in helpers {
                let ((run, schedules), last_export) =
                    helper.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
                last_export.import(run_ends(self.site));
                session.schedules += schedules;
                session.run.findings.lock().absorb(mem::take(&mut run.findings.lock()));
            }
        });
    }

    fn help(&self, body: &dyn Fn(), budget: &Budget) -> (Arc<Run>, usize) {
        let mut session = Session::new(self, self.settings.clone(), false, body);
        search::sample(&mut session, self, budget, Progress::hidden());
        let schedules = session.schedules;
        (session.finish(), schedules)
    }
}

fn conclude(run: &Run, coverage: Coverage) -> Report {
    run.findings.lock().set_coverage(coverage);
    reporting::publish(run);
    reporting::summarize(run)
}

/// A function pointer borrows nothing, and nor does a closure that holds nothing.
fn extras_for<F: Fn()>(_body: &F) -> Extras {
    let holds_nothing = size_of::<F>() == 0 && !mem::needs_drop::<F>();
    let body_is_static = holds_nothing || typeid::of::<F>() == TypeId::of::<fn()>();
    Extras { body_is_static, ..Extras::default() }
}

/// The options that take the body to other OS threads.
#[derive(Clone, Copy)]
pub(super) struct Threading {
    pub(super) parallel: bool,
    pub(super) os_threads: bool,
}

impl Threading {
    const PARALLEL: Self = Self { parallel: true, os_threads: false };
    const OS_THREADS: Self = Self { parallel: false, os_threads: true };
}

impl Config {
    /// [`explore`], with these options.
    #[track_caller]
    pub fn explore(&self, body: impl Fn()) -> Report {
        self.explore_with(extras_for(&body), &body)
    }

    /// Like [`explore`](Self::explore), but a random search runs schedules on every core at once.
    /// They must then share no static of workmem's types. An exhaustive search still uses one core.
    #[track_caller]
    pub fn explore_in_parallel(&self, body: impl Fn() + Sync) -> Report {
        self.explore_shared(extras_for(&body), Threading::PARALLEL, &body)
    }

    /// Like [`explore`](Self::explore), but each thread of each schedule is a new OS thread, the
    /// body's too. They still run one at a time. It is much slower, and is for code that uses std's
    /// own `thread_local!`, or depends on its OS thread in another way.
    ///
    /// ```
    /// use std::cell::Cell;
    ///
    /// std::thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
    ///
    /// let report = workmem::Config::new().schedules(10).explore_on_os_threads(|| {
    ///     workmem::parloop(0..2, |_| assert_eq!(DEPTH.replace(1), 0));
    /// });
    /// assert!(report.is_clean());
    /// ```
    #[track_caller]
    pub fn explore_on_os_threads(&self, body: impl Fn() + Sync) -> Report {
        self.explore_shared(extras_for(&body), Threading::OS_THREADS, &body)
    }

    #[track_caller]
    pub(super) fn explore_shared(
        &self,
        extras: Extras,
        Threading { parallel, os_threads }: Threading,
        body: &(dyn Fn() + Sync),
    ) -> Report {
        let plan = Plan { on_os_threads: os_threads, ..Plan::new(self, extras) };
        plan.carry_out(body, parallel.then_some(body))
    }

    #[track_caller]
    pub(super) fn explore_with(&self, extras: Extras, body: &dyn Fn()) -> Report {
        Plan::new(self, extras).carry_out(body, None)
    }
}
