//! The loops that run one schedule after another.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::progress::Progress;
use super::session::Session;
use super::{Plan, Strategy};
use crate::scheduler::search::{Divergence, Exhaustive, Limits, Pct, Random, Rng};
use crate::settings::Cache;

/// Unless told otherwise, a random search ends after this many schedules, or sooner once they have
/// taken this many steps in all.
const SCHEDULES: usize = 10_000;
const STEPS: usize = 1_000_000;

/// A static that is set up on first use makes one schedule unlike its repeats. The search then
/// starts again, at most this often.
const RESTARTS: usize = 3;

/// What the workers of a random search share.
#[derive(Default)]
pub(super) struct Budget {
    schedules: AtomicUsize,
    steps: AtomicUsize,
    is_over: AtomicBool,
}

impl Budget {
    /// The number of the next schedule, if there is to be one.
    fn take(&self, plan: &Plan) -> Option<usize> {
        let has_steps = plan.schedules.is_some() || self.steps.load(Relaxed) < STEPS;
        let number = self.schedules.fetch_add(1, Relaxed);
        let goes_on = has_steps && !self.is_over.load(Relaxed);
        (goes_on && number < plan.schedules.unwrap_or(SCHEDULES)).then_some(number)
    }
}

pub(super) fn sample(
    session: &mut Session<'_>,
    plan: &Plan,
    budget: &Budget,
    mut progress: Progress,
) {
    let mut length = 0;
    while let Some(number) = budget.take(plan) {
        let seed = Rng::seed_of_schedule(plan.settings.seed, number);
        let is_pct = plan.strategy.map_or(number % 2 == 1, |it| it == Strategy::Pct);
        let ending = match is_pct {
            true => session.run_with(Box::new(Pct::new(seed, length, plan.step_limit))),
            false => session.run_with(Box::new(Random::new(seed))),
        };
        // Follows the usual length, which one schedule that spins must not stretch for good.
        let steps = ending.fingerprint.steps;
        let last = session.explorer.strategy::<Pct>().map_or(steps, |pct| pct.length());
        length = if length == 0 { last } else { (3 * length + last).div_ceil(4) };
        budget.steps.fetch_add(steps, Relaxed);
        progress.update(number + 1);
        if session.must_stop() {
            budget.is_over.store(true, Relaxed);
        }
    }
}

/// Returns whether every schedule was tried.
pub(super) fn exhaust(session: &mut Session<'_>, plan: &Plan) -> Result<bool, Divergence> {
    let limits = Limits {
        preemptions: plan.preemptions,
        step_limit: plan.step_limit,
        short_yield_loops: plan.extras.short_yield_loops,
        stale_writes_are_spurious: plan.extras.stale_writes_are_spurious,
        spurious_events_limit_staleness: plan.extras.spurious_events_limit_staleness,
        bound_ends_branching: plan.extras.bound_ends_branching,
        skips_retries_after: plan.extras.skips_retries_after,
        reduce: !plan.extras.unreduced,
        random_cache: plan.settings.cache == Cache::Random,
    };
    let (mut progress, mut restarts) = (Progress::new(plan.schedules), 0);
    let deadline =
        plan.extras.time_limit.and_then(|limit| std::time::Instant::now().checked_add(limit));
    session.explorer.set_strategy(Box::new(Exhaustive::new(limits)));
    loop {
        session.run_schedule();
        progress.update(session.schedules);
        let must_stop = session.must_stop()
            || plan.schedules == Some(session.schedules)
            || deadline.is_some_and(|deadline| std::time::Instant::now() >= deadline);
        let search = session.explorer.strategy::<Exhaustive>().expect("it was set above");
        match search.advance(plan.extras.tolerates_divergence && restarts > 0) {
            Ok(false) => return Ok(!search.has_gaps()),
            _ if must_stop => return Ok(false),
            Ok(true) => {}
            Err(divergence) if restarts == RESTARTS => return Err(divergence),
            Err(_) => {
                restarts += 1;
                *search = Exhaustive::new(limits);
            }
        }
    }
}
