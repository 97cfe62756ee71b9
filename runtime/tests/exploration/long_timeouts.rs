//! Under `long_timeout`, a long time-out fires only when no thread can run.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use workmem::sync::atomic::AtomicBool;
use workmem::sync::{Condvar, Mutex, mpsc};
use workmem::{Config, par};

use crate::support::{exhaustive, outcomes, quick_configs};

const SECOND: Duration = Duration::from_secs(1);

#[track_caller]
fn clean<T: Ord>(config: Config, body: impl Fn() -> T) -> Vec<T> {
    let (seen, report): (BTreeSet<T>, _) = outcomes(config, body);
    assert!(report.is_clean(), "{report}");
    seen.into_iter().collect()
}

fn is_received_within(timeout: Duration) -> bool {
    let (sender, receiver) = mpsc::channel();
    par(|p| {
        p.fork(|| sender.send(()));
        receiver.recv_timeout(timeout).is_ok()
    })
}

#[test]
fn only_a_time_out_of_at_least_that_length_waits_for_the_others() {
    for config in quick_configs() {
        let patient = config.clone().long_timeout(SECOND);
        assert_eq!(clean(patient.clone(), || is_received_within(SECOND)), [true]);
        assert_eq!(clean(patient, || is_received_within(SECOND / 2)), [false, true]);
        assert_eq!(clean(config, || is_received_within(60 * SECOND)), [false, true]);
    }
}

#[test]
fn the_earliest_time_out_fires_when_no_thread_can_run() {
    let timed_out = clean(exhaustive().long_timeout(SECOND), || {
        let (is_set, changed, (_sender, never)) =
            (Mutex::new(false), Condvar::new(), mpsc::channel::<()>());
        par(|p| {
            let (is_set, changed) = (&is_set, &changed);
            p.fork(move || {
                (0..2).for_each(|_| assert!(never.recv_timeout(10 * SECOND).is_err()));
                *is_set.lock().unwrap() = true;
                changed.notify_one();
            });
            let wait = |timeout| {
                let guard = is_set.lock().unwrap();
                changed.wait_timeout_while(guard, timeout, |set| !*set).unwrap().1.timed_out()
            };
            [wait(15 * SECOND), wait(15 * SECOND)]
        })
    });
    assert_eq!(timed_out, [[true, false]]);
}

#[workmem::test(explore, long_timeout = SECOND, step_limit = 500, schedules = 20)]
fn a_thread_that_only_spins_does_not_hold_a_time_out_back_for_ever() {
    let ((_sender, never), is_done) = (mpsc::channel::<()>(), AtomicBool::new(false));
    par(|p| {
        p.fork(|| while !is_done.load(SeqCst) {});
        is_done.store(never.recv_timeout(SECOND).is_err(), SeqCst);
    });
}
