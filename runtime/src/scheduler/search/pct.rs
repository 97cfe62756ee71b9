//! Probabilistic concurrency testing (Burckhardt, Kothari, Musuvathi and Nagarakatte, 2010).
//!
//! The enabled thread of highest priority runs, and at a few random *change points* the running
//! thread drops to the lowest. It finds bugs that need one thread to stall for long, which a random
//! walk rarely does. Unlike in the paper, the number of change points varies, and the schedule is
//! fair in the end:
//!
//! - a thread that spins drops, mostly at once, but now and then only after many rounds;
//! - so does the running thread at the end of a time slice, since two threads can keep each other
//!   busy for ever;
//! - a schedule that has used a quarter of its step limit goes on as a random walk.

use smallvec::SmallVec;

use super::random::{Odds, Rng};
use super::spin::{Patience, Recognition, Spins};
use super::{Choice, Observation, Outcome, Recipe, Step, StepKind, Strategy, ThreadIndex, Turn};

const MOST_CHANGE_POINTS: usize = 4;

/// How many of a schedule's waits may be long ones.
const LONG_WAITS: u32 = 3;

pub(crate) struct Pct {
    recipe: Recipe,
    rng: Rng,
    odds: Odds,
    /// By thread. Those given at the start are positive, and each drop is below all before it.
    priorities: Vec<i64>,
    drops: i64,
    change_points: SmallVec<[usize; MOST_CHANGE_POINTS]>,
    /// Counts the turns at which a change point may lie.
    length: usize,
    spins: Spins,
    /// A version 1 token's schedule has none.
    fairness: Option<Fairness>,
}

struct Fairness {
    turns: usize,
    slice: usize,
    walks_after: usize,
    /// How many rounds a short wait and a long one get.
    rounds: [u32; 2],
    one_long_wait_in: usize,
    long_waits_left: u32,
    /// Whether the last step only saw again what it had seen before.
    was_idle: bool,
}

impl Fairness {
    fn new(rng: &mut Rng, step_limit: usize) -> Self {
        Self {
            turns: 0,
            slice: rng.pick(&[256, 4096, 4096]),
            walks_after: step_limit / 4,
            rounds: [rng.pick(&[4, 16]), rng.pick(&[160, 160, 160, 1200])],
            one_long_wait_in: rng.pick(&[1, 2, 8, 32]),
            long_waits_left: LONG_WAITS,
            was_idle: false,
        }
    }

    fn patience_for_next_wait(&mut self, rng: &mut Rng) -> Patience {
        let is_long = self.long_waits_left > 0 && rng.below(self.one_long_wait_in) == 0;
        self.long_waits_left -= u32::from(is_long);
        Patience::of(self.rounds[usize::from(is_long)])
    }
}

impl Pct {
    /// A schedule of a program whose [`length`](Self::length) is about `steps`.
    pub(crate) fn new(seed: u64, steps: usize, step_limit: usize) -> Self {
        Self::of_recipe(seed, steps, Some(step_limit))
    }

    pub(super) fn of_recipe(seed: u64, steps: usize, step_limit: Option<usize>) -> Self {
        let mut rng = Rng::new(seed);
        let change_points =
            (0..rng.below(MOST_CHANGE_POINTS + 1)).map(|_| rng.below(steps + 1)).collect();
        let mut fairness = step_limit.map(|limit| Fairness::new(&mut rng, limit));
        let spins = match &mut fairness {
            Some(fairness) => {
                Spins::new(fairness.patience_for_next_wait(&mut rng), Recognition::Never)
            }
            None => Spins::new(Patience::of(rng.pick(&[4, 16, 128])), Recognition::BySite),
        };
        let mut pct = Self {
            recipe: Recipe::Pct { seed, steps, step_limit },
            odds: Odds::new(&mut rng),
            rng,
            priorities: Vec::new(),
            drops: 0,
            change_points,
            length: 0,
            spins,
            fairness,
        };
        pct.spawned(ThreadIndex(0));
        pct
    }

    /// How many turns the schedule has had, but for the idle rounds of waits.
    pub(crate) fn length(&self) -> usize {
        self.length
    }
}

impl Strategy for Pct {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        let spins = turn.arrival.is_some_and(|step| self.spins.arrive(step).is_some());
        if spins {
            self.spins.wake(turn.previous);
        }
        let (mut drops, mut counts) = (spins, true);
        if let Some(fairness) = &mut self.fairness {
            if fairness.turns >= fairness.walks_after {
                let next = self.rng.any_thread(turn);
                self.spins.switch_to(next);
                return next;
            }
            fairness.turns += 1;
            drops |= fairness.turns.is_multiple_of(fairness.slice);
            counts = !std::mem::take(&mut fairness.was_idle);
            if spins {
                self.spins.patience = fairness.patience_for_next_wait(&mut self.rng);
            }
        }
        if drops || counts && self.change_points.contains(&self.length) {
            self.drops += 1;
            self.priorities[turn.previous.0] = -self.drops;
        }
        self.length += usize::from(counts);
        let next = turn.enabled.iter().max_by_key(|thread| self.priorities[thread.0]);
        let next = next.unwrap_or(turn.usual);
        self.spins.switch_to(next);
        next
    }

    fn choose(&mut self, choice: Choice) -> usize {
        self.odds.choose(&mut self.rng, choice)
    }

    fn spawned(&mut self, _child: ThreadIndex) {
        self.priorities.push((self.rng.next() >> 1).cast_signed());
    }

    fn arrives_at(&mut self, step: Step) {
        self.spins.arrive(step);
    }

    fn performed(&mut self, outcome: Outcome) {
        let is_yield = self.spins.next_step().is_some_and(|step| step.kind == StepKind::Yield);
        let is_repeat = self.spins.performed(outcome, false);
        if let Some(fairness) = &mut self.fairness {
            // What a repeated step on a lock or a channel has done is invisible.
            let is_plain = is_yield || outcome.observation != Observation::Unknown;
            fairness.was_idle = is_repeat && is_plain;
        }
    }

    fn recipe(&self) -> Option<Recipe> {
        Some(self.recipe.clone())
    }
}
