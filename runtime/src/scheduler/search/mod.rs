//! Strategies: what picks the next thread, and every other choice, in an exploration.
//!
//! They know nothing of coroutines or of the user's program. They see a series of [`Turn`]s.

mod exhaustive;
mod pct;
mod random;
mod replay;
mod spin;
mod step;
mod thread_set;
mod token;

pub(crate) use exhaustive::{Divergence, Exhaustive, Limits};
pub(crate) use pct::Pct;
pub(crate) use random::{Random, Rng};
pub(crate) use replay::Log;
pub(crate) use replay::Replay;
pub(crate) use step::{AtomicAccess, Observation, Outcome};
pub(crate) use step::{Step, StepKind};
pub(crate) use thread_set::{ThreadIndex, ThreadSet};
pub(crate) use token::{Fingerprint, Recipe, Token};

/// A point where any of some threads may take its next step.
pub(crate) struct Turn<'a> {
    /// The threads that can. There is one at least.
    pub(crate) enabled: &'a ThreadSet,
    /// The thread that took the last step.
    pub(crate) previous: ThreadIndex,
    /// That thread's next step, unless it has ended.
    pub(crate) arrival: Option<Step>,
    /// The previous thread, or the next in line if that one cannot go on or has had a long run.
    pub(crate) usual: ThreadIndex,
    /// Whether the program has asked that no alternatives be tried here.
    pub(crate) is_fixed: bool,
}

/// A choice that is not of a thread. Option 0 is always the ordinary one.
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    pub(crate) options: usize,
    pub(crate) kind: ChoiceKind,
    /// As [`Turn::is_fixed`].
    pub(crate) is_fixed: bool,
}

/// What a choice's other options are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum ChoiceKind {
    Ordinary,
    /// For a store or an update to miss the latest store. Most of what that gives, another order of
    /// the threads gives too.
    StaleWrite,
    /// To fail or wake for no reason.
    Spurious,
}

/// Steers one schedule.
pub(crate) trait Strategy: std::any::Any {
    /// One of the turn's enabled threads.
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex;

    /// One of the choice's options.
    fn choose(&mut self, choice: Choice) -> usize;

    /// The running thread has started another.
    fn spawned(&mut self, _child: ThreadIndex) {}

    /// The running thread has come to a step, and there is no turn: it is the thread's first, or
    /// no thread can go on.
    fn arrives_at(&mut self, _step: Step) {}

    /// The running thread has taken its step.
    fn performed(&mut self, _outcome: Outcome) {}

    /// What repeats this schedule, if there is something shorter than a list of its decisions.
    fn recipe(&self) -> Option<Recipe> {
        None
    }
}
