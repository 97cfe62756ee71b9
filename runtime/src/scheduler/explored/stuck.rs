//! Finds a way on when no thread can run, or none may.
//!
//! A thread outside the schedule may free a lock, or a long time-out may fire. Otherwise the
//! schedule is reported and given up, and its threads are unwound one at a time, the oldest first.
//! While a destructor runs, the threads that have not been stopped run on as usual. So a pool's
//! destructor finds its workers alive, as it would after a panic.

use std::time::Duration;

use workmem_detector::Findings;

use super::execution::{Execution, Next, Phase};
use super::failure::Allowance;
use super::thread::Timeout;
use crate::run::process;
use crate::scheduler::search::{Step, StepKind, ThreadIndex, ThreadSet};

/// A thread leaves its run a moment before it lets its joiner go on.
const LOOKS_AFTER_AN_OUTSIDERS_END: usize = 100;

/// Threads that only spin cannot run in any useful sense. So when the steps run out, a long time-out
/// fires and the schedule gets as many again, this often.
const MOST_EXTENSIONS: usize = 3;

/// After this much work in a schedule that has been given up, no thread is spared any longer.
const WORK_TO_SPARE: u64 = 1 << 14;

/// While threads are unwound, each gets at most this many turns in a row.
const RUN_WHILE_STOPPING: usize = 64;

impl Execution {
    /// Gives `None` once the schedule is over.
    pub(super) fn recover(&mut self, stuck: Next) -> Option<Next> {
        let is_stopping = self.state.phase == Phase::Stopping;
        if self.state.unfinished == 0 || is_stopping && stuck == Next::CutShort {
            return None;
        }
        let goes_on = match stuck {
            Next::Nobody => self.wait_for_outsiders() || self.fire_long_timeouts(),
            Next::StepLimit => self.extend(),
            _ => false,
        };
        if goes_on {
            let last = &self.threads[self.state.running.0];
            return Some(self.take_turn(last.step.filter(|_| !last.has_ended), false));
        }
        match stuck {
            _ if !is_stopping => self.give_up(stuck),
            Next::Nobody => return None,
            _ => {}
        }
        Some(self.take_turn(None, false))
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
            self.state.failure.as_ref().map(|failure| failure.watch.step());
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Moves time on to the earliest long time-out, and returns whether there was one.
    fn fire_long_timeouts(&mut self) -> bool {
        let waits = self.threads.iter_mut().filter_map(|thread| thread.waiting.as_mut());
        let timeouts: Vec<_> = waits.map(|waiting| &mut waiting.timeout).collect();
        let deadlines = timeouts.iter().filter_map(|timeout| match timeout {
            Timeout::WhenIdle(deadline) => Some(*deadline),
            Timeout::Never | Timeout::AnyTime => None,
        });
        let Some(earliest) = deadlines.min() else { return false };
        let due = timeouts.into_iter().filter(|it| **it == Timeout::WhenIdle(earliest));
        due.for_each(|timeout| *timeout = Timeout::AnyTime);
        self.state.elapsed = earliest - self.start_time;
        self.refresh_all();
        true
    }

    fn extend(&mut self) -> bool {
        self.state.extensions += 1;
        self.state.steps_left = self.rules.step_limit;
        self.state.extensions <= MOST_EXTENSIONS && self.fire_long_timeouts()
    }

    fn give_up(&mut self, stuck: Next) {
        self.report_stuck(stuck);
        // What happens while threads are unwound is no finding, so the real ones are set aside.
        let (run, mut scratch) = (self.run.clone(), Findings::default());
        scratch.hold_back();
        let failure = self.note_finding();
        failure.allow(Allowance::TO_STOP);
        let mut evidence = failure.watch.evidence();
        evidence.set_aside = Some(std::mem::replace(&mut run.findings.lock(), scratch));
        drop(evidence);

        self.state.phase = Phase::Stopping;
        self.state.is_cut_short = matches!(stuck, Next::CutShort | Next::Abandoned);
        let indexes = self.threads.iter().enumerate().filter_map(|(index, thread)| {
            Some((thread.carrier.as_ref()?.member()?.key, ThreadIndex(index)))
        });
        self.state.indexes = indexes.collect();
        self.refresh_all();
    }

    /// Decides who runs next in a schedule that has been given up.
    #[cold]
    pub(super) fn next_to_stop(&mut self, arrival: Option<Step>) -> Option<ThreadIndex> {
        let (me, state) = (self.state.running, &self.state);
        let goes_on = arrival.is_some_and(|step| step.kind != StepKind::Yield)
            && state.enabled.contains(me)
            && state.turns_in_a_row < RUN_WHILE_STOPPING;
        let runs_destructor = !state.unwinding.is_empty();
        let next = if goes_on && (runs_destructor || self.threads[me.0].is_stopped) {
            me
        } else {
            if state.failure.as_ref().is_some_and(|failure| failure.work > WORK_TO_SPARE) {
                self.threads.iter_mut().for_each(|thread| thread.is_stopped = true);
                self.refresh_all();
            }
            let helper = self.state.enabled.next_after(me).filter(|_| runs_destructor);
            helper.or_else(|| self.stop_another())?
        };
        self.state.turns_in_a_row = if next == me { self.state.turns_in_a_row + 1 } else { 0 };
        Some(next)
    }

    /// Stops threads until one can run: the oldest, or those that it must wait for, and so on.
    fn stop_another(&mut self) -> Option<ThreadIndex> {
        let mut candidates: Vec<_> = (0..self.threads.len()).rev().map(ThreadIndex).collect();
        let mut tried = ThreadSet::default();
        while let Some(index) = candidates.pop() {
            let thread = &mut self.threads[index.0];
            if thread.has_ended || thread.is_abandoned || tried.contains(index) {
                continue;
            }
            tried.insert(index);
            thread.is_stopped = true;
            if thread.can_go() {
                self.state.enabled.insert(index);
                return Some(index);
            }
            let holders = thread.waiting.iter().flat_map(|waiting| waiting.condition.holders());
            let awaited = holders.filter_map(|hold| self.state.indexes.get(&hold.thread));
            candidates.extend(awaited.rev());
        }
        None
    }
}
