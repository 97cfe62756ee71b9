//! Makes a schedule's decisions: as the path says while that lasts, and then by extending it.

use super::Exhaustive;
use super::footprint::{Footprint, ObjectIndex};
use super::path::{Branch, ChoicePoint, Node, SleepSet, Sleeper};
use super::trace::Event;
use crate::scheduler::Effect;
use crate::scheduler::search::{Choice, ChoiceKind, Step, StepKind, ThreadIndex, ThreadSet, Turn};

impl Exhaustive {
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
        self.limits.preemptions.is_none_or(|bound| self.schedule.spent.preemptions < bound)
    }

    /// The previous thread if it has work to do, or else the next in line that has.
    pub(super) fn first_choice(
        &self,
        turn: &Turn<'_>,
        is_awake: impl Fn(ThreadIndex) -> bool,
    ) -> ThreadIndex {
        let previous = [turn.previous].into_iter().filter(|it| turn.enabled.contains(*it));
        let mut threads = previous.chain(turn.enabled.cycle_after(turn.previous));
        threads
            .find(|it| !self.loops.spins.spinning.contains(*it) && is_awake(*it))
            .unwrap_or(turn.usual)
    }

    /// The last turn's sleep set, without the threads that its event has woken.
    fn next_sleep_set(&mut self) -> SleepSet {
        let Some(event @ Event { node: Some(node), .. }) = self.trace.events.last() else {
            return SleepSet::new();
        };
        let is_woken = |sleeper: &Sleeper| {
            let mut footprints = [&event.footprint].into_iter().chain(&event.blocks_on);
            footprints.any(|it| it.conflicts_with(&sleeper.footprint, sleeper.first_unstable))
        };
        self.path[*node].branch().sleep_set.iter().filter(|it| !is_woken(it)).cloned().collect()
    }

    /// The node for a turn beyond the path, unless every thread that has work to do sleeps.
    fn new_branch(&mut self, turn: &Turn<'_>) -> Option<Branch> {
        let sleep_set = self.next_sleep_set();
        let is_awake = |thread| sleep_set.iter().all(|sleeper| sleeper.thread != thread);
        let is_busy =
            |thread| turn.enabled.contains(thread) && !self.loops.spins.spinning.contains(thread);
        let chosen = self.first_choice(turn, is_awake);
        if !is_awake(chosen) || !is_busy(chosen) && turn.enabled.iter().any(is_busy) {
            return None;
        }
        let running = Some(turn.previous).filter(|it| is_busy(*it) && !self.schedule.has_yielded);
        let mut eligible = ThreadSet::default();
        if !turn.is_fixed
            && !self.retries.has_recovered()
            && (running.is_none() && !self.limits.bound_ends_branching || self.may_preempt())
        {
            turn.enabled.iter().for_each(|it| eligible.set(it, is_busy(it) && is_awake(it)));
        }
        let mut branch = Branch {
            site: turn.arrival.map(|step| step.site),
            enabled: turn.enabled.clone(),
            eligible,
            is_fixed: turn.is_fixed,
            running,
            objects_known: self.objects_known(),
            sleep_set,
            chosen,
            footprint: Footprint::default(),
            backtrack: ThreadSet::of(chosen),
            untried: ThreadSet::default(),
        };
        if !self.limits.reduce {
            branch.backtrack_all();
        }
        Some(branch)
    }

    /// Gives the thread that the search wants at this turn, unless it begins to finish here.
    pub(super) fn follow_path(&mut self, turn: &Turn<'_>) -> Option<ThreadIndex> {
        let (node, site) = (self.schedule.depth, turn.arrival.map(|step| step.site));
        match self.inherit() {
            Some(Node::Turn(branch)) if branch.enabled == *turn.enabled && branch.site == site => {}
            Some(_) => {
                self.diverge(site);
                return None;
            }
            None => {
                let Some(branch) = self.new_branch(turn) else {
                    self.stop_recording();
                    return None;
                };
                self.push(Node::Turn(branch));
            }
        }
        let Branch { chosen, running, .. } = *self.path[node].branch();
        self.schedule.spent.preemptions += usize::from(running.is_some_and(|it| it != chosen));
        let mut event = Event::new(chosen, Some(node), self.pending.len());
        if self.limits.random_cache && self.pending[chosen.0].is_none() {
            event.footprint.touches.push((ObjectIndex::MAIN_MEMORY, Effect::Read));
        }
        self.trace.events.push(event);
        Some(chosen)
    }

    /// Gives the option that the search wants.
    pub(super) fn follow_choice(&mut self, choice: Choice) -> usize {
        let Choice { options, kind, is_fixed } = choice;
        let me = self.schedule.running;
        let is_atomic = self.pending[me.0].is_some_and(|(step, _)| step.kind == StepKind::Atomic);
        let spent = self.limits.charge(self.schedule.spent, kind, is_atomic);
        let Some(spent) = spent.filter(|_| !self.schedule.is_finishing && !is_fixed) else {
            return 0;
        };
        let is_cut = self.is_late(me) || self.loops.has_been_stale_here(me);
        self.has_gaps |= is_cut;
        let is_idle =
            is_cut || self.retries.has_recovered() || self.loops.spins.spinning.contains(me);
        let taken = match self.inherit() {
            Some(Node::Choice(before)) if before.options == options => before.taken,
            Some(_) => {
                self.diverge(None);
                0
            }
            None => {
                let last = match kind {
                    _ if is_idle => 0,
                    ChoiceKind::Spurious => options - 1,
                    _ => self.options_not_slept_on(options) - 1,
                };
                let context = self.loops.spins.context((options, kind, self.may_preempt()));
                let (taken, thread, is_futile) = (0, me, true);
                self.push(Node::Choice(ChoicePoint {
                    options,
                    taken,
                    last,
                    thread,
                    context,
                    is_futile,
                }));
                0
            }
        };
        if taken != 0 {
            self.schedule.spent = spent;
        }
        taken
    }

    /// How many of a choice's options, from the first, may give something new.
    ///
    /// A read's options are stores, newest first. If its thread has slept on it, each store that was
    /// there at the time has been read in the schedules in which the read came first.
    fn options_not_slept_on(&mut self, options: usize) -> usize {
        let me = self.schedule.running;
        let Some((Step { kind: StepKind::Atomic, .. }, Some(object))) = self.pending[me.0] else {
            return options;
        };
        // After a stale write, the stores that were made last need not be the newest.
        if self.schedule.spent.stale_writes > 0 {
            return options;
        }
        let is_bounded = self.limits.preemptions.is_some();
        let since_last_step =
            self.trace.events.iter().rev().skip(1).take_while(|it| it.thread != me);
        let mut stores = 0;
        for event in since_last_step {
            stores += usize::from(event.footprint.touches.contains(&(object, Effect::Write)));
            let Some(node) = event.node else { break };
            let has_slept = self.path[node].branch().sleep_set.iter().any(|sleeper| {
                // To put the read first must take no more preemptions.
                sleeper.thread == me
                    && sleeper.footprint.is_one_read()
                    && (sleeper.was_running || !is_bounded)
            });
            if has_slept {
                return stores.clamp(1, options);
            }
        }
        options
    }
}
