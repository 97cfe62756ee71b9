//! A thread that unwinds is scheduled like any other, and its panic is its own.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::SeqCst;

use workmem::sync::atomic::{AtomicBool, AtomicU32};
use workmem::sync::{Arc, Mutex, mpsc};
use workmem::{Config, Finding, par, thread};

use crate::support::{OnDrop, clean_outcomes, exhaustive, on_both_back_ends, the_panic};

/// Drops `held` during a panic that is caught.
fn unwind<T>(held: T) {
    _ = catch_unwind(AssertUnwindSafe(|| {
        let _held = held;
        resume_unwind(Box::new(()))
    }));
}

#[test]
fn a_destructor_can_be_preempted_during_unwinding() {
    let totals = clean_outcomes(|| {
        let total = AtomicU32::new(0);
        let add = || unwind(OnDrop(|| total.store(total.load(SeqCst) + 1, SeqCst)));
        par(|p| (p.fork(add), p.fork(add)));
        total.into_inner()
    });
    assert_eq!(totals, BTreeSet::from([1, 2]));
}

#[test]
fn each_thread_knows_only_of_its_own_panics_however_they_nest() {
    let expect = |panicking: bool| {
        thread::yield_now();
        assert_eq!(std::thread::panicking(), panicking);
    };
    for report in on_both_back_ends(&Config::new().schedules(60), || {
        par(|p| {
            p.fork(|| (unwind(OnDrop(|| expect(true))), expect(false)));
            p.fork(|| unwind(OnDrop(|| (unwind(OnDrop(|| expect(true))), expect(true)).1)));
            (0..3).for_each(|_| expect(false));
        });
    }) {
        assert!(report.is_clean(), "{report}");
    }
    assert!(!std::thread::panicking());
}

#[test]
fn a_panic_poisons_no_lock_of_another_thread_not_even_one_of_stds() {
    let poisoned = clean_outcomes(|| {
        let (ours, stds, steps) = (Mutex::new(()), std::sync::Mutex::new(()), AtomicU32::new(0));
        let step = || _ = steps.fetch_add(1, SeqCst);
        par(|p| {
            p.fork(|| unwind(OnDrop(|| (step(), step()).1)));
            let _guards = (ours.lock(), stds.lock());
            step();
        });
        (ours.is_poisoned(), stds.is_poisoned())
    });
    assert_eq!(poisoned, BTreeSet::from([(false, false)]));
}

#[test]
fn a_destructor_sees_poison_while_nothing_has_failed() {
    let seen = clean_outcomes(|| {
        let (lock, mut is_poisoned) = (Mutex::new(()), false);
        unwind(lock.lock());
        unwind(OnDrop(|| is_poisoned = lock.lock().is_err()));
        is_poisoned
    });
    assert_eq!(seen, BTreeSet::from([true]));
}

#[test]
fn an_exploration_that_starts_during_unwinding_does_not_inherit_the_panic() {
    let mut seen = BTreeSet::new();
    unwind(OnDrop(|| {
        seen = clean_outcomes(std::thread::panicking);
        seen.insert(!std::thread::panicking());
    }));
    assert_eq!(seen, BTreeSet::from([false]));
}

#[test]
fn two_threads_can_be_in_the_middle_of_their_panic_messages() {
    struct Slow;
    impl std::fmt::Display for Slow {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            (0..20).for_each(|_| thread::yield_now());
            f.write_str("slow")
        }
    }
    for report in on_both_back_ends(&Config::new(), || workmem::parloop(0..2, |_| panic!("{Slow}")))
    {
        assert_eq!(the_panic(&report), "slow");
    }
}

#[test]
fn a_panic_is_reported_with_its_line_though_a_scope_passes_it_on() {
    let line = line!() + 2;
    let reports = on_both_back_ends(&exhaustive(), || {
        par(|_| panic!("here"));
    });
    for text in reports.map(|report| report.to_string()) {
        assert!(text.contains(&format!("unwinding.rs:{line}:")), "{text}");
    }
}

/// Its destructor needs its worker to be alive.
fn pool(has_ended: &Arc<AtomicBool>) -> impl Drop + Send + use<> {
    let ((stop, stopped), has_ended) = (mpsc::channel(), Arc::clone(has_ended));
    let mut worker = Some(thread::spawn(move || stopped.recv().is_ok()));
    OnDrop(move || {
        stop.send(()).unwrap();
        has_ended.store(worker.take().unwrap().join().unwrap(), SeqCst);
    })
}

#[test]
fn after_a_deadlock_a_pool_finds_its_worker_alive() {
    let deadlocks: [fn(); 3] = [
        || {
            let lock = Mutex::new(());
            drop((lock.lock(), lock.lock()));
        },
        wait,
        || par(|p| p.fork(wait)),
    ];
    fn wait() {
        let (_sender, receiver) = mpsc::channel::<()>();
        _ = receiver.recv();
    }
    for deadlock in deadlocks {
        let has_ended = Arc::new(AtomicBool::new(false));
        for report in on_both_back_ends(&Config::new(), || {
            has_ended.store(false, SeqCst);
            let _pool = pool(&has_ended);
            deadlock();
        }) {
            assert!(matches!(report.findings(), [Finding::Deadlock(_)]), "{report}");
        }
        assert!(has_ended.load(SeqCst));
    }
}

#[cfg(unix)]
#[test]
fn a_destructor_that_panics_during_unwinding_ends_only_its_schedule() {
    for report in on_both_back_ends(&Config::new(), || {
        let _bomb = OnDrop(|| panic!("the destructor"));
        panic!("the cause");
    }) {
        assert_eq!(the_panic(&report), "the cause");
        assert!(report.replay_token().is_some());
    }
    assert!(!std::thread::panicking());
}
