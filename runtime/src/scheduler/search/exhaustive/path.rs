//! The decisions that lead to the current schedule, each with the alternatives left to try.

use smallvec::SmallVec;
use workmem_detector::AnySite;

use super::footprint::{Footprint, ObjectIndex};
use crate::scheduler::search::{ThreadIndex, ThreadSet};

#[expect(clippy::large_enum_variant, reason = "most nodes are turns")]
pub(super) enum Node {
    Turn(Branch),
    Choice(ChoicePoint),
}

/// A choice, as the search remembers it.
pub(super) struct ChoicePoint {
    pub(super) options: usize,
    pub(super) taken: usize,
    /// The last option that is worth trying.
    pub(super) last: usize,
    pub(super) thread: ThreadIndex,
    /// A hash of how the thread has come here.
    pub(super) context: u64,
    /// Whether every schedule with this option has [recovered](super::retries) from it.
    pub(super) is_futile: bool,
}

/// A thread that need not run until something conflicts with its next step, since the schedules
/// that begin with that step have all been tried.
#[derive(Clone)]
pub(super) struct Sleeper {
    pub(super) thread: ThreadIndex,
    pub(super) footprint: Footprint,
    /// Whether it was preempted where it fell asleep.
    pub(super) was_running: bool,
    /// Objects from this one on were numbered in another schedule, so any two may be the same.
    pub(super) first_unstable: ObjectIndex,
}

pub(super) type SleepSet = SmallVec<[Sleeper; 1]>;

/// A turn, as the search remembers it: a node of the tree of schedules.
pub(super) struct Branch {
    /// With `enabled`, what the program must show each time that it gets here.
    pub(super) site: Option<AnySite>,
    pub(super) enabled: ThreadSet,
    /// The enabled threads that are worth trying: those that do not spin, or sleep, and that the
    /// preemption bound allows.
    pub(super) eligible: ThreadSet,
    pub(super) is_fixed: bool,
    /// The thread that a switch would preempt.
    pub(super) running: Option<ThreadIndex>,
    /// The first object that had not been met by this turn.
    pub(super) objects_known: ObjectIndex,
    pub(super) sleep_set: SleepSet,
    pub(super) chosen: ThreadIndex,
    /// All that the chosen thread's step has touched, whatever choices were made in it.
    pub(super) footprint: Footprint,
    /// The backtrack set: the threads that have been tried here, or are to be.
    pub(super) backtrack: ThreadSet,
    pub(super) untried: ThreadSet,
}

impl Branch {
    pub(super) fn is_asleep(&self, thread: ThreadIndex) -> bool {
        self.sleep_set.iter().any(|sleeper| sleeper.thread == thread)
    }

    pub(super) fn backtrack_to(&mut self, thread: ThreadIndex) {
        if self.eligible.contains(thread) && !self.backtrack.contains(thread) {
            self.backtrack.insert(thread);
            self.untried.insert(thread);
        }
    }

    pub(super) fn backtrack_all(&mut self) {
        self.eligible.clone().iter().for_each(|thread| self.backtrack_to(thread));
    }

    /// Adds `thread` to the backtrack set, or if it cannot run here, every thread that might let it.
    pub(super) fn backtrack_towards(&mut self, thread: ThreadIndex) {
        if self.enabled.contains(thread) { self.backtrack_to(thread) } else { self.backtrack_all() }
    }

    /// Moves on to the next alternative, if there is one. With `sleep`, the thread that was tried
    /// last sleeps in the schedules that follow.
    pub(super) fn advance(&mut self, sleep: bool) -> bool {
        let Some(next) = self.untried.iter().next() else { return false };
        self.untried.set(next, false);
        let thread = std::mem::replace(&mut self.chosen, next);
        let footprint = std::mem::take(&mut self.footprint);
        let (was_running, first_unstable) = (self.running == Some(thread), self.objects_known);
        if sleep {
            self.sleep_set.push(Sleeper { thread, footprint, was_running, first_unstable });
        }
        true
    }
}

impl Node {
    pub(super) fn branch(&mut self) -> &mut Branch {
        match self {
            Self::Turn(branch) => branch,
            Self::Choice(_) => unreachable!("every event starts at a turn"),
        }
    }
}
