//! Keeps the search of a program with wait loops finite, and small.
//!
//! A loop that waits has any number of rounds, and each would multiply the schedules. Setting a
//! thread aside while it [spins](Spins) is not enough, since every change that it sees earns it
//! more rounds. So once a thread has been seen to spin at some sites, all later schedules treat its
//! steps there as a *wait loop*:
//!
//! - Its steps on locks and the like are no news to other threads until it leaves the loop, or else
//!   two threads that poll one lock would keep each other awake.
//! - If a round only reads atomics, and at least three, the thread is an *optimistic reader*, as of
//!   a sequence lock. Each of its loads reads a stale value in one round at most, and its rounds
//!   after the second are *late*: they mostly do what a first round does in another schedule.
//!   Under a bound on preemptions, no round is late.
//!
//! These rules may leave out real behaviour. A search in which one of them has made a difference
//! does not claim to be exhaustive.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use workmem_detector::ObjectId;

use crate::scheduler::search::spin::{Patience, Recognition, Spins};
use crate::scheduler::search::{Observation, Outcome, Step, StepKind, ThreadIndex};

/// How many rounds a loop may go before it counts as a wait.
const ROUNDS: u32 = 128;

/// The same for a short loop that yields: enough for the usual back-off to reach its slow path.
const SHORT_ROUNDS: u32 = 12;

const EARLY_ROUNDS: u32 = 2;
const READS_OF_AN_OPTIMISTIC_READER: usize = 3;

/// A thread that reads more places than this is taken to have left its loop.
const LONGEST_ROUND: usize = 32;

pub(super) struct WaitLoops {
    pub(super) spins: Spins,
    /// Each thread's sites that are part of a wait loop, in any schedule.
    sites: FxHashSet<(ThreadIndex, u64)>,
    threads: Vec<Progress>,
    /// Whether one thread that polls has ever kept news from another.
    pub(super) has_hidden_news: bool,
}

/// How far a thread has come in a wait loop.
#[derive(Default)]
struct Progress {
    is_inside: bool,
    /// Whether it has taken a step there that may have changed something unseen.
    has_deferred_news: bool,
    /// Its reads of atomics since it entered the loop, unless it has done anything else since.
    reads: SmallVec<[Read; 4]>,
    is_late: bool,
    has_been_stale_here: bool,
}

struct Read {
    site: u64,
    object: Option<ObjectId>,
    rounds: u32,
    was_stale: bool,
}

impl Read {
    fn is_at(&self, step: Step) -> bool {
        (self.site, self.object) == (step.site.key(), step.object)
    }
}

impl WaitLoops {
    pub(super) fn new(short_yield_loops: bool) -> Self {
        let hinted_rounds = if short_yield_loops { SHORT_ROUNDS } else { ROUNDS };
        let spins = Spins::new(Patience { rounds: ROUNDS, hinted_rounds }, Recognition::ByHistory);
        Self { spins, sites: FxHashSet::default(), threads: Vec::new(), has_hidden_news: false }
    }

    /// Forgets the last schedule, but for what it has taught.
    pub(super) fn reset(&mut self) {
        self.spins.reset();
        self.spins.recognition = Recognition::ByHistory;
        self.threads.clear();
    }

    /// Takes the loop in which `thread` has just begun to spin for a wait loop.
    pub(super) fn learn(&mut self, thread: ThreadIndex, turns: usize) {
        self.sites.extend(self.spins.recent_sites(thread, turns).map(|site| (thread, site)));
    }

    /// Notes the next step of the running `thread`, or that it has ended.
    pub(super) fn arrive(&mut self, thread: ThreadIndex, step: Option<Step>) {
        if self.sites.is_empty() {
            return;
        }
        if self.threads.len() <= thread.0 {
            self.threads.resize_with(thread.0 + 1, Progress::default);
        }
        let progress = &mut self.threads[thread.0];
        progress.is_inside = step.is_some_and(|it| self.sites.contains(&(thread, it.site.key())));
        if !progress.is_inside && std::mem::take(&mut progress.has_deferred_news) {
            self.spins.wake_others(thread);
        }
        let Some(step) = step.filter(|step| step.kind != StepKind::Yield) else { return };
        let is_optimistic = progress.reads.len() >= READS_OF_AN_OPTIMISTIC_READER;
        let read = progress.reads.iter().find(|read| is_optimistic && read.is_at(step));
        progress.has_been_stale_here = read.is_some_and(|read| read.was_stale);
        progress.is_late = read.is_some_and(|read| {
            progress.is_late || progress.is_inside && read.rounds >= EARLY_ROUNDS
        });
    }

    pub(super) fn is_wait(&self, thread: ThreadIndex, site: u64) -> bool {
        self.sites.contains(&(thread, site))
    }

    pub(super) fn is_late(&self, thread: ThreadIndex) -> bool {
        self.threads.get(thread.0).is_some_and(|progress| progress.is_late)
    }

    /// Whether the thread's next step has read a stale value in an earlier round.
    pub(super) fn has_been_stale_here(&self, thread: ThreadIndex) -> bool {
        self.threads.get(thread.0).is_some_and(|progress| progress.has_been_stale_here)
    }

    /// Notes that the running `thread` has taken `step`. Returns whether that only repeated one.
    pub(super) fn performed(&mut self, thread: ThreadIndex, step: Step, outcome: Outcome) -> bool {
        let Some(progress) = self.threads.get_mut(thread.0) else {
            return self.spins.performed(outcome, false);
        };
        let is_polling =
            progress.is_inside && matches!(step.kind, StepKind::Primitive | StepKind::Wait);
        progress.has_deferred_news |= is_polling;
        let only_reads = step.kind == StepKind::Atomic
            && !matches!(outcome.observation, Observation::Latest { changed: true, .. });
        let was_stale = outcome.observation == Observation::Stale;
        if step.kind == StepKind::Yield {
            // A pause is part of whatever round it is in.
        } else if !only_reads || progress.reads.len() > LONGEST_ROUND {
            progress.reads.clear();
            (progress.is_late, progress.has_been_stale_here) = (false, false);
        } else if let Some(read) = progress.reads.iter_mut().find(|read| read.is_at(step)) {
            read.rounds += 1;
            read.was_stale |= was_stale;
        } else if progress.is_inside || !progress.reads.is_empty() {
            let (site, object) = (step.site.key(), step.object);
            progress.reads.push(Read { site, object, rounds: 1, was_stale });
        }
        self.has_hidden_news |=
            is_polling && self.threads.iter().filter(|it| it.is_inside).count() > 1;
        self.spins.performed(outcome, is_polling)
    }
}
