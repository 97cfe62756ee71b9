//! Depth-first search of every schedule, with dynamic partial-order reduction (DPOR).
//!
//! The schedules form a tree, whose nodes are turns and choices. The search keeps only the *path*
//! to the current leaf, and runs the program from its start for each schedule:
//!
//! 1. It follows the path, which ends in a decision that has not been tried yet.
//! 2. It goes on with the ordinary decisions, and pushes a node for each. A turn and the step that
//!    follows it make an *event*, whose *footprint* says what it touched.
//! 3. When the schedule has ended, [`trace`] finds the pairs of events that conflict and could have
//!    come in the other order. For each, it adds a thread to the *backtrack set* of the turn before
//!    the first. So a turn gets only the alternatives that matter. A choice gets all of its options.
//! 4. It pops the nodes that have nothing left to try, and moves the last one on.
//!
//! A thread that has been tried at a turn joins that turn's *sleep set*. It is not run again below
//! the turn until an event conflicts with its step, since that would repeat an equivalent schedule.
//! If that step is a load, it then reads only the stores that were made while it slept.
//! If only sleeping threads are left, the schedule is *finishing*: it runs to its end unrecorded.
//! So does a probe, and a schedule that has diverged from the path or grown too long.
//!
//! Without a preemption bound this is source-set DPOR (Abdulla, Aronis, Jonsson and Sagonas, 2014).
//! With one it is bounded partial-order reduction (Coons, Musuvathi and McKinley, 2013), where a
//! thread that was switched to sleeps on all that it did until the next switch, so that the schedule
//! that stands in for one left out never takes more preemptions. Under a bound, a conflict
//! orders two events only if the second had to wait for the first. Unlike in the papers, a schedule
//! is analysed once it has ended, so a step's effect may depend on what it finds.
//!
//! # What it can miss
//!
//! It does not see orders that differ only outside workmem's types, and it tries one spurious event
//! in a schedule at most. It [has gaps](Exhaustive::has_gaps) once it has cut short a loop
//! that may be no wait ([`probes`], [`wait_loops`]), a schedule has grown too long ([`fairness`]), or
//! it has been let skip [`retries`].
//!
//! Two assumptions leave no gap. A loop that outlasts its probe is taken to behave the same however
//! many rounds it goes, which is false of one that gives up later or counts its rounds. And a load
//! is offered only the stores that the weak-memory model keeps. docs/searches.md lists the outcomes
//! that this leaves out.

mod decisions;
mod fairness;
mod footprint;
mod limits;
mod path;
mod probes;
mod retries;
mod trace;
mod wait_loops;

use rustc_hash::FxHashMap;
use workmem_detector::{AnySite, ObjectId};

use super::spin::Recognition;
use super::{Choice, Outcome, Step, StepKind, Strategy, ThreadIndex, Turn};
use crate::scheduler::Effect;
use fairness::Fairness;
use footprint::ObjectIndex;
pub(crate) use limits::Limits;
use limits::Spent;
use path::Node;
use probes::Probes;
use retries::Retries;
use trace::{Dimensions, Event, Trace};
use wait_loops::WaitLoops;

/// Where a program did not do what it had done before, after the same decisions.
pub(crate) struct Divergence(pub(crate) Option<AnySite>);

pub(crate) struct Exhaustive {
    limits: Limits,
    path: Vec<Node>,
    trace: Trace,
    loops: WaitLoops,
    probes: Probes,
    retries: Retries,
    fairness: Fairness,
    objects: FxHashMap<ObjectId, ObjectIndex>,
    /// By thread: the step that it is waiting to take.
    pending: Vec<Option<(Step, Option<ObjectIndex>)>>,
    schedule: Schedule,
    schedules_ended: usize,
    has_gaps: bool,
}

#[derive(Default)]
struct Schedule {
    /// How many nodes of the path have been passed, and how many came from the last schedule.
    depth: usize,
    inherited: usize,
    first_new_event: usize,
    running: ThreadIndex,
    has_yielded: bool,
    spent: Spent,
    /// Set once nothing more is recorded, mostly since all that can follow is tried elsewhere.
    is_finishing: bool,
    is_probe: bool,
    divergence: Option<Divergence>,
}

impl Exhaustive {
    pub(crate) fn new(limits: Limits) -> Self {
        Self {
            limits,
            path: Vec::new(),
            trace: Trace::default(),
            loops: WaitLoops::new(limits.short_yield_loops),
            probes: Probes::new(if limits.short_yield_loops { 0 } else { limits.step_limit / 4 }),
            retries: Retries::default(),
            fairness: Fairness::new(limits.step_limit),
            objects: FxHashMap::default(),
            pending: vec![None],
            schedule: Schedule::default(),
            schedules_ended: 0,
            has_gaps: false,
        }
    }

    /// Whether some schedules were left out that the limits allow.
    pub(crate) fn has_gaps(&self) -> bool {
        self.has_gaps
            || self.probes.has_unconfirmed_wait
            || self.loops.has_hidden_news
            || self.loops.spins.has_misjudged
    }

    /// Call after each schedule. Returns whether there is another. If it `is_lenient`, the search
    /// leaves out what lies beyond a divergence, and goes on.
    pub(crate) fn advance(&mut self, is_lenient: bool) -> Result<bool, Divergence> {
        if !self.schedule.is_finishing {
            self.stop_recording();
        }
        let ended = std::mem::take(&mut self.schedule);
        self.schedules_ended += 1;
        self.has_gaps |= self.retries.has_recovered();
        self.retries.end_schedule(&mut self.path);
        if ended.is_probe {
            self.path.truncate(ended.inherited);
            self.start_schedule();
            return Ok(true);
        }
        let ended_early = ended.depth < ended.inherited;
        if let Some(divergence) = ended.divergence.or(ended_early.then_some(Divergence(None))) {
            if !is_lenient {
                return Err(divergence);
            }
            self.path.truncate(ended.depth);
            self.has_gaps = true;
        }
        let (threads, objects) = (self.pending.len(), self.objects_known());
        let dimensions =
            Dimensions { threads, objects, is_bounded: self.limits.preemptions.is_some() };
        self.trace.note_footprints(&mut self.path, dimensions.is_bounded, ended.first_new_event);
        self.trace.reverse_races(&mut self.path, dimensions, ended.first_new_event);

        let mut advance = |node: &mut Node| match node {
            Node::Turn(branch) => branch.advance(self.limits.reduce),
            Node::Choice(choice) => self.retries.advance(choice),
        };
        while self.path.pop_if(|node| !advance(node)).is_some() {}
        self.start_schedule();
        Ok(!self.path.is_empty())
    }

    fn start_schedule(&mut self) {
        self.trace.events.clear();
        self.probes.reset();
        self.loops.reset();
        self.fairness.reset();
        self.objects.clear();
        self.pending.clear();
        self.pending.push(None);
        self.schedule.inherited = self.path.len();
    }

    fn objects_known(&self) -> ObjectIndex {
        ObjectIndex(ObjectIndex::FIRST.0 + self.objects.len() as u32)
    }

    /// Ends the part of the schedule that is analysed. The steps that are left waiting count too,
    /// since they might have been possible earlier.
    fn stop_recording(&mut self) {
        self.schedule.is_finishing = true;
        self.loops.spins.recognition = Recognition::BySite;
        for (thread, pending) in self.pending.iter().enumerate() {
            if let Some((Step { kind: StepKind::Wait, effect, .. }, Some(object))) = *pending {
                let mut event = Event::new(ThreadIndex(thread), None, 0);
                event.footprint.touches.push((object, effect));
                event.may_block = true;
                self.trace.events.push(event);
            }
        }
    }

    fn diverge(&mut self, site: Option<AnySite>) {
        self.schedule.depth -= 1;
        self.schedule.divergence = Some(Divergence(site));
        self.schedule.is_finishing = true;
    }

    fn arrive(&mut self, step: Step) {
        let fresh = self.objects_known();
        let object = step.object.map(|id| *self.objects.entry(id).or_insert(fresh));
        self.pending[self.schedule.running.0] = Some((step, object));
        let me = self.schedule.running;
        self.loops.arrive(me, Some(step));
        if self.skips_retries() {
            self.retries.arrive(me, step, |site| self.loops.is_wait(me, site));
        }
        match self.loops.spins.arrive(step) {
            // With no other thread there is nothing to wait for, and nothing to leave out.
            Some(_) if self.pending.len() == 1 => self.loops.spins.wake(me),
            Some(turns) if !self.schedule.is_finishing => {
                self.loops.learn(me, turns);
                match self.loops.spins.wait_key() {
                    Some(wait) if self.probes.start(wait) => {
                        self.schedule.is_probe = true;
                        return self.stop_recording();
                    }
                    wait => self.has_gaps |= wait.is_none(),
                }
                self.leave_out_idle_rounds(turns);
            }
            _ => {}
        }
    }

    /// Tries no alternative to the running thread's repeated steps in so many of the last turns.
    fn leave_out_idle_rounds(&mut self, turns: usize) {
        let events = self.trace.events.iter_mut().rev().take(turns);
        let mut end = self.schedule.depth;
        for event in events {
            let start = event.node.unwrap_or(end);
            if event.thread == self.schedule.running {
                self.has_gaps |= !event.is_repeat;
                event.is_idle |= event.is_repeat;
                for node in self.path[start..end].iter_mut().filter(|_| event.is_idle) {
                    if let Node::Choice(choice) = node {
                        choice.last = choice.taken;
                    }
                }
            }
            end = start;
        }
    }

    fn skips_retries(&self) -> bool {
        self.limits.skips_retries_after.is_some_and(|count| self.schedules_ended >= count)
            && !self.schedule.is_finishing
    }

    /// Under a bound, a late round may be the only one that comes cheaply enough.
    fn is_late(&self, thread: ThreadIndex) -> bool {
        self.limits.preemptions.is_none() && self.loops.is_late(thread)
    }

    /// Under a bound, where a thread blocks decides which switches are free.
    fn note_blocking(&mut self, thread: ThreadIndex) {
        let waits_on = self.pending[thread.0].and_then(|(_, object)| object);
        let is_bounded = self.limits.preemptions.is_some();
        if let Some((object, event)) = waits_on.filter(|_| is_bounded).zip(self.current_event()) {
            event.blocks_on.get_or_insert_default().touches.push((object, Effect::Read));
        }
    }

    fn pick_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        let is_too_long = self.fairness.takes_over();
        if is_too_long && !self.schedule.is_finishing {
            self.has_gaps = true;
            self.stop_recording();
        }
        let wanted = if self.schedule.is_finishing { None } else { self.follow_path(turn) };
        let next = wanted.unwrap_or_else(|| self.first_choice(turn, |_| true));
        if is_too_long { self.fairness.pick(turn, next) } else { next }
    }

    fn current_event(&mut self) -> Option<&mut Event> {
        self.trace.events.last_mut().filter(|_| !self.schedule.is_finishing)
    }
}

impl Strategy for Exhaustive {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        match turn.arrival {
            Some(step) => self.arrive(step),
            None => {
                self.loops.arrive(turn.previous, None);
                self.loops.spins.spinning.set(turn.previous, false);
            }
        }
        if !turn.enabled.contains(turn.previous) {
            self.note_blocking(turn.previous);
        }
        let probed = self.probes.next(turn.enabled, &self.loops.spins.spinning);
        let next = probed.unwrap_or_else(|| self.pick_thread(turn));
        (self.schedule.running, self.schedule.has_yielded) = (next, false);
        self.loops.spins.switch_to(next);
        next
    }

    fn choose(&mut self, choice: Choice) -> usize {
        self.follow_choice(choice)
    }

    fn spawned(&mut self, child: ThreadIndex) {
        self.pending.push(None);
        // A loop that starts threads is no wait.
        self.loops.spins.wake(self.schedule.running);
        if let Some(event) = self.current_event() {
            event.children.end = child.0 + 1;
        }
    }

    fn arrives_at(&mut self, step: Step) {
        self.arrive(step);
        if step.kind == StepKind::Wait {
            self.note_blocking(self.schedule.running);
        }
    }

    fn performed(&mut self, outcome: Outcome) {
        let me = self.schedule.running;
        let Some((step, object)) = self.pending[me.0].take() else { return };
        let is_repeat = self.loops.performed(me, step, outcome);
        self.probes.performed(is_repeat);
        if self.skips_retries() {
            let node = self.trace.events.last().and_then(|event| event.node);
            self.retries.performed((me, node.unwrap_or(0)), step, outcome);
        }
        self.has_gaps |= self.is_late(me) && !is_repeat;
        self.schedule.has_yielded = step.kind == StepKind::Yield;
        let is_idle = is_repeat && self.loops.spins.is_waiting() || self.is_late(me);
        let main_memory = match (step.kind, outcome.effect) {
            (StepKind::Variable, Effect::Read) => None,
            (StepKind::Variable, _) => Some(Effect::Count),
            _ => Some(Effect::Read),
        };
        let touches = [
            object.zip(Some(outcome.effect)),
            outcome.seq_cst.map(|effect| (ObjectIndex::SEQ_CST, effect)),
            main_memory
                .filter(|_| self.limits.random_cache)
                .map(|it| (ObjectIndex::MAIN_MEMORY, it)),
        ];
        if let Some(event) = self.current_event() {
            event.footprint.touches.extend(touches.into_iter().flatten());
            event.footprint.touches_everything = step.kind == StepKind::Explicit;
            event.may_block = step.kind == StepKind::Wait;
            (event.is_repeat, event.is_idle) = (is_repeat, is_idle);
        }
    }
}
