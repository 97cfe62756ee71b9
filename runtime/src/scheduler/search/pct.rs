//! Probabilistic concurrency testing (Burckhardt, Kothari, Musuvathi and Nagarakatte, 2010).
//!
//! The enabled thread of highest priority runs, and at a few random steps the running thread drops
//! to the lowest. It finds bugs that need one thread to stall for long, which a random walk rarely
//! does. Unlike the paper, a thread that spins drops too, and the number of drops varies.

use smallvec::SmallVec;

use super::random::{Odds, Rng};
use super::spin::{Patience, Spins};
use super::{Choice, Outcome, Recipe, Step, Strategy, ThreadIndex, Turn};

const MOST_DROPS: usize = 4;

pub(crate) struct Pct {
    recipe: Recipe,
    rng: Rng,
    odds: Odds,
    /// By thread. Those given at the start are positive, and each drop is below all before it.
    priorities: Vec<i64>,
    drops_made: i64,
    drop_at: SmallVec<[usize; MOST_DROPS]>,
    turns: usize,
    spins: Spins,
}

impl Pct {
    /// A schedule of a program that takes about `steps` steps.
    pub(crate) fn new(seed: u64, steps: usize) -> Self {
        let mut rng = Rng::new(seed);
        let drop_at = (0..rng.below(MOST_DROPS + 1)).map(|_| rng.below(steps + 1)).collect();
        let rounds = rng.pick(&[4, 16, 128]);
        let mut pct = Self {
            recipe: Recipe::Pct { seed, steps },
            odds: Odds::new(&mut rng),
            rng,
            priorities: Vec::new(),
            drops_made: 0,
            drop_at,
            turns: 0,
            spins: Spins::new(Patience { rounds, hinted_rounds: rounds }),
        };
        pct.spawned(ThreadIndex(0));
        pct
    }
}

impl Strategy for Pct {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        let spins = turn.arrival.is_some_and(|step| self.spins.arrive(step).is_some());
        if spins {
            self.spins.wake(turn.previous);
        }
        if spins || self.drop_at.contains(&self.turns) {
            self.drops_made += 1;
            self.priorities[turn.previous.0] = -self.drops_made;
        }
        self.turns += 1;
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
        self.spins.performed(outcome);
    }

    fn recipe(&self) -> Option<Recipe> {
        Some(self.recipe.clone())
    }
}
