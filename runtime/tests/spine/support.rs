//! Forces an order on threads, by means that workmem cannot see.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use workmem::{Cache, Config, Report};

pub const POLICIES: [Cache; 3] = [Cache::Lazy, Cache::Eager, Cache::Random];

/// Long enough that only a broken test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Numbered turns, which threads take in order.
#[derive(Default)]
pub struct Turns {
    next: Mutex<usize>,
    changed: Condvar,
}

impl Turns {
    /// Waits for turn `number`, and runs `f` in it. The turn ends even if `f` panics.
    pub fn take<R>(&self, number: usize, f: impl FnOnce() -> R) -> R {
        struct End<'a>(&'a Turns);
        impl Drop for End<'_> {
            fn drop(&mut self) {
                *self.0.next.lock().unwrap() += 1;
                self.0.changed.notify_all();
            }
        }
        let next = self.next.lock().unwrap();
        let waited = self.changed.wait_timeout_while(next, PATIENCE, |next| *next != number);
        assert!(!waited.unwrap().1.timed_out(), "turn {number} never came");
        let _end = End(self);
        f()
    }
}

/// Checks `body` under one policy, whatever the environment says.
pub fn check_under(cache: Cache, body: impl FnOnce()) -> Report {
    Config::new().cache(cache).check(body)
}

/// The names of the variables that raced, sorted.
pub fn racy(report: &Report) -> Vec<&str> {
    let mut names: Vec<_> = report.races().map(|race| race.variable()).collect();
    names.sort_unstable();
    names.dedup();
    names
}

#[track_caller]
pub fn assert_clean(report: &Report) {
    assert!(report.is_clean(), "{report}");
}
