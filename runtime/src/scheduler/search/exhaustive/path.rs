//! The decisions that lead to the current schedule, each with the alternatives left to try.

use smallvec::SmallVec;
use workmem_detector::AnySite;

use super::footprint::{Footprint, ObjectIndex};
use crate::scheduler::search::{ThreadIndex, ThreadSet};

#[expect(clippy::large_enum_variant, reason = "most nodes are turns")]
pub(super) enum Node {
    Turn(Branch),
    Choice { options: usize, taken: usize, last: usize },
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
            Self::Turn(branch) => {
                let Some(next) = branch.untried.iter().next() else { return false };
                branch.untried.set(next, false);
                let thread = std::mem::replace(&mut branch.chosen, next);
                let footprint = std::mem::take(&mut branch.footprint);
                let was_running = branch.running == Some(thread);
                if sleep {
                    branch.sleep_set.push(Sleeper {
                        thread,
                        footprint,
                        was_running,
                        first_unstable: branch.objects_known,
                    });
                }
                true
            }
        }
    }

    pub(super) fn branch(&mut self) -> &mut Branch {
        match self {
            Self::Turn(branch) => branch,
            Self::Choice { .. } => unreachable!("every event starts at a turn"),
        }
    }
}
