//! The parent of all schedules, which forks one after another and passes on one's output.
//!
//! Every function here that forks returns `Err` in the child, with the schedule that it is to run.
//! In the parent, the search ends the process.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use workmem::__instrumented::{self as library, Remainder, ReplayToken, Search, Steering};
use workmem::Strategy;

use super::findings::Brief;
use super::mailbox::Facts;
use super::options::{Label, Options, REPLAY};
use super::process::{ChildSignal, Ending, Outlet, Process};
use super::schedule::StepLimits;
use crate::os::{real, refuse};
use crate::outcome;

/// Unless told otherwise, a search ends after this time, and a random one after so many schedules.
const TIME: Duration = Duration::from_secs(8);
const SCHEDULES: usize = 5000;
/// A test of which fewer schedules fit in the time is too long to explore well.
const FEW_SCHEDULES: usize = 10;
/// A later schedule is given up once it has taken this long, and ten times as long as the first.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long is spent on making a finding's schedule shorter.
const SHRINKING_TIME: Duration = Duration::from_millis(1500);

const STEERED_STEPS: u64 = 200_000;
/// A loop that only reads may still be counting, so it gets far more steps than are steered.
const STEPS_WITHOUT_PROGRESS: u64 = 100 * STEERED_STEPS;

/// What a forked child is to do.
pub(super) struct Assignment {
    pub(super) steering: Steering,
    pub(super) limits: StepLimits,
    pub(super) brief: Brief,
}

type InParent<T> = Result<T, Box<Assignment>>;

/// A schedule whose process has been started.
struct Attempt {
    process: Process,
    steering: Steering,
    outlet: Outlet,
}

impl Attempt {
    fn facts(&self) -> &Facts {
        &self.outlet.mailbox.facts
    }
}

pub(super) struct Parent {
    options: Options,
    label: Label,
    search: Search,
    limits: StepLimits,
    known: Vec<u64>,
    spare_outlets: Vec<Outlet>,
    signal: ChildSignal,
    started: Instant,
    /// How long the first schedule took.
    first_time: Option<Duration>,
    schedules: usize,
    has_gaps: bool,
    is_unrepeatable: bool,
}

impl Parent {
    pub(super) fn new(options: Options) -> Self {
        let limits = match options.step_limit.map(|limit| limit as u64) {
            Some(limit) => StepLimits { steered: limit, without_progress: u64::MAX, in_all: limit },
            None => StepLimits {
                steered: STEERED_STEPS,
                without_progress: STEPS_WITHOUT_PROGRESS,
                in_all: u64::MAX,
            },
        };
        Self {
            search: Search::new(options.strategy, options.preemptions, limits.steered as usize),
            label: Label::of_this_test(options.harness),
            options,
            limits,
            known: Vec::new(),
            spare_outlets: Vec::new(),
            signal: ChildSignal::block(),
            started: Instant::now(),
            first_time: None,
            schedules: 0,
            has_gaps: false,
            is_unrepeatable: false,
        }
    }

    /// Checks in a child that the token still fits, and then has this process run its schedule, so
    /// that a debugger needs to follow no fork.
    pub(super) fn replay(mut self, token: &ReplayToken, label: Label) -> InParent<Infallible> {
        // No finding has this signature, so the child looks nothing up.
        let attempt = self.start(token.begin(), Some(0))?;
        let ending = self.finish(&attempt, None);
        if token.fits(attempt.outlet.mailbox.calls())
            && (label.is_for_same_test(self.label) || attempt.facts().had_threads.load(Relaxed))
        {
            return Err(Box::new(Assignment {
                steering: token.begin(),
                limits: self.limits,
                brief: Brief { summarizes: true, ..Brief::default() },
            }));
        }
        if label.is_for_same_test(self.label) {
            refuse(&format!(
                "the token in {REPLAY} is stale: the test did not take the steps that it took then. It has \
                 changed since, or cannot be repeated. Unset {REPLAY} to search again"
            ));
        }
        debug_assert!(!matches!(ending, Ending::Offers(_)));
        self.options.schedules = Some(1);
        self.run()
    }

    pub(super) fn run(mut self) -> InParent<Infallible> {
        let (mut running, mut begun, mut jobs): (Vec<Attempt>, usize, usize) = (Vec::new(), 0, 1);
        let (mut last_clean, mut extent) = (None, None);
        loop {
            while running.len() < jobs && extent.is_none() && (begun == 0 || self.has_budget(begun))
            {
                let (share, shares) = self.options.partition;
                let number = (begun / 2 * shares + share) * 2 + begun % 2;
                let entropy = if self.search.needs_calls() { 0 } else { number as u16 };
                let steering = self.search.begin(number, Label { entropy, ..self.label }.number());
                running.push(self.start(steering, None)?);
                begun += 1;
            }
            let Some((mut attempt, ending)) = self.next_to_end(&mut running) else { break };
            self.take_in(&mut attempt, ending);
            let is_first = self.schedules == 1;
            let is_alone = !attempt.facts().used_descriptors.load(Relaxed) && !self.is_unrepeatable;
            jobs = if is_alone && (is_first || jobs > 1) && !self.search.needs_calls() {
                self.options.jobs
            } else {
                1
            };
            let is_only = is_first && !attempt.facts().had_threads.load(Relaxed);
            let is_long = is_first && attempt.facts().was_long.load(Relaxed);
            let length = attempt.facts().length.load(Relaxed);
            let Attempt { process, steering, outlet } = attempt;
            let is_finding = matches!(ending, Ending::Offers(_) | Ending::Crashed(_));
            if is_finding {
                running.drain(..).for_each(|other| other.process.kill());
                self.report(process, &steering, outlet, ending)?;
            } else if ending == Ending::Clean {
                self.spare_outlets.extend(last_clean.replace(outlet));
            }
            extent = extent.or(match self.search.end(steering, length) {
                _ if is_only => Some("single"),
                _ if is_finding && !self.options.keep_going => Some("some"),
                _ if is_long => Some("long"),
                Remainder::More => None,
                Remainder::Nothing if !self.has_gaps && !is_finding && self.known.is_empty() => {
                    Some("all")
                }
                Remainder::Nothing | Remainder::Gaps => Some("some"),
                Remainder::Diverged => Some("unrepeatable"),
            });
        }
        self.conclude(extent, last_clean)
    }

    fn has_budget(&self, begun: usize) -> bool {
        let Options { schedules, time, strategy, .. } = self.options;
        let most = schedules
            .or((time.is_none() && strategy != Some(Strategy::Exhaustive)).then_some(SCHEDULES));
        let time = time.or(schedules.is_none().then_some(TIME));
        most.is_none_or(|most| begun < most)
            && time.is_none_or(|time| {
                self.started.elapsed() + self.first_time.unwrap_or_default() < time
            })
    }

    fn start(&mut self, mut steering: Steering, wanted: Option<u64>) -> InParent<Attempt> {
        let outlet = self.spare_outlets.pop().unwrap_or_else(Outlet::new);
        match outlet.fork() {
            Some(process) => Ok(Attempt { process, steering, outlet }),
            None => {
                steering.record_with(super::mailbox::record);
                let brief = Brief {
                    wanted,
                    known: self.known.clone(),
                    summarizes: wanted.is_none() && self.schedules == 0,
                };
                Err(Box::new(Assignment { steering, limits: self.limits, brief }))
            }
        }
    }

    fn finish(&self, attempt: &Attempt, limit: Option<Instant>) -> Ending {
        loop {
            if let Some(ending) = attempt.process.poll(&attempt.outlet, limit) {
                return ending;
            }
            self.signal.wait();
        }
    }

    fn next_to_end(&self, running: &mut Vec<Attempt>) -> Option<(Attempt, Ending)> {
        let patience = self.first_time.map(|first| PATIENCE.max(10 * first));
        while !running.is_empty() {
            let poll = |it: &Attempt| {
                it.process.poll(&it.outlet, patience.map(|time| it.process.started + time))
            };
            if let Some((at, ending)) =
                running.iter().enumerate().find_map(|(at, it)| Some((at, poll(it)?)))
            {
                return Some((running.remove(at), ending));
            }
            self.signal.wait();
        }
        None
    }

    /// Learns from a schedule that has come to rest.
    fn take_in(&mut self, attempt: &mut Attempt, ending: Ending) {
        let mailbox = attempt.outlet.mailbox;
        self.schedules += 1;
        self.first_time.get_or_insert(attempt.process.started.elapsed());
        self.is_unrepeatable |= mailbox.facts.was_unrepeatable.load(Relaxed);
        self.has_gaps |=
            mailbox.facts.had_gaps.load(Relaxed) || mailbox.facts.was_long.load(Relaxed);
        if self.search.needs_calls() || ending != Ending::Clean {
            self.search.catch_up(&mut attempt.steering, mailbox.calls());
        }
        match ending {
            Ending::Clean => _ = library::frames(&mailbox.addresses()),
            Ending::OutOfTime => {
                self.has_gaps = true;
                outcome::tell(&format!(
                    "note a schedule was given up, as it had not ended in time ({REPLAY}={})",
                    attempt.steering.token()
                ));
            }
            Ending::Offers(_) | Ending::Crashed(_) => {}
        }
        if self.options.step_limit.is_none() && !self.has_gaps {
            // A schedule that goes on far longer than the others is no longer doing the test's work.
            self.limits.in_all = STEPS_WITHOUT_PROGRESS;
        }
    }

    fn report(
        &mut self,
        process: Process,
        steering: &Steering,
        outlet: Outlet,
        ending: Ending,
    ) -> InParent<()> {
        let (process, outlet) = match ending {
            Ending::Offers(finding) => {
                self.known.push(outlet.mailbox.facts.finding_by_lines.load(Relaxed));
                self.shrink(finding, steering, (process, outlet))?
            }
            _ => {
                self.report_crash(steering, &outlet, ending);
                return Ok(());
            }
        };
        process.accept();
        outlet.show();
        self.spare_outlets.push(outlet);
        Ok(())
    }

    fn report_crash(&mut self, steering: &Steering, outlet: &Outlet, ending: Ending) {
        let Ending::Crashed(status) = ending else { return };
        if !self.known.contains(&(status as u64)) {
            self.known.push(status as u64);
            outlet.show();
            let status =
                <std::process::ExitStatus as std::os::unix::process::ExitStatusExt>::from_raw(
                    status,
                );
            library::hold_back_findings();
            library::report_failure("the test", &format!("its process ended with {status}"), None);
            library::publish(Vec::new(), &steering.token());
        }
    }

    /// Looks for a schedule with the same finding and fewer unusual decisions, by delta debugging
    /// (Zeller and Hildebrandt, 2002). Gives the process that offers the best.
    fn shrink(
        &mut self,
        finding: u64,
        steering: &Steering,
        mut best: (Process, Outlet),
    ) -> InParent<(Process, Outlet)> {
        let (mut deviations, until) =
            (steering.deviations().clone(), Instant::now() + SHRINKING_TIME);
        let (mut width, mut from) = (deviations.count(), 0);
        let is_repeatable = !best.1.mailbox.facts.was_unrepeatable.load(Relaxed);
        while is_repeatable && width > 0 && Instant::now() < until {
            let fewer =
                Steering::following(deviations.without(from..from + width), steering.label());
            let mut attempt = self.start(fewer, Some(finding))?;
            if self.finish(&attempt, Some(until)) == Ending::Offers(finding) {
                self.search.catch_up(&mut attempt.steering, attempt.outlet.mailbox.calls());
                deviations = attempt.steering.deviations().clone();
                std::mem::swap(&mut best.0, &mut attempt.process);
                std::mem::swap(&mut best.1, &mut attempt.outlet);
                attempt.process.kill();
            } else {
                from += width;
            }
            self.spare_outlets.push(attempt.outlet);
            if from >= deviations.count() {
                (width, from) =
                    (if width == 1 { 0 } else { width.div_ceil(2).min(deviations.count()) }, 0);
            }
        }
        Ok(best)
    }

    fn conclude(self, extent: Option<&str>, last_clean: Option<Outlet>) -> ! {
        let is_long = self.schedules < FEW_SCHEDULES && self.options.schedules.is_none();
        let extent = match extent {
            None | Some("some" | "all") if self.is_unrepeatable => "unrepeatable",
            None if is_long => "long",
            None if self.options.strategy == Some(Strategy::Exhaustive) => "stopped",
            extent => extent.unwrap_or("some"),
        };
        outcome::tell(&format!("explored {} {extent}", self.schedules));
        if !self.known.is_empty() {
            real::exit(outcome::FOUND);
        }
        last_clean.inspect(Outlet::show);
        real::exit(0)
    }
}
