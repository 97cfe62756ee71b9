//! Records a schedule's decisions, and makes them again.

use std::iter::Peekable;

use super::token::Deviation;
use super::{Choice, Fingerprint, Pct, Random, Recipe, Step, Strategy, ThreadIndex, Turn};

/// What a schedule has done so far, in the terms of a token.
#[derive(Default)]
pub(crate) struct Log {
    pub(crate) fingerprint: Fingerprint,
    /// The number of steps at which the fingerprint stops growing, if any.
    pub(crate) until: Option<usize>,
    deviations: Vec<Deviation>,
    usual_in_a_row: usize,
}

impl Log {
    pub(crate) fn clear(&mut self) {
        self.deviations.clear();
        (self.fingerprint, self.usual_in_a_row) = Default::default();
    }

    /// Sites are left out, so that an edit that only moves lines changes nothing.
    #[inline]
    pub(crate) fn step(&mut self, thread: ThreadIndex, step: &Step) {
        if self.until != Some(self.fingerprint.steps) {
            self.fingerprint.add(thread.0 as u32 * 64 + step.kind as u32 * 8 + step.effect as u32);
        }
    }

    #[inline]
    pub(crate) fn decision(&mut self, taken: usize, usual: usize) {
        if taken == usual {
            self.usual_in_a_row += 1;
        } else {
            let after = std::mem::take(&mut self.usual_in_a_row);
            match self.deviations.last_mut() {
                Some(last) if after == 0 && last.taken == taken => last.repeats += 1,
                _ => self.deviations.push(Deviation { after, taken, repeats: 0 }),
            }
        }
    }

    pub(crate) fn recipe(&self) -> Recipe {
        Recipe::Deviations(self.deviations.clone())
    }
}

/// Makes the usual decision except where its list says otherwise.
pub(crate) struct Replay {
    deviations: Peekable<std::vec::IntoIter<Deviation>>,
    usual_in_a_row: usize,
}

impl Replay {
    /// The strategy that follows `recipe`.
    pub(crate) fn of(recipe: &Recipe) -> Box<dyn Strategy> {
        match *recipe {
            Recipe::Random { seed } => Box::new(Random::new(seed)),
            Recipe::Pct { seed, steps, step_limit } => {
                Box::new(Pct::of_recipe(seed, steps, step_limit))
            }
            Recipe::Deviations(ref list) => {
                let deviations = list.clone().into_iter().peekable();
                Box::new(Self { deviations, usual_in_a_row: 0 })
            }
        }
    }

    fn deviation(&mut self) -> Option<usize> {
        let due = match self.deviations.peek_mut() {
            Some(next) if next.after != self.usual_in_a_row => None,
            Some(next) if next.repeats > 0 => {
                (next.after, next.repeats) = (0, next.repeats - 1);
                Some(*next)
            }
            _ => self.deviations.next(),
        };
        self.usual_in_a_row = if due.is_some() { 0 } else { self.usual_in_a_row + 1 };
        due.map(|deviation| deviation.taken)
    }
}

// A decision that no longer fits is skipped. The fingerprint then shows that the token is stale.
impl Strategy for Replay {
    fn next_thread(&mut self, turn: &Turn<'_>) -> ThreadIndex {
        let listed = self.deviation().map(ThreadIndex);
        listed.filter(|thread| turn.enabled.contains(*thread)).unwrap_or(turn.usual)
    }

    fn choose(&mut self, choice: Choice) -> usize {
        self.deviation().filter(|option| *option < choice.options).unwrap_or(0)
    }
}
