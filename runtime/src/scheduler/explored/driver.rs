//! Runs a schedule from its first step to its last, whatever goes wrong in it.

#![allow(unsafe_code)]

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use workmem_detector::{Findings, WaitEvidence};

use super::execution::{Execution, Next, Rules, State};
use super::fiber::{Fiber, Stacks};
use super::{Installed, with};
use crate::reporting;
use crate::run::{Run, process};
use crate::scheduler::TokenVersion;
use crate::scheduler::search::{Fingerprint, Log, Step, Strategy, ThreadIndex, Token};

/// What a program's main thread usually gets. Pages that are never touched cost nothing.
const ROOT_STACK_SIZE: usize = 8 << 20;

/// How many steps the threads of a stopped schedule get, to unwind.
const STEPS_TO_STOP: usize = 100_000;

/// A thread leaves its run a moment before it lets its joiner go on.
const LOOKS_AFTER_AN_OUTSIDERS_END: usize = 100;

/// Runs schedules, one after another, on the OS thread that made it.
pub(crate) struct Explorer(Option<Box<Execution>>);

/// How a schedule went.
pub(crate) struct Ending {
    pub(crate) fingerprint: Fingerprint,
    /// Whether some thread could not even be unwound. It keeps all that it holds, for good.
    pub(crate) has_leaked: bool,
}

impl Explorer {
    pub(crate) fn new(run: Arc<Run>, rules: Rules, strategy: Box<dyn Strategy>) -> Self {
        Self(Some(Box::new(Execution {
            run,
            rules,
            strategy,
            log: Log::default(),
            stacks: Stacks::default(),
            threads: Vec::new(),
            own_threads: Vec::new(),
            findings_seen: 0,
            state: State::default(),
        })))
    }

    pub(crate) fn set_strategy(&mut self, strategy: Box<dyn Strategy>) {
        self.execution().strategy = strategy;
    }

    /// The strategy, if it is an `S`.
    pub(crate) fn strategy<S: Strategy>(&mut self) -> Option<&mut S> {
        (&mut *self.execution().strategy as &mut dyn Any).downcast_mut()
    }

    /// Makes fingerprints cover only so many steps.
    pub(crate) fn limit_fingerprint(&mut self, steps: usize) {
        self.execution().log.until = Some(steps);
    }

    /// Makes schedules follow the rules of an older token.
    #[allow(dead_code)]
    pub(crate) fn set_token_version(&mut self, version: TokenVersion) {
        self.execution().rules.token_version = version;
    }

    /// Gives the last schedule's token to the findings that have none.
    pub(crate) fn attach_token(&mut self) {
        self.execution().attach_token();
    }

    /// Runs `root` and every thread that it starts to their ends. `root` must not unwind.
    pub(crate) fn run_schedule(&mut self, root: Box<dyn FnOnce() + '_>) -> Ending {
        let mut execution = self.0.take().expect("schedules do not overlap");
        execution.start();
        // SAFETY: the fiber is resumed only during this call.
        let root = unsafe { Fiber::new(&mut execution.stacks, ROOT_STACK_SIZE, root) };
        execution.add_thread(root.map_err(|(error, _)| error).expect("failed to make a stack"));

        let installed = Installed::new(execution);
        let mut set_aside = None;
        let mut next = with(|execution| execution.take_turn(None, false));
        loop {
            next = match next {
                Next::Run(thread) => resume(with(|execution| execution.switch_to(thread))),
                stuck => match with(|execution| execution.recover(stuck, &mut set_aside)) {
                    Some(next) => next,
                    None => break,
                },
            };
        }
        let execution = self.0.insert(installed.remove());
        if let Some(findings) = set_aside {
            *execution.run.findings.lock() = findings;
        }
        let has_leaked = execution.state.unfinished > 0;
        if has_leaked {
            // Their thread-local values may be borrowed by frames that will never unwind.
            std::mem::forget(std::mem::take(&mut execution.threads));
            execution.run.abandon_threads();
        }
        Ending { fingerprint: execution.log.fingerprint, has_leaked }
    }

    fn execution(&mut self) -> &mut Execution {
        self.0.as_mut().expect("no schedule is running")
    }
}

#[inline]
fn resume(mut fiber: Fiber) -> Next {
    let has_ended = fiber.resume();
    with(|execution| {
        if !has_ended {
            execution.current().fiber = Some(fiber);
            return execution.state.next.take().expect("a fiber says who follows it");
        }
        fiber.recycle(&mut execution.stacks);
        execution.state.enabled.set(execution.state.running, false);
        execution.state.unfinished -= 1;
        execution.take_turn(None, false)
    })
}

impl Execution {
    fn start(&mut self) {
        self.threads.clear();
        self.own_threads.clear();
        self.log.clear();
        self.state = State {
            steps_left: self.rules.step_limit,
            is_fixed: self.rules.starts_fixed,
            suspended_unwinding: usize::from(std::thread::panicking()),
            ..State::default()
        };
    }

    #[inline]
    fn switch_to(&mut self, thread: ThreadIndex) -> Fiber {
        self.state.running = thread;
        self.state.suspended_unwinding -= usize::from(self.current().is_unwinding);
        self.current().fiber.take().expect("an enabled thread has not ended")
    }

    pub(super) fn attach_token(&self) {
        let recipe = self.strategy.recipe().unwrap_or_else(|| self.log.recipe());
        let (cache, fingerprint) = (self.run.settings.cache, self.log.fingerprint);
        let token = Token {
            version: self.rules.token_version,
            cache,
            call: self.rules.call,
            fingerprint,
            recipe,
        };
        self.run.findings.lock().set_replay_token(&token.to_string());
    }

    /// Finds a way on when no thread can run, or none may. Gives `None` once the schedule is over.
    ///
    /// What happens while threads are unwound is no finding, so the real ones are `set_aside`.
    fn recover(&mut self, stuck: Next, set_aside: &mut Option<Findings>) -> Option<Next> {
        if self.state.unfinished == 0 || stuck == Next::StepLimit && self.state.is_stopping {
            return None;
        }
        if stuck == Next::Nobody && self.wait_for_outsiders() {
            return Some(self.take_turn(self.arrival(), false));
        }
        if !self.state.is_stopping {
            self.report(stuck);
            let mut scratch = Findings::default();
            scratch.hold_back();
            *set_aside = Some(std::mem::replace(&mut self.run.findings.lock(), scratch));
            (self.state.is_stopping, self.state.steps_left) = (true, STEPS_TO_STOP);
        }
        if !std::thread::panicking() {
            self.threads.iter_mut().for_each(|thread| thread.is_calm = true);
        }
        self.refresh_all();
        Some(self.take_turn(None, false)).filter(|next| *next != Next::Nobody)
    }

    fn arrival(&self) -> Option<Step> {
        let last = &self.threads[self.state.running.0];
        last.fiber.as_ref().and(last.step)
    }

    /// Waits while a thread that is not of this schedule holds a lock that one of them wants, as a
    /// test on another OS thread may. Returns whether some thread can go on.
    fn wait_for_outsiders(&mut self) -> bool {
        let mut looks_left = LOOKS_AFTER_AN_OUTSIDERS_END;
        loop {
            let waits = self.threads.iter().filter_map(|thread| thread.waiting.as_ref());
            let holders = waits.flat_map(|waiting| waiting.condition.holders());
            let outsiders: Vec<_> = holders
                .map(|hold| hold.thread)
                .filter(|it| !self.own_threads.contains(it))
                .collect();
            self.refresh_all();
            if !self.state.enabled.is_empty() || outsiders.is_empty() || looks_left == 0 {
                return !self.state.enabled.is_empty();
            }
            looks_left -= usize::from(!outsiders.into_iter().any(process::is_alive));
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    fn report(&mut self, stuck: Next) {
        self.report_panic(None);
        // After a panic, threads that wait in vain are only its consequence.
        if !self.state.has_panicked {
            let unfinished = self.threads.iter().filter_map(|thread| {
                Some((thread, thread.fiber.as_ref()?.member()?.evidence(), thread.step?.site))
            });
            if stuck == Next::StepLimit {
                let threads = unfinished.map(|(_, evidence, site)| (evidence, site)).collect();
                self.run.findings.lock().add_livelock(self.rules.step_limit, threads);
            } else {
                let waits = unfinished.filter_map(|(state, thread, _)| {
                    let waiting = state.waiting.as_ref()?;
                    let (wants, object) = (waiting.wait.wants, waiting.condition.object());
                    let holders = waiting.condition.holders();
                    Some(WaitEvidence::new(thread, wants, object, waiting.wait.site, holders))
                });
                let waits = waits.collect();
                self.run.findings.lock().add_deadlock(waits);
            }
        }
        // A destructor that panics while its thread is unwound would abort the process.
        self.publish_early();
    }

    pub(super) fn publish_early(&self) {
        if self.rules.publishes_early && !self.state.is_stopping {
            self.attach_token();
            reporting::publish(&self.run);
        }
    }
}
