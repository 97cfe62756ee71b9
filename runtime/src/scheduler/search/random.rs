//! Picks every thread and option by chance.

use super::{Choice, ChoiceKind, Recipe, Strategy, ThreadIndex, Turn};

/// The SplitMix64 generator. Replay tokens hold seeds, so its output must never change.
#[derive(Clone)]
pub(crate) struct Rng(u64);

impl Rng {
    const INCREMENT: u64 = 0x9e37_79b9_7f4a_7c15;

    pub(super) fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The seed of one schedule of a search. Searches with different seeds share none.
    pub(crate) fn seed_of_schedule(search: u64, number: usize) -> u64 {
        let first = Self(search).next();
        Self(first.wrapping_add(Self::INCREMENT.wrapping_mul(number as u64))).next()
    }

    #[inline]
    pub(super) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(Self::INCREMENT);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    #[inline]
    pub(super) fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next()) * bound as u128) >> 64) as usize
    }

    #[inline]
    pub(super) fn any_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        turn.enabled.nth(self.below(turn.enabled.len())).unwrap_or(turn.usual)
    }

    pub(super) fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        among[self.below(among.len())]
    }
}

/// Makes the choices that are not of a thread. How rare the odd options are varies by schedule,
/// since some bugs need many of them and others a single late one.
pub(super) struct Odds {
    one_spurious_in: usize,
    one_free_choice_in: usize,
}

impl Odds {
    pub(super) fn new(rng: &mut Rng) -> Self {
        Self { one_spurious_in: rng.pick(&[2, 8, 64]), one_free_choice_in: rng.pick(&[1, 1, 4]) }
    }

    pub(super) fn choose(&self, rng: &mut Rng, choice: Choice) -> usize {
        if choice.kind == ChoiceKind::Spurious {
            usize::from(rng.below(self.one_spurious_in) == 0)
        } else if rng.below(self.one_free_choice_in) == 0 {
            rng.below(choice.options)
        } else {
            0
        }
    }
}

/// A random walk.
pub(crate) struct Random {
    seed: u64,
    rng: Rng,
    odds: Odds,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        Self { seed, odds: Odds::new(&mut rng), rng }
    }
}

impl Strategy for Random {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        self.rng.any_thread(turn)
    }

    fn choose(&mut self, choice: Choice) -> usize {
        self.odds.choose(&mut self.rng, choice)
    }

    fn recipe(&self) -> Option<Recipe> {
        Some(Recipe::Random { seed: self.seed })
    }
}
