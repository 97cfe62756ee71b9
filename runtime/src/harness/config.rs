//! The options of a run.

use std::time::Duration;

use crate::settings::{Cache, Settings};

/// How an exploration picks its schedules. Unless told, it takes `Random` and `Pct` in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// At each step, any thread that can go on, by chance.
    Random,
    /// Threads by random priorities that change at a few random steps. It finds the bugs in which
    /// one thread stalls for long.
    Pct,
    /// Every schedule that could make a difference. It suits small tests, or larger ones with a
    /// bound on [`preemptions`](Config::preemptions).
    Exhaustive,
}

/// Options for a run.
///
/// What is not set here comes from the environment: `WORKMEM_CACHE` (`lazy`, `eager` or `random`)
/// and `WORKMEM_SEED`.
///
/// ```
/// use workmem::{Cache, Config, Shared, par};
///
/// let report = Config::new().cache(Cache::Random).seed(7).check(|| {
///     let i = Shared::new(0);
///     par(|p| p.fork(|| i.set(1)));
///     assert_eq!(i.get(), 1);
/// });
/// assert!(report.is_clean());
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a `Config` does nothing until `check` or `explore` is called"]
pub struct Config {
    cache: Option<Cache>,
    seed: Option<u64>,
    pub(super) keep_going: Option<bool>,
    drop_is_write: bool,
    earlier_stacks: bool,
    pub(super) strategy: Option<Strategy>,
    pub(super) schedules: Option<usize>,
    pub(super) preemptions: Option<usize>,
    pub(super) step_limit: Option<usize>,
    pub(super) long_timeout: Option<Duration>,
}

impl Config {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// When values move between working copies and master copies. The default is [`Cache::Lazy`].
    pub fn cache(self, cache: Cache) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// Seeds every random choice. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Whether to go on after a finding. By default a live run does and an exploration does not.
    pub fn keep_going(self, keep_going: bool) -> Self {
        Self { keep_going: Some(keep_going), ..self }
    }

    /// Counts dropping a cell or an atomic as a write, to catch a free that races with a use.
    ///
    /// It is off by default: the order that std's own `Arc` gives to a drop is invisible, and
    /// would show as a race.
    pub fn drop_is_write(self, drop_is_write: bool) -> Self {
        Self { drop_is_write, ..self }
    }

    /// Records the stack of every checked access, so that a report can show the earlier access's
    /// too. It is slow.
    pub fn earlier_stacks(self, earlier_stacks: bool) -> Self {
        Self { earlier_stacks, ..self }
    }

    /// How an exploration picks its schedules.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self { strategy: Some(strategy), ..self }
    }

    /// The most schedules that an exploration runs.
    ///
    /// By default an exhaustive search has no limit, and a random one ends after 10,000 schedules,
    /// or sooner once they have taken a million steps in all.
    pub fn schedules(self, schedules: usize) -> Self {
        Self { schedules: Some(schedules), ..self }
    }

    /// Searches exhaustively, but only the schedules that switch away from a thread that could
    /// have gone on at most this often. Two or three find most bugs.
    pub fn preemptions(self, preemptions: usize) -> Self {
        Self { preemptions: Some(preemptions), ..self }
    }

    /// After how many steps an explored schedule counts as a livelock. The default is a million.
    pub fn step_limit(self, step_limit: usize) -> Self {
        Self { step_limit: Some(step_limit), ..self }
    }

    /// Lets a time-out of at least this length fire only when no thread of an exploration can run.
    /// By default every time-out may fire at any point.
    ///
    /// ```
    /// use std::time::Duration;
    /// use workmem::{Config, sync::mpsc, thread};
    ///
    /// let report = Config::new().long_timeout(Duration::from_secs(1)).explore(|| {
    ///     let (sender, receiver) = mpsc::channel();
    ///     thread::spawn(move || sender.send(42));
    ///     receiver.recv_timeout(Duration::from_secs(60)).unwrap();
    /// });
    /// assert!(report.is_clean());
    /// ```
    pub fn long_timeout(self, at_least: Duration) -> Self {
        Self { long_timeout: Some(at_least), ..self }
    }

    #[track_caller]
    pub(super) fn settings(&self) -> Settings {
        let defaults = Settings::from_environment();
        Settings {
            cache: self.cache.unwrap_or(defaults.cache),
            seed: self.seed.unwrap_or(defaults.seed),
            stop_at_first: self.keep_going == Some(false),
            drop_is_write: self.drop_is_write,
            earlier_stacks: self.earlier_stacks,
        }
    }
}
