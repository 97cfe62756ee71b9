//! The library's searches, for schedules that each run in a process of their own.

use std::any::Any;

use super::steering::{Call, Deviations, ForeignSites, Steering};
use crate::harness::public::Strategy;
use crate::run::Run;
use crate::scheduler::search::{Exhaustive, Limits, Pct, Random, Recipe, Replay, Rng, Token};

/// Gives one schedule after another.
pub struct Search {
    strategy: Option<Strategy>,
    step_limit: usize,
    /// Absent while a schedule has it, and for the other strategies.
    exhaustive: Option<Box<Exhaustive>>,
    /// The usual length of a schedule, which PCT needs.
    length: usize,
    sites: ForeignSites,
}

/// Whether a search has more to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remainder {
    /// It has.
    More,
    /// It has tried every schedule.
    Nothing,
    /// It has ended, but left some out.
    Gaps,
    /// The program did not do the same after the same decisions.
    Diverged,
}

impl Search {
    /// With no `strategy`, it takes `Random` and `Pct` in turn. No schedule is steered for more
    /// than `step_limit` steps.
    pub fn new(strategy: Option<Strategy>, preemptions: Option<usize>, step_limit: usize) -> Self {
        let limits = Limits { preemptions, step_limit, ..Limits::default() };
        let exhaustive =
            (strategy == Some(Strategy::Exhaustive)).then(|| Box::new(Exhaustive::new(limits)));
        Self { strategy, step_limit, exhaustive, length: 0, sites: ForeignSites::default() }
    }

    /// The schedule with this number. Its token will carry `label`.
    pub fn begin(&mut self, number: usize, label: usize) -> Steering {
        let seed = Rng::seed_of_schedule(Run::ambient().settings.seed, number);
        let is_pct = self.strategy.map_or(number % 2 == 1, |it| it == Strategy::Pct);
        match self.exhaustive.take() {
            Some(exhaustive) => Steering::new(exhaustive, label),
            None if is_pct => {
                Steering::new(Box::new(Pct::new(seed, self.length, self.step_limit)), label)
            }
            None => Steering::new(Box::new(Random::new(seed)), label),
        }
    }

    /// Brings `steering` to where its copy in another process is, which has made these calls.
    pub fn catch_up(&mut self, steering: &mut Steering, calls: &[Call]) {
        steering.repeat(calls, &mut self.sites);
    }

    /// Whether [`end`](Self::end) needs a schedule that has been caught up.
    pub fn needs_calls(&self) -> bool {
        self.strategy == Some(Strategy::Exhaustive)
    }

    /// Learns from a schedule that has ended, and that had this [`length`](Steering::length).
    pub fn end(&mut self, steering: Steering, length: usize) -> Remainder {
        self.length =
            if self.length == 0 { length } else { (3 * self.length + length).div_ceil(4) };
        let Ok(exhaustive) = (steering.strategy as Box<dyn Any>).downcast::<Exhaustive>() else {
            return Remainder::More;
        };
        let exhaustive = self.exhaustive.insert(exhaustive);
        match exhaustive.advance(false) {
            Ok(true) => Remainder::More,
            Ok(false) if exhaustive.has_gaps() => Remainder::Gaps,
            Ok(false) => Remainder::Nothing,
            Err(_) => Remainder::Diverged,
        }
    }
}

/// A replay token that has been read.
pub struct ReplayToken(Token);

impl ReplayToken {
    /// # Errors
    /// If the text is no token, with why not.
    pub fn parse(text: &str) -> Result<Self, String> {
        text.parse().map(Self).map_err(|why| why.to_string())
    }

    /// What its maker had it carry.
    pub fn label(&self) -> usize {
        self.0.call
    }

    /// The schedule that it stands for.
    pub fn begin(&self) -> Steering {
        Steering::new(Replay::of(&self.0.recipe), self.0.call)
    }

    /// Whether a copy of its schedule that made these calls took the steps that the original did.
    pub fn fits(&self, calls: &[Call]) -> bool {
        let mut steering = self.begin();
        steering.log.until = Some(self.0.fingerprint.steps);
        steering.repeat(calls, &mut ForeignSites::default());
        steering.log.fingerprint == self.0.fingerprint
    }
}

impl Steering {
    /// A schedule that makes the usual decisions, but for these.
    pub fn following(deviations: Deviations, label: usize) -> Self {
        let mut steering = Self::new(Replay::of(&Recipe::Deviations(Vec::new())), label);
        steering.imposed = deviations;
        steering
    }

    /// How many steps it has had, but for the idle rounds of waits where the strategy can tell.
    pub fn length(&self) -> usize {
        (&*self.strategy as &dyn Any).downcast_ref().map_or(self.steps(), Pct::length)
    }
}
