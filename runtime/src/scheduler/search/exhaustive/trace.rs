//! Finds a schedule's races, in DPOR's sense, and sees to it that each is tried in the other order.
//!
//! Two events of different threads *race* if they conflict and no third event is ordered between
//! them. It need not be a data race: two locks of one mutex race too. The order here is that of the
//! search, made of program order and conflicts, and not the detector's.

use std::ops::Range;

use super::footprint::{Footprint, ObjectIndex, conflict, is_exclusive};
use super::path::Node;
use crate::scheduler::Effect;
use crate::scheduler::search::{ThreadIndex, ThreadSet};

/// A thread's step, and all that it does until its next.
pub(super) struct Event {
    pub(super) thread: ThreadIndex,
    /// The turn at which it was chosen. A step that was left waiting has none.
    pub(super) node: Option<usize>,
    pub(super) footprint: Footprint,
    pub(super) may_block: bool,
    /// What its thread then had to wait for. Only a bounded search notes it.
    pub(super) blocks_on: Option<Footprint>,
    /// Whether it did the same as an earlier step of its thread, and saw the same.
    pub(super) is_repeat: bool,
    /// Whether it is an idle round of a wait, and so is left out.
    pub(super) is_idle: bool,
    /// The threads that it started.
    pub(super) children: Range<usize>,
}

impl Event {
    /// An event that has touched nothing yet, at a time when there are so many `threads`.
    pub(super) fn new(thread: ThreadIndex, node: Option<usize>, threads: usize) -> Self {
        Self {
            thread,
            node,
            footprint: Footprint::default(),
            may_block: false,
            blocks_on: None,
            is_repeat: false,
            is_idle: false,
            children: threads..threads,
        }
    }
}

/// Whether a step could have been taken before an earlier one, or would have had to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Swap {
    Possible,
    /// The pair counts as a race, and the search for one goes on further back.
    Unsure,
    Impossible,
}

/// An event's place in its schedule.
type Position = usize;

/// For each thread, how many of the schedule's events it takes to include its last one that is
/// ordered before some point.
type Clock = [u32];

fn join(clock: &mut Clock, other: &Clock) {
    clock.iter_mut().zip(other).for_each(|(mine, theirs)| *mine = (*mine).max(*theirs));
}

/// Orders a schedule's events by program order and conflicts. It is kept for its memory.
#[derive(Default)]
pub(super) struct Trace {
    pub(super) events: Vec<Event>,
    width: usize,
    /// One for each event, end to end.
    clocks: Vec<u32>,
    /// By thread: its last event, or else the one that started it.
    latest: Vec<Option<Position>>,
    by_object: Vec<Vec<(Position, Effect)>>,
    last_global: Option<Position>,
    /// The earlier events that race with the one in hand.
    races: Vec<Position>,
}

impl Trace {
    /// Tells each turn what its thread went on to touch: in its one step, or under a bound, if it
    /// was switched to, until the next switch. The runs before `first_new` have been noted already.
    pub(super) fn note_footprints(&self, path: &mut [Node], is_bounded: bool, first_new: Position) {
        let mut end = self.events.len();
        for run in self.events.chunk_by(|a, b| a.thread == b.thread).rev() {
            if end < first_new {
                break;
            }
            end -= run.len();
            let mut rest_of_run = Footprint::default();
            for event in run.iter().rev() {
                let Some(branch) = event.node.map(|node| path[node].branch()) else { continue };
                if is_bounded {
                    rest_of_run.include(&event.footprint);
                    event.blocks_on.iter().for_each(|wait| rest_of_run.include(wait));
                }
                let is_switch = is_bounded && branch.running != Some(branch.chosen);
                branch.footprint.include(if is_switch { &rest_of_run } else { &event.footprint });
            }
        }
    }

    /// Adds to the backtrack sets of `path` for each race whose later event is at `first_new` or
    /// after. Earlier schedules have seen to the others.
    pub(super) fn reverse_races(
        &mut self,
        path: &mut [Node],
        dimensions: Dimensions,
        first_new: Position,
    ) {
        self.width = dimensions.threads;
        self.clocks.clear();
        self.latest.clear();
        self.latest.resize(dimensions.threads, None);
        self.by_object.resize_with(dimensions.objects.0 as usize, Vec::new);
        self.by_object.iter_mut().for_each(Vec::clear);
        self.last_global = None;
        let (mut own, mut direct) = (Vec::new(), Vec::new());

        for at in 0..self.events.len() {
            let thread = self.events[at].thread;
            own.clear();
            match self.latest[thread.0] {
                Some(previous) => own.extend_from_slice(self.clock(previous)),
                None => own.resize(self.width, 0),
            }
            if !self.events[at].is_idle {
                direct.clone_from(&own);
                self.find_races(at, path, dimensions.is_bounded, [&mut own, &mut direct]);
                own[thread.0] = at as u32 + 1;
            }
            self.clocks.extend_from_slice(&own);
            while let Some(earlier) = self.races.pop() {
                match dimensions.is_bounded {
                    _ if at < first_new => {}
                    true => self.reverse_within_bound(earlier, thread, path),
                    false => self.reverse_race(earlier, at, path),
                }
            }
            self.index(at);
        }
    }

    fn clock(&self, at: Position) -> &Clock {
        &self.clocks[at * self.width..][..self.width]
    }

    fn is_before(&self, earlier: Position, clock: &Clock) -> bool {
        clock[self.events[earlier].thread.0] as usize > earlier
    }

    /// Makes an event one that later ones are compared with.
    fn index(&mut self, at: Position) {
        let event = &self.events[at];
        self.latest[event.children.clone()].fill(Some(at));
        if event.is_idle || event.node.is_none() {
            return;
        }
        self.latest[event.thread.0] = Some(at);
        for &(object, effect) in &event.footprint.touches {
            self.by_object[object.0 as usize].push((at, effect));
        }
        if event.footprint.touches_everything {
            self.last_global = Some(at);
        }
    }

    /// Raises `all` over every event that conflicts with this one. Those that `direct` does not
    /// already cover, and that could have come after it, race with it.
    fn find_races(
        &mut self,
        at: Position,
        path: &mut [Node],
        is_bounded: bool,
        [all, direct]: [&mut Clock; 2],
    ) {
        let (event, mut races) = (&self.events[at], std::mem::take(&mut self.races));
        let is_await = matches!(event.footprint.touches[..], [(_, Effect::Await), ..]);
        // Returns whether the events before `earlier` need no look.
        let mut meet = |earlier: Position, swap: Swap| {
            // Under a bound, an order may be within reach though the swaps that lead to it are not.
            // So only the edges that no schedule can reverse count as order.
            if !is_bounded || is_await {
                join(all, self.clock(earlier));
            }
            if self.is_before(earlier, direct) {
                return true;
            }
            // Under a bound, running a thread until it blocks buys a switch for free.
            if is_bounded || swap != Swap::Impossible {
                races.push(earlier);
            }
            match (swap, is_bounded) {
                (Swap::Possible, false) => join(direct, self.clock(earlier)),
                // The bound may forbid this swap, and allow one with another thread's event.
                (Swap::Possible, true) => {
                    direct[self.events[earlier].thread.0] = earlier as u32 + 1;
                }
                (Swap::Unsure | Swap::Impossible, _) => {}
            }
            swap == Swap::Possible && !is_bounded
        };
        for &(object, effect) in &event.footprint.touches {
            let may_block = event.may_block && object >= ObjectIndex::FIRST;
            let mut is_held = false;
            for &(earlier, theirs) in self.by_object[object.0 as usize].iter().rev() {
                if !conflict(effect, theirs) {
                    continue;
                }
                is_held = theirs == Effect::Release || is_held && !is_exclusive(theirs);
                let swap = match (effect, theirs) {
                    _ if !may_block => Swap::Possible,
                    (Effect::Await, _) => Swap::Impossible,
                    (Effect::Acquire, _) if is_held => Swap::Impossible,
                    // A later `Count` that ends the wait can move before this one.
                    (_, Effect::Count) => Swap::Unsure,
                    _ if self.was_waiting(event, earlier, path) => Swap::Impossible,
                    (Effect::Acquire, Effect::Acquire) => Swap::Possible,
                    _ => Swap::Unsure,
                };
                let is_settled = meet(earlier, swap) || effect == Effect::Await;
                if is_settled && is_exclusive(theirs) {
                    break;
                }
            }
        }
        let everyone = self.latest.iter().filter(|_| event.footprint.touches_everything);
        for earlier in everyone.chain([&self.last_global]).flatten() {
            meet(*earlier, Swap::Possible);
        }
        self.races = races;
    }

    /// Whether `event` was its thread's next step when `earlier` was chosen, and not possible.
    fn was_waiting(&self, event: &Event, earlier: Position, path: &mut [Node]) -> bool {
        self.latest[event.thread.0].is_some_and(|previous| previous < earlier)
            && self.events[earlier]
                .node
                .is_some_and(|node| !path[node].branch().enabled.contains(event.thread))
    }

    /// Makes sure that a schedule is tried in which `later` comes before `earlier`.
    fn reverse_race(&self, earlier: Position, later: Position, path: &mut [Node]) {
        let Some(node) = self.events[earlier].node else { return };
        let branch = path[node].branch();
        if branch.is_fixed {
            return backtrack_all_before(node, path);
        }
        let initials = self.initials(earlier, later);
        if initials
            .iter()
            .any(|thread| branch.backtrack.contains(thread) || branch.is_asleep(thread))
        {
            return;
        }
        let best = [self.events[later].thread].into_iter().filter(|it| initials.contains(*it));
        if let Some(thread) = best.chain(initials.iter()).find(|it| branch.eligible.contains(*it)) {
            branch.backtrack_to(thread);
        }
    }

    /// The threads that could go first in the reversed schedule. That has the events between the
    /// two that do not depend on `earlier`, and then `later`.
    fn initials(&self, earlier: Position, later: Position) -> ThreadSet {
        let (mut initials, mut met) = (ThreadSet::default(), ThreadSet::default());
        let mut later_is_free = true;
        for at in earlier + 1..later {
            let Event { thread, is_idle, node, .. } = self.events[at];
            if is_idle || node.is_none() || met.contains(thread) {
                continue;
            }
            met.insert(thread);
            let clock = self.clock(at);
            if !self.is_before(earlier, clock) {
                let is_old = |(other, &count)| other == thread.0 || count as usize <= earlier;
                initials.set(thread, clock.iter().enumerate().all(is_old));
                later_is_free &= !self.is_before(at, self.clock(later));
            }
        }
        if later_is_free {
            initials.insert(self.events[later].thread);
        }
        initials
    }

    /// Has `thread` tried before `earlier`: just before it, and also at the last turn where
    /// that takes no more preemptions than this schedule did.
    fn reverse_within_bound(&self, earlier: Position, thread: ThreadIndex, path: &mut [Node]) {
        let turns = self.events[..=earlier].iter().rev().filter_map(|event| event.node);
        let mut is_first = true;
        for node in turns {
            let branch = path[node].branch();
            if branch.is_fixed {
                continue;
            }
            let is_switch = branch.running != Some(branch.chosen);
            if std::mem::take(&mut is_first) || is_switch {
                branch.backtrack_towards(thread);
            }
            if is_switch {
                return;
            }
        }
    }
}

fn backtrack_all_before(node: usize, path: &mut [Node]) {
    let is_open = |node: &&mut Node| matches!(node, Node::Turn(branch) if !branch.is_fixed);
    if let Some(node) = path[..node].iter_mut().rfind(is_open) {
        node.branch().backtrack_all();
    }
}

/// The size of a schedule, and how it was searched.
#[derive(Clone, Copy)]
pub(super) struct Dimensions {
    pub(super) threads: usize,
    pub(super) objects: ObjectIndex,
    pub(super) is_bounded: bool,
}
