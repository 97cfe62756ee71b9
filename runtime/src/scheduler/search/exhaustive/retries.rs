//! Notices when a thread has recovered from a stale read by trying again.
//!
//! ```text
//! let mut seen = count.load(Relaxed);
//! while let Err(now) = count.compare_exchange_weak(seen, seen + 1, ..) { seen = now }
//! ```
//!
//! If the load is stale, or the exchange fails for no reason, the thread goes round once more. It is
//! then where it would have been anyway, and all that can follow is searched from there. To search
//! that again for every mix of failed rounds makes up most of the schedules of lock-free code.
//!
//! So a schedule has no alternatives after a *recovery*. And an option that has led to nothing but
//! recoveries is *futile*: it is not taken again by a thread that has come the same way.
//!
//! This assumes that a failed round leaves no trace in the thread's own variables, as Kokologiannakis,
//! Ren and Vafeiadis (2021) do. They prove it from the source. Here the steps have to show it, so a
//! search that has relied on it does not claim to be exhaustive.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use workmem_detector::ObjectId;

use super::path::{ChoicePoint, Node};
use crate::scheduler::search::{AtomicAccess, Observation, Outcome, Step, StepKind, ThreadIndex};

/// A thread that has taken more steps than this since a stale read has moved on.
const LONGEST_ROUND: usize = 16;

/// A step's site and object.
type Place = (u64, Option<ObjectId>);

#[derive(Clone, Copy)]
struct Taken {
    place: Place,
    access: AtomicAccess,
    is_stale: bool,
    /// The first node of the path that belongs to it.
    node: usize,
}

#[derive(Default)]
pub(super) struct Retries {
    /// The sites of a read and of the step that a thread took next, in any schedule.
    successors: FxHashSet<(u64, u64)>,
    /// By thread: its loads, stores and failed updates since a stale read, or else the last of them.
    rounds: Vec<SmallVec<[Taken; 4]>>,
    /// The thread that has recovered in this schedule, and the node at which its round began.
    recovery: Option<(ThreadIndex, usize)>,
    /// By a choice's context: a bit for each of its futile options.
    futile: FxHashMap<u64, u64>,
}

impl Retries {
    pub(super) fn has_recovered(&self) -> bool {
        self.recovery.is_some()
    }

    /// Notes that `thread` has taken `step`, at `node` of the path.
    pub(super) fn performed(
        &mut self,
        (thread, node): (ThreadIndex, usize),
        step: Step,
        outcome: Outcome,
    ) {
        if self.rounds.len() <= thread.0 {
            self.rounds.resize_with(thread.0 + 1, SmallVec::new);
        }
        let round = &mut self.rounds[thread.0];
        let is_fence = step.kind == StepKind::Atomic && step.object.is_none();
        if step.kind == StepKind::Yield || is_fence {
            return;
        }
        let Some(access) = outcome.access.filter(|it| *it != AtomicAccess::Update) else {
            return round.clear();
        };
        if round.len() == LONGEST_ROUND || round.first().is_some_and(|it| !it.is_stale) {
            round.clear();
        }
        let is_stale = outcome.observation == Observation::Stale && access != AtomicAccess::Store;
        round.push(Taken { place: (step.site.key(), step.object), access, is_stale, node });
    }

    /// Notes that `thread` has come to `next`. `is_wait` tells whether it is known to wait in a loop
    /// at a site.
    pub(super) fn arrive(
        &mut self,
        thread: ThreadIndex,
        next: Step,
        is_wait: impl Fn(u64) -> bool,
    ) {
        let Some(round @ [.., last]) = self.rounds.get(thread.0).map(|it| &it[..]) else { return };
        if self.recovery.is_some() || last.access == AtomicAccess::Store {
            return;
        }
        let next = (next.site.key(), next.object);
        self.successors.insert((last.place.0, next.0));
        let is_undone = |&at: &usize| {
            let (stale, since) = (round[at], &round[at + 1..]);
            let repeats_update = stale.access == AtomicAccess::FailedUpdate && stale.place == next;
            let has_read_again = !since.is_empty()
                && last.place.1 == stale.place.1
                && self.successors.contains(&(stale.place.0, next.0));
            // A loop that only samples the atomic a few times shows none of these signs.
            let is_retry = || {
                since.iter().any(|it| it.access == AtomicAccess::FailedUpdate)
                    || last.place != stale.place && since.iter().any(|it| it.place.0 == next.0)
                    || is_wait(stale.place.0) && !is_wait(next.0)
            };
            // A store leaves a trace, unless the next round begins by making it again.
            since.iter().all(|it| it.access != AtomicAccess::Store || it.place == next)
                && (repeats_update || has_read_again && is_retry())
        };
        let start = (0..round.len()).filter(|&at| round[at].is_stale).find(is_undone);
        self.recovery = start.map(|at| (thread, round[at].node));
    }

    /// Notes, of each choice on the path, whether this schedule has made its option count.
    pub(super) fn end_schedule(&mut self, path: &mut [Node]) {
        self.rounds.iter_mut().for_each(SmallVec::clear);
        let recovery = self.recovery.take();
        for (at, node) in path.iter_mut().enumerate() {
            if let Node::Choice(choice) = node {
                choice.is_futile &=
                    recovery.is_some_and(|(thread, start)| thread == choice.thread && at >= start);
            }
        }
    }

    /// Moves `choice` on to its next option that is not futile, if it has one.
    pub(super) fn advance(&mut self, choice: &mut ChoicePoint) -> bool {
        let bit = |option: usize| 1_u64.unbounded_shl(option as u32);
        if std::mem::replace(&mut choice.is_futile, true) && choice.taken > 0 {
            *self.futile.entry(choice.context).or_default() |= bit(choice.taken);
        }
        let futile = self.futile.get(&choice.context).copied().unwrap_or(0);
        let next = (choice.taken + 1..=choice.last).find(|&option| futile & bit(option) == 0);
        next.map(|option| choice.taken = option).is_some()
    }
}
