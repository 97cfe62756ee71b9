//! Tells a thread that waits in a loop from one that works.
//!
//! A thread *spins* once it has taken the same step many times, seen the same thing each time, and
//! had no *news*: no other thread has changed an object that it looks at. It stops spinning at the
//! next news, or when it takes a step that it never has before. A stale read counts as news, since
//! the next may be fresh. A loop that changes values on every round spins too, but only after
//! [`BUSY_LOOP_FACTOR`] times as many.

use std::hash::{BuildHasher, Hash};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use workmem_detector::ObjectId;

use super::{Observation, Outcome, Step, StepKind, ThreadIndex, ThreadSet};
use crate::scheduler::Effect;

/// What happens under a lock is invisible, so a thread's first visits to one count as changes.
/// Later ones do not, or two threads that poll it would be news to each other for ever.
const VISITS_THAT_COUNT_AS_CHANGES: u32 = 3;

/// A loop that changes something on every round gets this many times the usual patience.
const BUSY_LOOP_FACTOR: u32 = 8;

/// The patience with a step that has been seen to spin before, on the same value: with an atomic,
/// and with anything else, where a round's work may be invisible.
const ROUNDS_OF_A_KNOWN_WAIT: [u32; 2] = [3, 12];

/// How many rounds a loop may go before it counts as a wait.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    pub(super) rounds: u32,
    /// For a loop that yields or gives a spin hint.
    pub(super) hinted_rounds: u32,
}

impl Patience {
    pub(super) const fn of(rounds: u32) -> Self {
        Self { rounds, hinted_rounds: rounds }
    }
}

/// When a loop is taken for one that has been seen to spin, and so gets only a few rounds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recognition {
    Never,
    /// When it sees the same value at the same site. A helper that a wait shares with a short loop
    /// makes the two alike.
    BySite,
    /// When its thread has also come there by the same steps, and seen the same on the way.
    ByHistory,
}

/// What a spinning thread waits for, in terms that are the same in every schedule.
#[derive(Clone, Copy)]
pub(super) struct WaitKey {
    pub(super) history: (ThreadIndex, u64),
    /// The site, which of the thread's places it is, and what it sees there.
    pub(super) place: (u64, u32, u64),
}

/// A thread's visits to one object from one place in the source.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Place {
    thread: ThreadIndex,
    site: u64,
    object: Option<ObjectId>,
    /// A lock and its unlock have one site.
    effect: Effect,
}

#[derive(Default)]
struct Visits {
    /// Numbers the places in the order first visited by their thread.
    ordinal: u32,
    total: u32,
    /// The turn of the last one, and what it saw.
    last: usize,
    seen: u64,
    /// How many there have been since the thread's last news, and how many of those in a row saw
    /// the same.
    since_news: u32,
    alike: u32,
    /// The turn of the second of those.
    first_repeat: usize,
}

#[derive(Default)]
struct Thread {
    next: Option<(Step, Place)>,
    /// A hash of its steps and what they saw, but for those that repeat one.
    history: u64,
    places: u32,
    last_news: usize,
    last_yield: usize,
    last_step: usize,
    /// While it spins, the objects that it looks at.
    watched: Vec<ObjectId>,
}

/// The last change to an object, and the last by any other thread than that one's.
#[derive(Clone, Copy, Default)]
struct Changes {
    by: ThreadIndex,
    last: usize,
    last_by_another: usize,
    count: u32,
}

impl Changes {
    fn last_not_by(self, thread: ThreadIndex) -> usize {
        if self.by == thread { self.last_by_another } else { self.last }
    }
}

pub(super) struct Spins {
    pub(super) patience: Patience,
    pub(super) recognition: Recognition,
    /// Counts turns, from one.
    now: usize,
    running: ThreadIndex,
    threads: Vec<Thread>,
    visits: FxHashMap<Place, Visits>,
    changes: FxHashMap<ObjectId, Changes>,
    /// The sites at which a thread has spun, in any schedule, with what it saw there.
    known_waits: FxHashSet<(u64, u64)>,
    /// The histories that have led a thread into a spin, in any schedule.
    known_histories: FxHashSet<(ThreadIndex, u64)>,
    pub(super) spinning: ThreadSet,
    /// Whether a thread that seemed to spin has ever left its loop with no news.
    pub(super) has_misjudged: bool,
}

impl Spins {
    pub(super) fn new(patience: Patience, recognition: Recognition) -> Self {
        Self {
            patience,
            recognition,
            now: 0,
            running: ThreadIndex(0),
            threads: vec![Thread::default()],
            visits: FxHashMap::default(),
            changes: FxHashMap::default(),
            known_waits: FxHashSet::default(),
            spinning: ThreadSet::default(),
            has_misjudged: false,
            known_histories: FxHashSet::default(),
        }
    }

    /// Forgets the last schedule, but for its waits.
    pub(super) fn reset(&mut self) {
        self.visits.clear();
        self.changes.clear();
        self.threads.truncate(1);
        self.threads[0] = Thread::default();
        (self.now, self.running, self.spinning) = Default::default();
    }

    /// Starts the next turn.
    pub(super) fn switch_to(&mut self, thread: ThreadIndex) {
        self.now += 1;
        self.running = thread;
        if self.threads.len() <= thread.0 {
            self.threads.resize_with(thread.0 + 1, Thread::default);
        }
    }

    /// Notes the running thread's next step. If it now begins to spin, gives the number of turns,
    /// of all threads, since its loop first repeated itself.
    pub(super) fn arrive(&mut self, step: Step) -> Option<usize> {
        let (thread, site) = (self.running, step.site.key());
        let place = Place { thread, site, object: step.object, effect: step.effect };
        self.threads[thread.0].next = Some((step, place));
        let visits = self.visits.get(&place);
        if self.spinning.contains(thread) {
            if visits.is_none() {
                self.has_misjudged |= self.recognition == Recognition::ByHistory;
                self.known_histories.remove(&self.history());
                self.wake(thread);
            }
            return None;
        }
        let visits = visits.filter(|visits| self.is_spin(step, site, visits))?;
        let since = visits.first_repeat;
        if visits.alike == visits.since_news
            && step.kind != StepKind::Yield
            && self.recognition != Recognition::Never
        {
            self.known_waits.insert((site, visits.seen));
            if self.recognition == Recognition::ByHistory {
                self.known_histories.insert(self.history());
            }
        }
        let in_loop = self.visits.iter().filter(|(at, v)| at.thread == thread && v.last >= since);
        self.threads[thread.0].watched = in_loop.filter_map(|(at, _)| at.object).collect();
        self.spinning.insert(thread);
        Some(self.now + 1 - since)
    }

    /// The running thread's step, until it has been taken.
    pub(super) fn next_step(&self) -> Option<Step> {
        self.threads[self.running.0].next.map(|(step, _)| step)
    }

    /// The sites that `thread` has visited in so many of the last turns.
    pub(super) fn recent_sites(
        &self,
        thread: ThreadIndex,
        turns: usize,
    ) -> impl Iterator<Item = u64> {
        let visits = self.visits.iter().filter(move |(at, _)| at.thread == thread);
        visits.filter(move |(_, visits)| visits.last + turns > self.now).map(|(at, _)| at.site)
    }

    /// Whether the running thread spins, or has come the way that made it spin before.
    pub(super) fn is_waiting(&self) -> bool {
        self.spinning.contains(self.running) || self.known_histories.contains(&self.history())
    }

    /// What the running thread, which has just begun to spin, waits for. A loop that changes
    /// something in each round is no wait.
    pub(super) fn wait_key(&self) -> Option<WaitKey> {
        let (_, place) = self.threads[self.running.0].next?;
        let visits = self.visits.get(&place).filter(|it| it.alike == it.since_news)?;
        Some(WaitKey { history: self.history(), place: (place.site, visits.ordinal, visits.seen) })
    }

    /// A hash of how the running thread has come to its step, who has changed that step's object,
    /// and `more`.
    pub(super) fn context(&self, more: impl Hash) -> u64 {
        let step = self.next_step();
        let changes = step.and_then(|it| self.changes.get(&it.object?)).map(|it| (it.count, it.by));
        FxBuildHasher.hash_one((self.history(), step.map(|it| it.site.key()), changes, more))
    }

    fn history(&self) -> (ThreadIndex, u64) {
        (self.running, self.threads[self.running.0].history)
    }

    fn is_spin(&self, step: Step, site: u64, visits: &Visits) -> bool {
        let Thread { last_news, last_yield, last_step, .. } = self.threads[self.running.0];
        let Patience { rounds, hinted_rounds } = self.patience;
        let enough = if last_yield > visits.last { hinted_rounds } else { rounds };
        let is_known_wait = visits.alike
            >= ROUNDS_OF_A_KNOWN_WAIT[usize::from(step.kind != StepKind::Atomic)]
            && step.kind != StepKind::Variable
            && self.known_waits.contains(&(site, visits.seen))
            && (self.recognition == Recognition::BySite
                || self.known_histories.contains(&self.history()));
        // A thread is not set aside just before it frees a lock, or in a pause between two looks.
        let may_stop = step.effect != Effect::Release
            && (step.kind != StepKind::Yield || last_step < visits.first_repeat);
        may_stop
            && visits.last >= last_news
            && (is_known_wait
                || visits.alike >= enough
                || visits.since_news >= rounds * BUSY_LOOP_FACTOR)
    }

    /// Notes that the running thread has taken its step. Returns whether that only repeated one.
    /// The step of a thread that `is_polling` a primitive is taken to change nothing.
    pub(super) fn performed(&mut self, outcome: Outcome, is_polling: bool) -> bool {
        let (me, now) = (self.running, self.now);
        let thread = &mut self.threads[me.0];
        let Some((step, place)) = thread.next.take() else { return false };
        *if step.kind == StepKind::Yield {
            &mut thread.last_yield
        } else {
            &mut thread.last_step
        } = now;
        let changes = step.object.and_then(|object| self.changes.get(&object).copied());
        let changes = changes.unwrap_or_default();
        let visits = self.visits.entry(place).or_default();
        let is_news = visits.total > 0 && changes.last_not_by(me) > visits.last;
        if is_news || outcome.observation == Observation::Stale {
            thread.last_news = now;
            self.spinning.set(me, false);
        }

        let modifies = !is_polling && !matches!(outcome.effect, Effect::Read | Effect::Await);
        let (seen, changed) = match (outcome.observation, step.kind) {
            (Observation::Latest { value: seen, changed }, _) => (seen, changed),
            (Observation::Stale, _) | (_, StepKind::Variable) => (changes.last as u64, modifies),
            (Observation::Unknown, _) => {
                (0, modifies && visits.total < VISITS_THAT_COUNT_AS_CHANGES)
            }
        };
        if visits.total == 0 {
            (visits.ordinal, thread.places) = (thread.places, thread.places + 1);
        }
        if visits.total == 0
            || visits.seen != seen
            || is_news && outcome.observation == Observation::Unknown
        {
            // A large value may be an address, which differs from one schedule to the next.
            let value = match outcome.observation {
                Observation::Latest { value, .. } => u32::try_from(value).ok(),
                Observation::Stale => None,
                // What a lock guards is invisible, so who has changed it stands for the value.
                Observation::Unknown => Some(changes.count << 8 ^ changes.by.0 as u32),
            };
            thread.history =
                FxBuildHasher.hash_one((thread.history, place.site, visits.ordinal, value));
        }
        let goes_on = visits.total > 0 && visits.last >= thread.last_news;
        let is_repeat = goes_on && visits.seen == seen;
        visits.total += 1;
        visits.since_news = if goes_on { visits.since_news + 1 } else { 1 };
        visits.alike = if is_repeat { visits.alike + 1 } else { 1 };
        if visits.alike <= 2 {
            visits.first_repeat = now;
        }
        (visits.last, visits.seen) = (now, seen);

        if let Some(object) = step.object.filter(|_| changed) {
            let last_by_another = changes.last_not_by(me);
            self.changes.insert(
                object,
                Changes { by: me, last: now, last_by_another, count: changes.count + 1 },
            );
            self.wake_watchers(object);
        }
        is_repeat
    }

    fn wake_watchers(&mut self, object: ObjectId) {
        if self.spinning.is_empty() {
            return;
        }
        for thread in self.spinning.clone().iter() {
            if thread != self.running && self.threads[thread.0].watched.contains(&object) {
                self.wake(thread);
            }
        }
    }

    pub(super) fn wake_others(&mut self, thread: ThreadIndex) {
        self.spinning.clone().iter().filter(|other| *other != thread).for_each(|it| self.wake(it));
    }

    /// Gives a thread the benefit of the doubt again.
    pub(super) fn wake(&mut self, thread: ThreadIndex) {
        self.spinning.set(thread, false);
        self.threads[thread.0].last_news = self.now + 1;
    }
}
