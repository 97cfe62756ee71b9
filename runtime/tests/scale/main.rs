//! Verdicts stay right, and memory stays flat, as programs grow. Nothing here is timed.

mod allocator;
mod scenarios;

use allocator::peak_growth;
use workmem::{Shared, task};

#[test]
fn threads_joined_in_turn_leave_races_visible() {
    scenarios::threads_joined_in_turn(5000);
}

#[test]
fn the_report_says_when_detached_threads_have_used_up_the_slots() {
    scenarios::threads_left_detached(100);
    scenarios::threads_left_detached(4500);
}

#[test]
fn two_thousand_threads_alive_at_once_get_the_right_verdict() {
    scenarios::threads_alive_at_once(2000);
}

#[test]
fn thousands_of_tasks_alive_at_once_get_the_right_verdict() {
    scenarios::tasks_alive_at_once(2000);
}

#[track_caller]
fn assert_flat(scenario: fn(usize) -> usize) {
    // The first run also pays for what the process sets up once.
    let [_, small, large] = [1000, 3000, 30_000].map(|size| peak_growth(|| _ = scenario(size)));
    assert!(large < small + 100_000, "{small} bytes, and {large} at ten times the size");
}

#[test]
fn dropped_variables_leave_nothing_behind() {
    assert_flat(scenarios::variables_made_and_dropped);
    assert_flat(scenarios::arrays_made_and_dropped);
}

#[test]
fn the_copies_of_ended_tasks_are_reused() {
    assert_flat(|size| {
        // A run remembers its last 4,096 threads, for reports.
        let (tasks, count) = (4096 + size, Shared::new(0));
        let add = || task::wrap(|| count.update(|n| *n += 1))().take();
        assert!(workmem::check(|| (0..tasks).for_each(|_| add())).is_clean());
        assert_eq!(count.get(), tasks);
        tasks
    });
}

#[test]
fn old_versions_leave_nothing_behind() {
    assert_flat(scenarios::versions_of_one_variable);
}

#[test]
fn a_repeated_race_is_only_counted() {
    assert_flat(scenarios::repeats_of_one_race);
}

#[test]
fn a_lock_allocates_nothing_for_the_variables_that_are_cached() {
    scenarios::with_variables_cached(20_000, |lock| {
        let lock_often = || (0..200).for_each(|_| drop(lock.lock()));
        lock_often();
        assert_eq!(peak_growth(lock_often), 0);
    });
}
