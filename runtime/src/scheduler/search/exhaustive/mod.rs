//! Depth-first search of every schedule, with dynamic partial-order reduction.
//!
//! Without a preemption bound this is source-set DPOR with sleep sets (Abdulla, Aronis, Jonsson and
//! Sagonas, 2014). With one it is bounded partial-order reduction (Coons, Musuvathi and McKinley,
//! 2013), where a thread that was switched to sleeps on all that it did until the next switch, so
//! that the schedule that stands in for one left out never takes more preemptions. Unlike in
//! the papers, a schedule is analysed once it has ended, so a step's effect may depend on what it
//! finds, and a wait's idle rounds can be left out.
//!
//! # What it can miss
//!
//! Orders that differ only in things that workmem cannot see, schedules with more than one
//! spurious event, and switches after the first round of a loop that it takes for a wait.

mod footprint;
mod path;
mod trace;

use rustc_hash::FxHashMap;
use workmem_detector::{AnySite, ObjectId};

use super::spin::{Patience, Spins};
use super::{Choice, ChoiceKind, Outcome, Step, StepKind, Strategy, ThreadIndex, ThreadSet, Turn};
use crate::scheduler::Effect;
use footprint::{Footprint, ObjectIndex};
use path::{Fork, Node, Sleeper, Sleepers};
use trace::{Event, Shape, Trace};

/// Beyond this many steps a schedule runs on, but no alternatives are kept.
const LONGEST_PATH: usize = 100_000;

/// How many rounds a loop may go before it counts as a wait.
const ROUNDS: u32 = 128;

/// Enough for the usual back-off loops to reach their slow path.
const HINTED_ROUNDS_LIKE_LOOM: u32 = 12;

/// What is left out of a search.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) preemptions: Option<usize>,
    /// Whether to leave out more, so that tests sized for loom end: a loop that yields is set aside
    /// sooner, a lagging write counts as the one spurious event, and once the bound is spent not
    /// even a free switch has alternatives.
    pub(crate) like_loom: bool,
    /// Whether equivalent orders are left out.
    pub(crate) reduce: bool,
    /// Whether the cache policy is `Random`.
    pub(crate) random_cache: bool,
}

/// Where a program did not do what it had done before, after the same decisions.
pub(crate) struct Divergence(pub(crate) Option<AnySite>);

pub(crate) struct Exhaustive {
    limits: Limits,
    path: Vec<Node>,
    trace: Trace,
    spins: Spins,
    objects: FxHashMap<ObjectId, ObjectIndex>,
    /// By thread: the step that it is waiting to take.
    pending: Vec<Option<(Step, Option<ObjectIndex>)>>,
    schedule: Schedule,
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
    preemptions: usize,
    had_odd_event: bool,
    /// Set once all that can follow is being tried elsewhere. The program then only has to end.
    is_coasting: bool,
    divergence: Option<Divergence>,
}

impl Exhaustive {
    pub(crate) fn new(limits: Limits) -> Self {
        let hinted_rounds = if limits.like_loom { HINTED_ROUNDS_LIKE_LOOM } else { ROUNDS };
        Self {
            limits,
            path: Vec::new(),
            trace: Trace::default(),
            spins: Spins::new(Patience { rounds: ROUNDS, hinted_rounds }),
            objects: FxHashMap::default(),
            pending: vec![None],
            schedule: Schedule::default(),
            has_gaps: false,
        }
    }

    /// Whether some schedules were left out that the limits allow.
    pub(crate) fn has_gaps(&self) -> bool {
        self.has_gaps
    }

    /// Call after each schedule. Returns whether there is another. If it `is_lenient`, the search
    /// leaves out what lies beyond a divergence, and goes on.
    pub(crate) fn advance(&mut self, is_lenient: bool) -> Result<bool, Divergence> {
        if !self.schedule.is_coasting {
            self.coast();
        }
        let ended = std::mem::take(&mut self.schedule);
        let ended_early = ended.depth < ended.inherited;
        if let Some(divergence) = ended.divergence.or(ended_early.then_some(Divergence(None))) {
            if !is_lenient {
                return Err(divergence);
            }
            self.path.truncate(ended.depth);
            self.has_gaps = true;
        }
        let (threads, objects) = (self.pending.len(), self.objects_known());
        let shape = Shape { threads, objects, is_bounded: self.limits.preemptions.is_some() };
        self.trace.note_footprints(&mut self.path, shape.is_bounded);
        self.trace.plan(&mut self.path, shape, ended.first_new_event);

        self.has_gaps |= self.spins.misjudged && threads > 1;
        self.trace.events.clear();
        self.spins.reset();
        self.objects.clear();
        self.pending.clear();
        self.pending.push(None);
        while self.path.pop_if(|node| !node.advance(self.limits.reduce)).is_some() {}
        self.schedule.inherited = self.path.len();
        Ok(!self.path.is_empty())
    }

    fn objects_known(&self) -> ObjectIndex {
        ObjectIndex(ObjectIndex::FIRST.0 + self.objects.len() as u32)
    }

    /// Ends the part of the schedule that is analysed. The steps that are left waiting count too,
    /// since they might have been possible earlier.
    fn coast(&mut self) {
        self.schedule.is_coasting = true;
        for (thread, pending) in self.pending.iter().enumerate() {
            if let Some((Step { kind: StepKind::Wait, effect, .. }, Some(object))) = *pending {
                let mut event = new_event(ThreadIndex(thread), None, 0);
                event.footprint.touches.push((object, effect));
                event.may_block = true;
                self.trace.events.push(event);
            }
        }
    }

    fn diverge(&mut self, site: Option<AnySite>) {
        self.schedule.depth -= 1;
        self.schedule.divergence = Some(Divergence(site));
        self.schedule.is_coasting = true;
    }

    fn arrive(&mut self, step: Step) {
        let fresh = self.objects_known();
        let object = step.object.map(|id| *self.objects.entry(id).or_insert(fresh));
        self.pending[self.schedule.running.0] = Some((step, object));
        if let Some(turns) = self.spins.arrive(step)
            && !self.schedule.is_coasting
        {
            self.leave_out_idle_rounds(turns);
        }
    }

    fn leave_out_idle_rounds(&mut self, turns: usize) {
        let events = self.trace.events.iter_mut().rev().take(turns);
        let mut end = self.schedule.depth;
        for event in events {
            let start = event.node.unwrap_or(end);
            if event.thread == self.schedule.running {
                self.has_gaps |= !event.is_repeat;
                event.is_idle = event.is_repeat;
                for node in self.path[start..end].iter_mut().filter(|_| event.is_idle) {
                    if let Node::Choice { taken, last, .. } = node {
                        *last = *taken;
                    }
                }
            }
            end = start;
        }
    }

    /// Takes the next node from the last schedule's path, if that reaches so far.
    fn inherit(&mut self) -> Option<&mut Node> {
        let node = self.path.get_mut(self.schedule.depth)?;
        self.schedule.depth += 1;
        let starts_event = matches!(node, Node::Turn(_));
        self.schedule.first_new_event = self.trace.events.len() - usize::from(!starts_event);
        Some(node)
    }

    fn push(&mut self, node: Node) {
        self.path.push(node);
        self.schedule.depth += 1;
    }

    fn may_preempt(&self) -> bool {
        self.limits.preemptions.is_none_or(|bound| self.schedule.preemptions < bound)
    }

    /// The previous thread if it has work to do, or else the next in line that has.
    fn first_choice(&self, turn: &Turn<'_>, is_awake: impl Fn(ThreadIndex) -> bool) -> ThreadIndex {
        let previous = [turn.previous].into_iter().filter(|it| turn.enabled.contains(*it));
        let mut threads = previous.chain(turn.enabled.cycle_after(turn.previous));
        threads.find(|it| !self.spins.spinning.contains(*it) && is_awake(*it)).unwrap_or(turn.usual)
    }

    fn sleepers(&mut self) -> Sleepers {
        let Some(event @ Event { node: Some(node), .. }) = self.trace.events.last() else {
            return Sleepers::new();
        };
        let is_woken = |sleeper: &Sleeper| {
            let mut footprints = [&event.footprint].into_iter().chain(&event.blocks_on);
            footprints.any(|it| it.conflicts_with(&sleeper.footprint, sleeper.unsure))
        };
        self.path[*node].fork().asleep.iter().filter(|it| !is_woken(it)).cloned().collect()
    }

    /// Under a bound, where a thread blocks decides which switches are free.
    fn note_blocking(&mut self, thread: ThreadIndex) {
        let waits_on = self.pending[thread.0].and_then(|(_, object)| object);
        let is_bounded = self.limits.preemptions.is_some();
        if let Some((object, event)) = waits_on.filter(|_| is_bounded).zip(self.current_event()) {
            event.blocks_on.get_or_insert_default().touches.push((object, Effect::Read));
        }
    }

    fn new_fork(&mut self, turn: &Turn<'_>) -> Option<Fork> {
        let asleep = self.sleepers();
        let is_awake = |thread| asleep.iter().all(|sleeper| sleeper.thread != thread);
        let is_busy =
            |thread| turn.enabled.contains(thread) && !self.spins.spinning.contains(thread);
        let chosen = self.first_choice(turn, is_awake);
        if !is_awake(chosen) || !is_busy(chosen) && turn.enabled.iter().any(is_busy) {
            return None;
        }
        let running = Some(turn.previous).filter(|it| is_busy(*it) && !self.schedule.has_yielded);
        let mut eligible = ThreadSet::default();
        if !turn.is_fixed && (running.is_none() && !self.limits.like_loom || self.may_preempt()) {
            turn.enabled.iter().for_each(|it| eligible.set(it, is_busy(it) && is_awake(it)));
        }
        let mut fork = Fork {
            site: turn.arrival.map(|step| step.site),
            enabled: turn.enabled.clone(),
            eligible,
            is_fixed: turn.is_fixed,
            running,
            objects_known: self.objects_known(),
            asleep,
            chosen,
            footprint: Footprint::default(),
            planned: ThreadSet::of(chosen),
            untried: ThreadSet::default(),
        };
        if !self.limits.reduce {
            fork.plan_all();
        }
        Some(fork)
    }

    /// Gives the thread that the search wants at this turn, unless it starts to coast here.
    fn follow_path(&mut self, turn: &Turn<'_>) -> Option<ThreadIndex> {
        let (node, site) = (self.schedule.depth, turn.arrival.map(|step| step.site));
        match self.inherit() {
            Some(Node::Turn(fork)) if fork.enabled == *turn.enabled && fork.site == site => {}
            Some(_) => {
                self.diverge(site);
                return None;
            }
            None => {
                self.has_gaps |= node >= LONGEST_PATH;
                let Some(fork) = self.new_fork(turn).filter(|_| node < LONGEST_PATH) else {
                    self.coast();
                    return None;
                };
                self.push(Node::Turn(fork));
            }
        }
        let Fork { chosen, running, .. } = *self.path[node].fork();
        self.schedule.preemptions += usize::from(running.is_some_and(|it| it != chosen));
        let mut event = new_event(chosen, Some(node), self.pending.len());
        if self.limits.random_cache && self.pending[chosen.0].is_none() {
            event.footprint.touches.push((ObjectIndex::MAIN_MEMORY, Effect::Read));
        }
        self.trace.events.push(event);
        Some(chosen)
    }

    fn current_event(&mut self) -> Option<&mut Event> {
        self.trace.events.last_mut().filter(|_| !self.schedule.is_coasting)
    }
}

fn new_event(thread: ThreadIndex, node: Option<usize>, threads: usize) -> Event {
    let (footprint, children) = (Footprint::default(), threads..threads);
    Event {
        thread,
        node,
        footprint,
        may_block: false,
        blocks_on: None,
        is_repeat: false,
        is_idle: false,
        children,
    }
}

impl Strategy for Exhaustive {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        match turn.arrival {
            Some(step) => self.arrive(step),
            None => self.spins.spinning.set(turn.previous, false),
        }
        if !turn.enabled.contains(turn.previous) {
            self.note_blocking(turn.previous);
        }
        let wanted = if self.schedule.is_coasting { None } else { self.follow_path(turn) };
        let next = wanted.unwrap_or_else(|| self.first_choice(turn, |_| true));
        (self.schedule.running, self.schedule.has_yielded) = (next, false);
        self.spins.switch_to(next);
        next
    }

    fn choose(&mut self, choice: Choice) -> usize {
        let Choice { options, kind, is_fixed } = choice;
        let is_odd =
            kind == ChoiceKind::Spurious || kind == ChoiceKind::StaleWrite && self.limits.like_loom;
        let is_spent = is_odd && self.schedule.had_odd_event
            || kind != ChoiceKind::Ordinary && !self.may_preempt();
        if self.schedule.is_coasting || is_fixed || is_spent {
            return 0;
        }
        let is_idle = self.spins.spinning.contains(self.schedule.running);
        let taken = match self.inherit() {
            Some(&mut Node::Choice { options: before, taken, .. }) if before == options => taken,
            Some(_) => {
                self.diverge(None);
                0
            }
            None => {
                let last = if is_idle { 0 } else { options - 1 };
                self.push(Node::Choice { options, taken: 0, last });
                0
            }
        };
        if kind != ChoiceKind::Ordinary && taken != 0 {
            self.schedule.had_odd_event |= is_odd;
            self.schedule.preemptions += 1;
        }
        taken
    }

    fn spawned(&mut self, child: ThreadIndex) {
        self.pending.push(None);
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
        let is_repeat = self.spins.performed(outcome);
        let Some((step, object)) = self.pending[self.schedule.running.0].take() else { return };
        self.schedule.has_yielded = step.kind == StepKind::Yield;
        let is_idle = is_repeat && self.spins.spinning.contains(self.schedule.running);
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
