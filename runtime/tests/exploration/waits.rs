//! Loops that wait end by themselves, and time is virtual.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use workmem::sync::atomic::{AtomicBool, AtomicUsize};
use workmem::sync::{Condvar, Mutex, mpsc};
use workmem::{Config, Shared, hint, par, parloop, thread};

use crate::support::{clean_outcomes, exhaustive, outcomes, quick_configs, raced};

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
const PAUSES: [fn(); 4] = [|| (), hint::spin_loop, thread::yield_now, || thread::sleep(YEAR)];

/// Low, so that the probes of waits are short.
const STEP_LIMIT: usize = 10_000;

#[track_caller]
fn assert_ends(body: impl Fn()) {
    let [random, pct, _] = quick_configs();
    for config in
        [random.schedules(30), pct.schedules(30), exhaustive(), Config::new().preemptions(1)]
    {
        let report = config.clone().step_limit(STEP_LIMIT).explore(&body);
        assert!(report.is_clean(), "{config:?}: {report}");
    }
}

#[test]
fn a_wait_for_a_flag_ends_with_or_without_a_hint() {
    for pause in PAUSES {
        let body = || {
            let (flag, data) = (AtomicBool::new(false), Shared::new(0));
            par(|p| {
                p.fork(|| (data.set(1), flag.store(true, Release)));
                while !flag.load(Acquire) {
                    pause();
                }
                data.get()
            })
        };
        assert_ends(|| assert_eq!(body(), 1));
        assert_eq!(clean_outcomes(body), BTreeSet::from([1]));
    }
}

#[test]
fn a_wait_on_a_plain_cell_ends_and_is_a_race() {
    struct Flag(workmem::cell::Cell<bool>);
    #[allow(unsafe_code)]
    // SAFETY: an exploration runs one thread at a time.
    unsafe impl Sync for Flag {}
    impl Flag {
        fn set(&self) {
            self.0.set(true);
        }
    }

    for config in quick_configs() {
        let report = config.explore(|| {
            let flag = &Flag(false.into());
            par(|p| {
                p.fork(|| Flag::set(flag));
                while !flag.0.get() {}
            });
        });
        assert!(matches!(report.findings(), [workmem::Finding::Race(_)]), "{report}");
    }
}

#[test]
fn spin_locks_end() {
    let locks: [fn(&AtomicBool); 3] = [
        |locked| while locked.swap(true, Acquire) {},
        |locked| while locked.compare_exchange_weak(false, true, Acquire, Relaxed).is_err() {},
        |locked| {
            while locked.swap(true, Acquire) {
                while locked.load(Relaxed) {
                    hint::spin_loop();
                }
            }
        },
    ];
    for lock in locks {
        assert_ends(|| {
            let (locked, count) = (AtomicBool::new(false), Shared::new(0));
            parloop(0..2, |_| {
                lock(&locked);
                count.update(|n| *n += 1);
                locked.store(false, Release);
            });
            assert_eq!(count.get(), 2);
        });
    }
}

#[test]
fn polling_under_a_lock_or_on_a_channel_ends() {
    assert_ends(|| {
        let done = Mutex::new(false);
        par(|p| {
            p.fork(|| *done.lock().unwrap() = true);
            while !*done.lock().unwrap() {}
        });
    });
    assert_ends(|| {
        let (sender, receiver) = mpsc::channel();
        let other = thread::spawn(move || sender.send(()));
        while receiver.try_recv().is_err() {}
        while !other.is_finished() {}
    });
}

#[test]
fn a_loop_of_timed_waits_ends() {
    assert_ends(|| {
        let (done, changed) = (Mutex::new(false), Condvar::new());
        par(|p| {
            p.fork(|| *done.lock().unwrap() = true);
            let mut done = done.lock().unwrap();
            while !*done {
                done = changed.wait_timeout(done, YEAR).unwrap().0;
            }
        });
    });
}

#[test]
fn a_loop_that_works_until_told_to_stop_ends_but_is_not_covered_whole() {
    let report = exhaustive().explore(|| {
        let (stop, count) = (AtomicBool::new(false), AtomicUsize::new(0));
        par(|p| {
            p.fork(|| stop.store(true, Relaxed));
            while !stop.load(Relaxed) {
                count.fetch_add(1, Relaxed);
            }
        });
    });
    assert!(report.is_clean() && !report.is_exhaustive(), "{report}");
}

#[test]
fn the_slow_path_after_a_bounded_spin_is_reached() {
    let (seen, report) = outcomes(exhaustive(), || {
        let (flag, data) = (AtomicBool::new(false), Shared::named("data", 0));
        par(|p| {
            p.fork(|| (data.set(1), flag.store(true, Release)));
            let gave_up = (0..100).all(|_| {
                hint::spin_loop();
                !flag.load(Acquire)
            });
            (gave_up, data.get()).0
        })
    });
    assert_eq!((seen.len(), raced(&report)), (2, BTreeSet::from(["data"])));
}

#[test]
fn a_time_out_is_a_choice_however_long() {
    let seen = clean_outcomes(|| {
        let (sender, receiver) = mpsc::channel();
        par(|p| {
            p.fork(|| sender.send(7));
            receiver.recv_timeout(YEAR).ok()
        })
    });
    assert_eq!(seen, BTreeSet::from([None, Some(7)]));
}

#[test]
fn notify_one_may_wake_any_waiter() {
    let seen = clean_outcomes(|| {
        let (state, changed) = (Mutex::new((0, None)), Condvar::new());
        let wait = |me| {
            let mut state = state.lock().unwrap();
            state.0 += 1;
            let mut state = changed.wait_while(state, |state| state.0 < 3).unwrap();
            state.1.get_or_insert(me);
            changed.notify_all();
        };
        par(|p| {
            p.fork(|| wait('a'));
            p.fork(|| wait('b'));
            state.lock().unwrap().0 += 3;
            changed.notify_one();
        });
        state.into_inner().unwrap().1
    });
    assert_eq!(seen, BTreeSet::from([Some('a'), Some('b')]));
}
