//! The threads of one schedule, and whose turn it is.

use std::any::Any;
use std::rc::Rc;
use std::sync::Arc;

use workmem_detector::{ObjectId, ThreadEvidence, ThreadKey};

use super::condition::Listed;
use super::fiber::{Fiber, Stacks};
use crate::run::Run;
use crate::scheduler::search::{
    Choice, ChoiceKind, Log, Outcome, Step, StepKind, Strategy, ThreadIndex, ThreadSet, Turn,
};
use crate::scheduler::{Effect, TokenVersion, Wait};

/// After this many turns in a row, the usual choice is another thread.
const LONG_RUN: usize = 1000;

/// A thread that unwinds is only preempted this rarely. While it is suspended, std would tell
/// every other thread that it is panicking too.
const UNWINDING_RUN: usize = 64;

/// The options of an exploration that its schedules consult.
pub(crate) struct Rules {
    pub(crate) step_limit: usize,
    /// How many explorations the test had made before this one.
    pub(crate) call: usize,
    /// Whether a finding is published before a step that might crash the program.
    pub(crate) publishes_early: bool,
    /// Whether alternatives are tried only once the program asks for it.
    pub(crate) starts_fixed: bool,
    pub(crate) token_version: TokenVersion,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Next {
    Run(ThreadIndex),
    /// No thread can take a step.
    Nobody,
    StepLimit,
}

pub(super) struct Waiting {
    pub(super) condition: Listed,
    pub(super) wait: Wait,
    pub(super) can_time_out: bool,
}

/// One of a thread's thread-local variables, by the address of its key. `None` once destroyed.
pub(super) type Local = (usize, Option<Rc<dyn Any>>);

/// What a thread has done since its last step that was not a yield.
#[derive(Default)]
pub(super) struct Idling {
    pub(super) hints: u32,
    pub(super) cell_accesses: u32,
}

#[derive(Default)]
pub(super) struct Thread {
    /// Absent while it runs, and once it has ended.
    pub(super) fiber: Option<Fiber>,
    /// The step that it is at, or took last.
    pub(super) step: Option<Step>,
    /// Whether it has taken a step or started a thread, which others can tell.
    has_acted: bool,
    pub(super) waiting: Option<Waiting>,
    /// Whether it is sure not to be unwinding at that step.
    pub(super) is_calm: bool,
    pub(super) is_unwinding: bool,
    pub(super) yields: u32,
    pub(super) idling: Idling,
    pub(super) locals: Vec<Local>,
}

impl Thread {
    #[inline]
    fn can_go(&self, is_stopping: bool) -> bool {
        self.waiting.as_ref().is_none_or(|Waiting { condition, wait, can_time_out }| {
            *can_time_out || is_stopping && wait.interruptible && self.is_calm || condition.is_met()
        })
    }
}

pub(super) struct Execution {
    pub(super) run: Arc<Run>,
    pub(super) rules: Rules,
    pub(super) strategy: Box<dyn Strategy>,
    pub(super) log: Log,
    pub(super) stacks: Stacks,
    pub(super) threads: Vec<Thread>,
    /// The logical threads that cannot run while this schedule is stuck.
    pub(super) own_threads: Vec<ThreadKey>,
    pub(super) findings_seen: usize,
    pub(super) state: State,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) enabled: ThreadSet,
    /// The threads whose step has a condition.
    pub(super) waiting: ThreadSet,
    pub(super) running: ThreadIndex,
    pub(super) next: Option<Next>,
    pub(super) steps_left: usize,
    pub(super) unfinished: usize,
    pub(super) turns_in_a_row: usize,
    /// How many suspended threads are known to be unwinding.
    pub(super) suspended_unwinding: usize,
    pub(super) is_fixed: bool,
    pub(super) has_panicked: bool,
    /// A panic that a scope holds while it waits. Whatever goes wrong meanwhile is put down to it.
    pub(super) held_panic: Option<(ThreadEvidence, String)>,
    /// Set after a deadlock or a livelock, when all that is left is to unwind the threads.
    pub(super) is_stopping: bool,
    /// A `RefCell` of each type that `with_schedule_state` has been asked for.
    pub(super) attachments: Vec<Rc<dyn Any>>,
}

impl Execution {
    #[inline]
    pub(super) fn current(&mut self) -> &mut Thread {
        &mut self.threads[self.state.running.0]
    }

    pub(super) fn add_thread(&mut self, fiber: Fiber) {
        let thread = ThreadIndex(self.threads.len());
        self.threads.push(Thread { fiber: Some(fiber), ..Thread::default() });
        self.state.enabled.insert(thread);
        self.state.unfinished += 1;
        if thread.0 > 0 && !self.state.is_stopping {
            self.current().has_acted = true;
            self.strategy.spawned(thread);
        }
    }

    /// Whether the running thread is unwinding, as far as can be told.
    #[inline]
    pub(super) fn is_unwinding(&self) -> bool {
        std::thread::panicking()
            && (self.state.suspended_unwinding == 0
                || self.threads[self.state.running.0].is_unwinding)
    }

    /// Puts the running thread at `step`. Returns whether it may take it at once.
    #[inline]
    pub(super) fn arrive(&mut self, step: Step, waiting: Option<Waiting>) -> bool {
        let (me, is_calm) = (self.state.running, !std::thread::panicking());
        let is_unwinding = !is_calm && self.is_unwinding();
        let thread = &mut self.threads[me.0];
        let is_first = !std::mem::replace(&mut thread.has_acted, true);
        thread.step = Some(step);
        (thread.is_calm, thread.is_unwinding, thread.waiting) = (is_calm, is_unwinding, waiting);
        if thread.waiting.is_some() {
            self.state.waiting.insert(me);
            self.refresh(me);
        }
        let can_go = self.state.enabled.contains(me);
        if is_first && can_go && !self.state.is_stopping {
            // The thread was chosen to start, and has done nothing visible since.
            self.strategy.arrives_at(step);
            return true;
        }
        let goes_on_alone = is_unwinding
            && can_go
            && step.kind != StepKind::Yield
            && self.state.turns_in_a_row % UNWINDING_RUN != UNWINDING_RUN - 1;
        let next = self.take_turn(Some(step), goes_on_alone);
        if next == Next::Run(me) {
            return true;
        }
        if next == Next::Nobody && !self.state.is_stopping {
            self.strategy.arrives_at(step);
        }
        self.state.next = Some(next);
        self.state.suspended_unwinding += usize::from(is_unwinding);
        false
    }

    /// Decides who runs next.
    #[inline]
    pub(super) fn take_turn(&mut self, arrival: Option<Step>, goes_on_alone: bool) -> Next {
        let state = &mut self.state;
        let (previous, alone) = (state.running, ThreadSet::of(state.running));
        let enabled = if goes_on_alone { &alone } else { &state.enabled };
        let usual = if enabled.contains(previous) && state.turns_in_a_row < LONG_RUN {
            previous
        } else {
            let Some(next) = enabled.next_after(previous) else { return Next::Nobody };
            next
        };
        let Some(steps_left) = state.steps_left.checked_sub(1) else { return Next::StepLimit };
        state.steps_left = steps_left;
        let mut next = usual;
        if !state.is_stopping {
            let is_fixed = state.is_fixed || goes_on_alone;
            next = self.strategy.next_thread(&Turn { enabled, previous, arrival, usual, is_fixed });
            self.log.decision(next.0, usual.0);
        }
        state.turns_in_a_row = if next == previous { state.turns_in_a_row + 1 } else { 0 };
        Next::Run(next)
    }

    /// Notes that the running thread has taken its step, which may enable or disable others.
    #[inline]
    pub(super) fn performed(&mut self, outcome: Outcome) {
        let me = self.state.running;
        let Some(step) = self.threads[me.0].step else { return };
        if step.kind != StepKind::Yield {
            self.threads[me.0].idling = Idling::default();
        }
        if !self.state.is_stopping {
            self.log.step(me, &step);
            self.strategy.performed(outcome);
        }
        let is_on_primitive = matches!(step.kind, StepKind::Primitive | StepKind::Wait);
        if is_on_primitive && outcome.effect != Effect::Await && !self.state.waiting.is_empty() {
            self.refresh_waiters_on(step.object, outcome.effect);
        }
    }

    fn refresh_waiters_on(&mut self, object: Option<ObjectId>, effect: Effect) {
        let State { waiting, enabled, is_stopping, .. } = &mut self.state;
        // A lock that has just been taken is free for nobody. Once it is free for one that wants it
        // alone, the others are let try: a wait that wakes in vain only waits again.
        let mut is_free = (effect == Effect::Acquire && !*is_stopping).then_some(false);
        for index in waiting.iter() {
            let thread = &self.threads[index.0];
            let Some(step) = thread.step.as_ref().filter(|step| step.object == object) else {
                continue;
            };
            let wants_lock = step.effect == Effect::Acquire;
            let known = is_free.filter(|_| wants_lock);
            let can_go = known.unwrap_or_else(|| thread.can_go(*is_stopping));
            if can_go && wants_lock && effect == Effect::Release && !*is_stopping {
                is_free = Some(true);
            }
            enabled.set(index, can_go);
        }
    }

    #[inline]
    pub(super) fn stop_waiting(&mut self) {
        if self.current().waiting.take().is_some() {
            self.state.waiting.set(self.state.running, false);
        }
    }

    /// Works out again whether a waiting thread can go on.
    #[inline]
    pub(super) fn refresh(&mut self, index: ThreadIndex) {
        self.state.enabled.set(index, self.threads[index.0].can_go(self.state.is_stopping));
    }

    pub(super) fn refresh_all(&mut self) {
        self.state.waiting.clone().iter().for_each(|thread| self.refresh(thread));
    }

    /// Whether the schedule has been given up, and the running thread is not unwinding already.
    #[inline]
    pub(super) fn must_unwind(&mut self) -> bool {
        self.state.is_stopping && self.current().is_calm
    }

    pub(super) fn choose(&mut self, options: usize, kind: ChoiceKind) -> usize {
        if options < 2 || self.state.is_stopping {
            return 0;
        }
        let is_fixed = self.state.is_fixed;
        let taken = self.strategy.choose(Choice { options, kind, is_fixed });
        self.log.decision(taken, 0);
        taken
    }
}
