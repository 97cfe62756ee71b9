//! Loops that give up, loops that poll, and threads that keep each other busy.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

use workmem::sync::atomic::{AtomicBool, AtomicU32, fence};
use workmem::sync::{Condvar, Mutex, RwLock, mpsc};
use workmem::{Config, Report, Strategy, hint, thread};

use crate::support::{exhaustive, the_panic};

const MOST_SCHEDULES: usize = 10_000;
const MOMENT: Duration = Duration::from_millis(1);

fn whole_searches() -> [Config; 2] {
    [exhaustive(), Config::new().preemptions(2)].map(|config| config.step_limit(40_000))
}

/// Checks that both kinds of exhaustive search come to an end, and returns the reports.
#[track_caller]
fn finish(body: impl Fn()) -> [Report; 2] {
    whole_searches().map(|config| {
        let report = config.clone().step_limit(4000).schedules(MOST_SCHEDULES).explore(&body);
        assert!(report.schedules() < MOST_SCHEDULES, "{config:?}: {report}");
        report
    })
}

#[track_caller]
fn assert_finish_clean(body: impl Fn()) {
    for report in finish(body) {
        assert!(report.is_clean(), "{report}");
    }
}

#[test]
fn a_short_loop_that_shares_a_helper_with_a_wait_may_give_up() {
    let has_reached = |stage: &AtomicU32, wanted| stage.load(SeqCst) >= wanted;
    let on_two_atomics = || {
        let stages = [0, 0].map(AtomicU32::new);
        thread::scope(|s| {
            s.spawn(|| stages.iter().for_each(|stage| stage.store(1, SeqCst)));
            while !has_reached(&stages[0], 1) {}
            assert!((0..20).any(|_| has_reached(&stages[1], 1)), "gave up");
        });
    };
    let on_one_value_twice = || {
        let (stage, is_reset) = (AtomicU32::new(0), Mutex::new(()));
        thread::scope(|s| {
            let resetting = is_reset.lock();
            s.spawn(|| (stage.store(1, SeqCst), drop(is_reset.lock()), stage.store(1, SeqCst)));
            while !has_reached(&stage, 1) {}
            stage.store(0, SeqCst);
            drop(resetting);
            assert!((0..20).any(|_| has_reached(&stage, 1)), "gave up");
        });
    };
    for config in whole_searches().into_iter().chain([Config::new()]) {
        assert_eq!(the_panic(&config.explore(on_two_atomics)), "gave up");
        assert_eq!(the_panic(&config.explore(on_one_value_twice)), "gave up");
    }
}

/// Gives whether the flag was seen within so many rounds.
fn poll_for(rounds: usize, pause: fn()) -> bool {
    let flag = AtomicBool::new(false);
    thread::scope(|s| {
        s.spawn(|| flag.store(true, SeqCst));
        (0..rounds).any(|_| (pause(), flag.load(SeqCst)).1)
    })
}

#[test]
fn a_loop_that_gives_up_is_run_to_its_end_and_only_a_wait_is_trusted() {
    // The rounds, whether the loop is seen to give up, and whether the search is exhaustive.
    let cases = [(3, true, true), (100, true, true), (200, true, false), (5000, true, false)];
    for (rounds, gives_up, is_exhaustive) in cases.into_iter().chain([(usize::MAX, false, true)]) {
        for config in whole_searches() {
            let gave_up = std::cell::Cell::new(false);
            let report = config.explore(|| gave_up.set(!poll_for(rounds, || ()) || gave_up.get()));
            assert_eq!((gave_up.get(), report.is_exhaustive()), (gives_up, is_exhaustive));
        }
    }
}

#[test]
fn a_bug_behind_a_count_of_rounds_is_found_with_a_short_token() {
    let report = exhaustive().explore(|| {
        let (flag, mut rounds) = (AtomicBool::new(false), 0);
        thread::scope(|s| {
            s.spawn(|| flag.store(true, SeqCst));
            while !flag.load(SeqCst) {
                rounds += 1;
            }
        });
        assert!(rounds < 50_000, "a long spin");
    });
    assert_eq!(the_panic(&report), "a long spin");
    assert!(report.replay_token().unwrap().len() < 60, "{report}");
}

#[test]
fn a_loop_that_shares_a_lock_and_a_helper_with_a_wait_may_give_up() {
    for (config, rounds) in whole_searches().into_iter().zip([20, 500]) {
        let report = config.explore(|| {
            let stage = Mutex::new(0);
            let has_reached = |wanted| *stage.lock().unwrap() >= wanted;
            thread::scope(|s| {
                s.spawn(|| (1..=2).for_each(|next| *stage.lock().unwrap() = next));
                while !has_reached(1) {}
                assert!((0..rounds).any(|_| has_reached(2)), "gave up");
            });
        });
        assert_eq!(the_panic(&report), "gave up");
    }
}

#[test]
fn a_lone_thread_that_repeats_itself_leaves_no_gap() {
    let report = exhaustive().explore(|| {
        let count = Mutex::new(0);
        (0..300).for_each(|_| *count.lock().unwrap() += 1);
        thread::scope(|s| _ = s.spawn(|| drop(count.lock())));
    });
    assert!(report.is_clean() && report.is_exhaustive(), "{report}");
}

#[test]
fn the_default_search_finds_a_bug_behind_a_long_spin() {
    let pauses: [fn(); 3] = [|| (), hint::spin_loop, thread::yield_now];
    for (pause, rounds) in pauses.into_iter().flat_map(|pause| [(pause, 100), (pause, 1000)]) {
        let report = workmem::explore(|| {
            let (locked, go) = (AtomicBool::new(false), AtomicBool::new(false));
            let is_set = |flag: &AtomicBool| (pause(), flag.load(Acquire)).1;
            let use_lock = || {
                let is_taken = |_| !is_set(&locked) && !locked.swap(true, Acquire);
                assert!((0..rounds).any(is_taken), "the slow path");
                locked.store(false, Release);
            };
            thread::scope(|s| {
                s.spawn(|| (go.store(true, Release), use_lock()));
                while !is_set(&go) {}
                use_lock();
            });
        });
        assert_eq!(the_panic(&report), "the slow path", "{rounds} rounds");
    }
}

/// Two threads feed each other until a third, which may `dawdle` first, tells them to stop.
fn feed_until_stopped(dawdle: fn()) {
    let (stop, (to_left, at_left), (to_right, at_right)) =
        (&AtomicBool::new(false), mpsc::channel(), mpsc::channel());
    let sent = &AtomicU32::new(0);
    to_left.send(()).unwrap();
    let pass_on = move |from: mpsc::Receiver<()>, to: mpsc::Sender<()>| {
        while !stop.load(SeqCst) && from.recv().is_ok() && to.send(()).is_ok() {
            sent.fetch_add(1, SeqCst);
        }
    };
    thread::scope(|s| {
        s.spawn(move || pass_on(at_left, to_right));
        s.spawn(move || pass_on(at_right, to_left));
        dawdle();
        stop.store(true, SeqCst);
    });
}

#[test]
fn every_strategy_is_fair_in_the_end() {
    let dawdles: [fn(); 2] = [|| (), || (0..200).for_each(|_| thread::sleep(MOMENT))];
    for dawdle in dawdles {
        for strategy in [Strategy::Random, Strategy::Pct, Strategy::Exhaustive] {
            let config = Config::new().strategy(strategy).step_limit(4000).schedules(20);
            let report = config.explore(|| feed_until_stopped(dawdle));
            assert!(report.is_clean() && !report.is_exhaustive(), "{strategy:?}: {report}");
        }
    }
}

#[test]
fn a_thread_may_start_and_spin_after_pct_has_turned_into_a_random_walk() {
    let report =
        Config::new().strategy(Strategy::Pct).step_limit(4000).schedules(20).explore(|| {
            let count = AtomicU32::new(0);
            (0..1100).for_each(|_| _ = count.fetch_add(1, Relaxed));
            workmem::par(|p| p.fork(|| (0..500).for_each(|_| _ = count.load(Relaxed))));
        });
    assert!(report.is_clean() && report.schedules() == 20, "{report}");
}

#[test]
fn a_step_limit_below_the_patience_with_a_spin_gives_no_livelock() {
    for config in crate::support::quick_configs() {
        let report = config.step_limit(100).explore(|| assert!(poll_for(usize::MAX, || ())));
        assert!(report.is_clean(), "{report}");
    }
}

fn two_pollers(poll: impl Fn() + Sync, end: impl FnOnce()) {
    thread::scope(|s| (s.spawn(&poll), s.spawn(&poll), end()).2);
}

#[test]
fn threads_that_poll_with_timed_waits_finish() {
    assert_finish_clean(|| {
        let (done, changed) = (Mutex::new(false), Condvar::new());
        let poll = || {
            let mut done = done.lock().unwrap();
            while !*done {
                done = changed.wait_timeout(done, MOMENT).unwrap().0;
            }
        };
        two_pollers(poll, || (*done.lock().unwrap() = true, changed.notify_all()).0);
    });
}

#[test]
fn threads_that_poll_between_sleeps_finish() {
    assert_finish_clean(|| {
        let done = Mutex::new(false);
        let poll = || {
            while !*done.lock().unwrap() {
                thread::sleep(MOMENT)
            }
        };
        two_pollers(poll, || *done.lock().unwrap() = true);
    });
    assert_finish_clean(|| {
        let done = RwLock::new(false);
        let poll = || {
            while !*done.read().unwrap() {
                thread::sleep(MOMENT)
            }
        };
        two_pollers(poll, || *done.write().unwrap() = true);
    });
    assert_finish_clean(|| {
        let done = AtomicBool::new(false);
        let poll = || {
            while !done.load(Acquire) {
                thread::park_timeout(MOMENT)
            }
        };
        two_pollers(poll, || done.store(true, Release));
    });
    assert_finish_clean(|| {
        let (sender, receiver) = mpsc::channel();
        let receiver = Mutex::new(receiver);
        let poll = || while receiver.lock().unwrap().recv_timeout(MOMENT).is_err() {};
        two_pollers(poll, || (0..2).for_each(|_| sender.send(()).unwrap()));
    });
}

/// A sequence lock, whose reader is right only with its fence.
fn read_optimistically(writes: u32, checks_first: bool, has_fence: bool) {
    let (version, halves) = (AtomicU32::new(0), [0, 0].map(AtomicU32::new));
    let write = |n| {
        version.store(2 * n - 1, Relaxed);
        fence(Release);
        halves.iter().for_each(|half| half.store(n, Relaxed));
        version.store(2 * n, Release);
    };
    thread::scope(|s| {
        s.spawn(|| (1..=writes).for_each(write));
        loop {
            let before = version.load(Acquire);
            if checks_first && before % 2 == 1 {
                hint::spin_loop();
                continue;
            }
            let [low, high] = halves.each_ref().map(|half| half.load(Relaxed));
            has_fence.then(|| fence(Acquire));
            if version.load(Relaxed) == before && before % 2 == 0 {
                return assert!(low == high, "a torn read");
            }
        }
    });
}

#[test]
fn an_optimistic_reader_finishes_and_a_wrong_one_is_caught() {
    for checks_first in [true, false] {
        let writes = if checks_first { 2 } else { 1 };
        assert_finish_clean(|| read_optimistically(writes, checks_first, true));
        for report in finish(|| read_optimistically(2, checks_first, false)) {
            assert_eq!(the_panic(&report), "a torn read");
        }
    }
}
