//! `WORKMEM_EXPLORE` and `WORKMEM_REPLAY`, and what a token says of the test that it is for.

use std::time::Duration;

use workmem::__instrumented::ReplayToken;
use workmem::Strategy;

pub(super) const EXPLORE: &str = "WORKMEM_EXPLORE";
pub(super) const REPLAY: &str = "WORKMEM_REPLAY";

/// What runs the test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Harness {
    /// A schedule starts where the main thread starts the test's.
    #[default]
    Libtest,
    /// A schedule starts before `main`.
    None,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Options {
    pub(super) strategy: Option<Strategy>,
    pub(super) schedules: Option<usize>,
    pub(super) preemptions: Option<usize>,
    pub(super) step_limit: Option<usize>,
    pub(super) keep_going: bool,
    pub(super) time: Option<Duration>,
    /// This machine's share of the schedules, from zero, and how many shares there are.
    pub(super) partition: (usize, usize),
    pub(super) harness: Harness,
    /// How many schedules may run at once.
    pub(super) jobs: usize,
}

impl Options {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (strategy, schedules, preemptions, step_limit, keep_going, time, harness) =
            Default::default();
        let mut options = Self {
            strategy,
            schedules,
            preemptions,
            step_limit,
            keep_going,
            time,
            partition: (0, 1),
            harness,
            jobs: 1,
        };
        for setting in text.split(',').map(str::trim).filter(|it| !["", "on"].contains(it)) {
            let applied = setting.split_once('=').and_then(|(key, value)| options.set(key, value));
            applied.ok_or_else(|| {
                format!("{EXPLORE} has {setting:?}, which is no setting of an exploration")
            })?;
        }
        options.strategy = options.strategy.or(options.preemptions.map(|_| Strategy::Exhaustive));
        Ok(options)
    }

    fn set(&mut self, key: &str, value: &str) -> Option<()> {
        let positive = |text: &str| text.parse().ok().filter(|number: &usize| *number > 0);
        match (key, value) {
            ("strategy", "random") => self.strategy = Some(Strategy::Random),
            ("strategy", "pct") => self.strategy = Some(Strategy::Pct),
            ("strategy", "exhaustive") => self.strategy = Some(Strategy::Exhaustive),
            ("harness", "libtest") => self.harness = Harness::Libtest,
            ("harness", "none") => self.harness = Harness::None,
            ("schedules", _) => self.schedules = Some(positive(value)?),
            ("preemptions", _) => self.preemptions = Some(value.parse().ok()?),
            ("step-limit", _) => self.step_limit = Some(positive(value)?),
            ("keep-going", _) => self.keep_going = value.parse().ok()?,
            ("seconds", _) => {
                self.time = Some(Duration::try_from_secs_f64(value.parse().ok()?).ok()?)
            }
            ("jobs", _) => self.jobs = positive(value)?,
            ("partition", _) => {
                let (share, shares) = value.split_once('/')?;
                self.partition =
                    Some((positive(share)? - 1, positive(shares)?)).filter(|it| it.0 < it.1)?;
            }
            _ => return None,
        }
        Some(())
    }
}

/// What a token carries beside its decisions. The library's own tokens have a small count there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Label {
    /// A hash of the test's name, or zero for a program without libtest.
    pub(super) test: u16,
    /// Makes the program's random numbers differ between the schedules of a test.
    pub(super) entropy: u16,
}

impl Label {
    const MARK: usize = 1 << 32;

    /// For the test that this process was asked to run.
    pub(super) fn of_this_test(harness: Harness) -> Self {
        let arguments: Vec<_> =
            std::env::args_os().skip(1).map(|it| it.into_encoded_bytes()).collect();
        let exact = arguments.iter().position(|argument| argument == b"--exact").unwrap_or(0);
        let name =
            arguments.iter().skip(exact).take(2).chain(&arguments).find(|it| !it.starts_with(b"-"));
        let hash = name
            .into_iter()
            .flatten()
            .fold(0u16, |hash, byte| hash.wrapping_mul(31).wrapping_add((*byte).into()));
        Self { test: if harness == Harness::Libtest { hash.max(1) } else { 0 }, entropy: 0 }
    }

    pub(super) fn from_number(number: usize) -> Option<Self> {
        (number & !(Self::MARK - 1) == Self::MARK)
            .then_some(Self { test: (number >> 16) as u16, entropy: number as u16 })
    }

    pub(super) fn number(self) -> usize {
        Self::MARK | usize::from(self.test) << 16 | usize::from(self.entropy)
    }

    pub(super) fn harness(self) -> Harness {
        if self.test == 0 { Harness::None } else { Harness::Libtest }
    }

    pub(super) fn is_for_same_test(self, other: Self) -> bool {
        self.test == other.test
    }
}

/// The token in the environment, unless there is none or it is for the library's own `explore`.
pub(super) fn requested_token() -> Result<Option<(ReplayToken, Label)>, String> {
    let value = std::env::var_os(REPLAY).unwrap_or_default();
    let text = value.to_string_lossy();
    if text.trim().is_empty() {
        return Ok(None);
    }
    let token = ReplayToken::parse(text.trim())
        .map_err(|why| format!("{REPLAY} is {value:?}, but {why}"))?;
    Ok(Label::from_number(token.label()).map(|label| (token, label)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_asks_for_an_exhaustive_search() {
        let options = Options::parse("on,preemptions=2,partition=3/3").unwrap();
        assert_eq!((options.strategy, options.partition), (Some(Strategy::Exhaustive), (2, 3)));
    }

    #[test]
    fn a_wrong_setting_is_named() {
        for wrong in ["schedules=0", "partition=4/3", "seconds=-1", "strategy=best", "depth"] {
            assert!(Options::parse(wrong).unwrap_err().contains(wrong), "{wrong}");
        }
    }
}
