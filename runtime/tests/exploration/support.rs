use std::cell::RefCell;
use std::collections::BTreeSet;

use workmem::{Config, Finding, Report, Strategy};

pub const STRATEGIES: [Strategy; 3] = [Strategy::Random, Strategy::Pct, Strategy::Exhaustive];

pub fn exhaustive() -> Config {
    Config::new().strategy(Strategy::Exhaustive)
}

/// Each strategy, with few enough schedules for a quick test.
pub fn quick_configs() -> [Config; 3] {
    STRATEGIES.map(|strategy| Config::new().strategy(strategy).schedules(300))
}

/// All that `body` returns in any schedule, racy or not.
pub fn outcomes<T: Ord>(config: Config, body: impl Fn() -> T) -> (BTreeSet<T>, Report) {
    let seen = RefCell::new(BTreeSet::new());
    let report = config.keep_going(true).explore(|| {
        let outcome = body();
        seen.borrow_mut().insert(outcome);
    });
    (seen.into_inner(), report)
}

/// The outcomes of a program that must be clean, in every schedule that there is.
#[track_caller]
pub fn clean_outcomes<T: Ord>(body: impl Fn() -> T) -> BTreeSet<T> {
    let (seen, report) = outcomes(exhaustive(), body);
    assert!(report.is_clean() && report.is_exhaustive(), "{report}");
    seen
}

pub fn raced(report: &Report) -> BTreeSet<&str> {
    report.races().map(|race| race.variable()).collect()
}

#[track_caller]
pub fn the_panic(report: &Report) -> &str {
    match report.findings() {
        [Finding::Panic(panic)] => panic.message(),
        _ => panic!("expected one panic, and got: {report}"),
    }
}

/// The message with which `f` panics.
#[track_caller]
pub fn panic_message<T>(f: impl FnOnce() -> T) -> String {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(f));
    let payload = outcome.err().expect("it should have panicked");
    payload.downcast_ref::<&str>().map_or_else(
        || payload.downcast_ref::<String>().cloned().unwrap_or_default(),
        ToString::to_string,
    )
}

/// The reports of a search on coroutines, and of one on OS threads.
pub fn on_both_back_ends(config: &Config, body: impl Fn() + Sync + Copy) -> [Report; 2] {
    [config.explore(body), config.explore_on_os_threads(body)]
}

/// Calls a closure when it is dropped.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
