//! Runs a schedule from its first step to its last, whatever goes wrong in it.

#![allow(unsafe_code)]

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::current::{self, with};
use super::execution::{Execution, Next, Phase, Rules, State};
use super::fiber::Stacks;
use super::panic_count::PanicCount;
use super::{panics, start};
use crate::run::Run;
use crate::scheduler::search::{Fingerprint, Log, Strategy, ThreadIndex};
use crate::scheduler::{TokenVersion, stack_size, watchdog};

/// How far ahead virtual time starts, so that a deadline from the real clock is never a long one.
const HEAD_START: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Runs schedules, one after another, from the OS thread that made it.
pub(crate) struct Explorer {
    execution: RefCell<Execution>,
    panic_count: PanicCount,
}

/// How a schedule went.
pub(crate) struct Ending {
    pub(crate) fingerprint: Fingerprint,
    /// Whether it was not let run to its end after a failure, or some thread could not even be
    /// unwound. Such a thread keeps all that it holds, for good.
    pub(crate) is_cut_short: bool,
}

/// What a schedule runs. Neither may unwind, and on OS threads both must be `Send`.
pub(crate) struct Program<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) root: Box<dyn FnOnce() + 'a>,
    /// Calls its argument as a thread that comes after all the others.
    pub(crate) run_epilogue: &'a dyn Fn(fn()),
}

impl Explorer {
    pub(crate) fn new(run: Arc<Run>, rules: Rules, strategy: Box<dyn Strategy>) -> Self {
        panics::install_hook();
        let execution = RefCell::new(Execution {
            run,
            rules,
            strategy,
            log: Log::default(),
            stacks: Stacks::default(),
            threads: Vec::new(),
            own_threads: Vec::new(),
            findings_seen: 0,
            has_unpublished: false,
            start_time: Instant::now() + HEAD_START,
            state: State::default(),
        });
        Self { execution, panic_count: PanicCount::default() }
    }

    pub(crate) fn set_strategy(&mut self, strategy: Box<dyn Strategy>) {
        self.execution.get_mut().strategy = strategy;
    }

    /// The strategy, if it is an `S`.
    pub(crate) fn strategy<S: Strategy>(&mut self) -> Option<&mut S> {
        (&mut *self.execution.get_mut().strategy as &mut dyn Any).downcast_mut()
    }

    /// Makes fingerprints cover only so many steps.
    pub(crate) fn limit_fingerprint(&mut self, steps: usize) {
        self.execution.get_mut().log.until = Some(steps);
    }

    /// Makes schedules follow the rules of an older token.
    pub(crate) fn set_token_version(&mut self, version: TokenVersion) {
        self.execution.get_mut().rules.token_version = version;
    }

    /// Gives the last schedule's token to the findings that have none.
    pub(crate) fn attach_token(&mut self) {
        self.execution.get_mut().attach_token();
    }

    /// Runs the program's root, and every thread that it starts, to their ends.
    pub(crate) fn run_schedule(&mut self, program: Program<'_>) -> Ending {
        let Self { execution, panic_count } = self;
        let Program { name, root, run_epilogue } = program;
        execution.get_mut().start();
        // The caller may be a destructor that runs during a panic.
        let callers_panics = panic_count.hide();
        current::enter(execution, || {
            drive(name, root, panic_count);
            if let Some(epilogue) = with(Execution::start_epilogue) {
                drive(name, Box::new(|| run_epilogue(epilogue)), panic_count);
            }
        });
        panic_count.restore(callers_panics);
        execution.get_mut().finish()
    }
}

/// Starts `main`, and runs threads until none can go on.
fn drive(name: Option<&str>, main: Box<dyn FnOnce() + '_>, panic_count: &mut PanicCount) {
    // SAFETY: the thread is only resumed during this call, and `Program` promises the rest.
    unsafe { start::spawn(name, stack_size::of_root(), main) }.expect("failed to start a thread");
    let mut next = with(|execution| execution.take_turn(None, false));
    loop {
        next = match next {
            Next::Run(thread) => resume(thread, panic_count),
            stuck => match with(|execution| execution.recover(stuck)) {
                Some(next) => next,
                None => return,
            },
        };
    }
}

#[inline]
fn resume(thread: ThreadIndex, panic_count: &mut PanicCount) -> Next {
    let mut carrier = with(|execution| {
        execution.state.running = thread;
        execution.current().carrier.take().expect("an enabled thread has not ended")
    });
    let has_ended = carrier.resume(panic_count);
    with(|execution| {
        if !has_ended {
            execution.current().carrier = Some(carrier);
            return execution.state.next.take().expect("a thread says who follows it");
        }
        execution.before_thread_ends();
        carrier.recycle(&mut execution.stacks);
        execution.current().has_ended = true;
        execution.state.enabled.set(thread, false);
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
            ..State::default()
        };
    }

    fn start_epilogue(&mut self) -> Option<fn()> {
        let epilogue = self.state.epilogue.filter(|_| self.state.phase == Phase::Searching)?;
        (self.state.phase, self.state.steps_left) = (Phase::Epilogue, self.rules.step_limit);
        Some(epilogue)
    }

    fn finish(&mut self) -> Ending {
        let has_leaked = self.state.unfinished > 0;
        // The body's thread may be inside `std::thread::scope`, whose threads would go on using what
        // the body borrows after the caller has freed it.
        if !self.threads[0].has_ended && !self.rules.body_is_static {
            watchdog::end_process(
                "a thread can be neither unwound nor left behind, since it borrows from its test",
            );
        }
        let had_failed = self.state.failure.is_some();
        if let Some(failure) = self.state.failure.take()
            && let Some(findings) = failure.watch.evidence().set_aside.take()
        {
            *self.run.findings.lock() = findings;
        }
        if had_failed {
            self.findings_seen = self.run.findings.lock().count();
        }
        if has_leaked {
            // Their thread-local values may be borrowed by frames that will never unwind.
            std::mem::forget(std::mem::take(&mut self.threads));
            self.run.abandon_threads();
        }
        let is_cut_short = has_leaked || self.state.is_cut_short;
        Ending { fingerprint: self.log.fingerprint, is_cut_short }
    }
}
