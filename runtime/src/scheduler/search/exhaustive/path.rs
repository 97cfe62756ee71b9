//! The decisions that lead to the current schedule, each with the alternatives left to try.

use smallvec::SmallVec;
use workmem_detector::AnySite;

use super::footprint::{Footprint, ObjectIndex};
use crate::scheduler::search::{ThreadIndex, ThreadSet};

#[expect(clippy::large_enum_variant, reason = "most nodes are turns")]
pub(super) enum Node {
    Turn(Fork),
    Choice { options: usize, taken: usize, last: usize },
}

/// A thread that need not run until something conflicts with its next step, since the schedules
/// that begin with that step have all been tried.
#[derive(Clone)]
pub(super) struct Sleeper {
    pub(super) thread: ThreadIndex,
    pub(super) footprint: Footprint,
    pub(super) unsure: ObjectIndex,
}

pub(super) type Sleepers = SmallVec<[Sleeper; 1]>;

/// A turn, as the search remembers it.
pub(super) struct Fork {
    /// With `enabled`, what the program must show each time that it gets here.
    pub(super) site: Option<AnySite>,
    pub(super) enabled: ThreadSet,
    /// The enabled threads that are worth trying: those that do not spin, or sleep, and that the
    /// preemption bound allows.
    pub(super) eligible: ThreadSet,
    pub(super) is_fixed: bool,
    /// The thread that a switch would preempt.
    pub(super) running: Option<ThreadIndex>,
    pub(super) objects_known: ObjectIndex,
    pub(super) asleep: Sleepers,
    pub(super) chosen: ThreadIndex,
    /// All that the chosen thread's step has touched, whatever choices were made in it.
    pub(super) footprint: Footprint,
    /// The threads that have been tried here, or are to be.
    pub(super) planned: ThreadSet,
    pub(super) untried: ThreadSet,
}

impl Fork {
    pub(super) fn is_asleep(&self, thread: ThreadIndex) -> bool {
        self.asleep.iter().any(|sleeper| sleeper.thread == thread)
    }

    pub(super) fn plan(&mut self, thread: ThreadIndex) {
        if self.eligible.contains(thread) && !self.planned.contains(thread) {
            self.planned.insert(thread);
            self.untried.insert(thread);
        }
    }

    pub(super) fn plan_all(&mut self) {
        self.eligible.clone().iter().for_each(|thread| self.plan(thread));
    }

    /// Plans `thread`, or if it cannot run here, every thread that might let it.
    pub(super) fn plan_towards(&mut self, thread: ThreadIndex) {
        if self.enabled.contains(thread) { self.plan(thread) } else { self.plan_all() }
    }
}

impl Node {
    /// Moves on to the next alternative, if there is one. With `sleep`, the thread that was tried
    /// last sleeps in the schedules that follow.
    pub(super) fn advance(&mut self, sleep: bool) -> bool {
        match self {
            Self::Choice { taken, last, .. } => {
                *taken += 1;
                taken <= last
            }
            Self::Turn(fork) => {
                let Some(next) = fork.untried.iter().next() else { return false };
                fork.untried.set(next, false);
                let thread = std::mem::replace(&mut fork.chosen, next);
                let footprint = std::mem::take(&mut fork.footprint);
                if sleep {
                    fork.asleep.push(Sleeper { thread, footprint, unsure: fork.objects_known });
                }
                true
            }
        }
    }

    pub(super) fn fork(&mut self) -> &mut Fork {
        match self {
            Self::Turn(fork) => fork,
            Self::Choice { .. } => unreachable!("every event starts at a turn"),
        }
    }
}
