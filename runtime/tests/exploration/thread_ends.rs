//! Thread-local variables, and what a scope and a join wait for, are as in std.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use workmem::sync::mpsc;
use workmem::{Config, Report, Shared, check, par, thread};

use crate::support::{OnDrop, clean_outcomes, exhaustive, on_both_back_ends, raced};

type AtExit = Cell<Option<OnDrop<Box<dyn FnMut()>>>>;

workmem::thread_local!(static AT_EXIT: AtExit = const { Cell::new(None) });

fn at_exit(f: impl FnMut() + 'static) {
    AT_EXIT.set(Some(OnDrop(Box::new(f))));
}

/// The reports of a live run and of an exhaustive search on each back end.
fn everywhere(body: fn()) -> [Report; 3] {
    let [coroutines, os_threads] = on_both_back_ends(&exhaustive(), body);
    [check(body), coroutines, os_threads]
}

#[track_caller]
fn assert_clean_everywhere(body: fn()) {
    everywhere(body).iter().for_each(|report| assert!(report.is_clean(), "{report}"));
}

#[test]
fn a_variable_with_no_destructor_outlasts_those_with_one() {
    workmem::thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
    assert_clean_everywhere(|| {
        let (sender, seen) = mpsc::channel();
        thread::spawn(move || {
            at_exit(move || sender.send(DEPTH.try_with(Cell::get)).unwrap());
            DEPTH.set(7);
        });
        assert_eq!(seen.recv(), Ok(Ok(7)));
    });
}

#[test]
fn a_variable_is_destroyed_before_one_that_its_initializer_used() {
    workmem::thread_local! {
        static INNER: String = "inner".into();
        static OUTER: (usize, AtExit) = (INNER.with(String::len), Cell::new(None));
    }
    assert_clean_everywhere(|| {
        let (sender, seen) = mpsc::channel();
        let look = move || sender.send(INNER.try_with(String::len)).unwrap();
        thread::spawn(|| OUTER.with(|outer| outer.1.set(Some(OnDrop(Box::new(look))))));
        assert_eq!(seen.recv(), Ok(Ok(5)));
    });
}

fn write_at_exit(variable: &std::sync::Arc<Shared<u32>>) {
    let variable = variable.clone();
    at_exit(move || variable.set(1));
}

#[test]
fn a_scope_does_not_order_thread_local_destructors() {
    for report in everywhere(|| {
        let late = Shared::named("late", 0).into();
        thread::scope(|s| _ = s.spawn(|| write_at_exit(&late)));
        late.set(2);
    }) {
        assert_eq!(raced(&report), BTreeSet::from(["late"]));
    }
}

#[test]
fn a_join_and_a_par_order_thread_local_destructors() {
    assert_clean_everywhere(|| {
        let late = Shared::new(0).into();
        thread::scope(|s| s.spawn(|| write_at_exit(&late)).join().unwrap());
        assert_eq!(late.get(), 1);
        late.set(2);
        par(|p| p.fork(|| write_at_exit(&late)));
        assert_eq!(late.get(), 1);
    });
}

#[test]
fn a_scope_ends_and_a_thread_is_finished_while_a_destructor_waits() {
    assert_clean_everywhere(|| {
        let ((go_on, may_go_on), early) = (mpsc::channel::<()>(), Shared::new(0));
        thread::scope(|s| {
            let thread = s.spawn(|| (at_exit(move || _ = may_go_on.recv()), early.set(1)));
            while !thread.is_finished() {
                thread::yield_now();
            }
        });
        assert_eq!(early.get(), 1);
        drop(go_on);
    });
}

#[test]
fn on_os_threads_stds_variables_are_fresh_and_their_destructors_are_explored() {
    std::thread_local! {
        static USES: Cell<u32> = const { Cell::new(0) };
        static STDS_AT_EXIT: AtExit = const { Cell::new(None) };
    }
    let finished = AtomicU32::new(0);
    let report = exhaustive().explore_on_os_threads(|| {
        assert_eq!(USES.replace(1), 0);
        let (sender, receiver) = mpsc::channel();
        let thread = thread::spawn(|| {
            assert_eq!(USES.replace(1), 0);
            STDS_AT_EXIT.set(Some(OnDrop(Box::new(move || sender.send(()).unwrap()))));
        });
        finished.fetch_or(1 << u32::from(receiver.try_recv().is_ok()), SeqCst);
        thread.join().unwrap();
    });
    assert!(report.is_clean() && report.is_exhaustive(), "{report}");
    assert_eq!(finished.into_inner(), 0b11, "the message came both early and late");
}

#[workmem::test(explore, os_threads, schedules = 5)]
fn the_attribute_can_ask_for_os_threads() {
    let parent = std::thread::current().id();
    par(|p| p.fork(move || assert_ne!(std::thread::current().id(), parent)));
}

#[test]
fn os_threads_find_a_race_and_free_the_locks_of_a_deadlock() {
    static LOCK: workmem::sync::Mutex<()> = workmem::sync::Mutex::new(());
    let report = Config::new().explore_on_os_threads(|| {
        let racy = Shared::named("racy", 0);
        par(|p| (p.fork(|| racy.set(1)), racy.set(2)));
        let _guard = LOCK.lock();
        par(|p| p.fork(|| drop(LOCK.lock())));
    });
    use workmem::Finding::{Deadlock, Race};
    assert!(matches!(report.findings(), [Race(_), Deadlock(_)]), "{report}");
    assert!(LOCK.try_lock().is_ok());
}

#[test]
fn a_join_handle_is_send_and_sync_whatever_its_result() {
    fn pass<T>(handle: Option<thread::JoinHandle<T>>) -> Option<impl Send + Sync> {
        handle
    }
    assert!(pass::<std::rc::Rc<()>>(None).is_none());
}

#[test]
fn is_finished_may_lag_behind_a_destructor_unless_that_synchronizes() {
    use std::sync::atomic::Ordering::Relaxed;
    let seen = |order| {
        clean_outcomes(|| {
            let flag = std::sync::Arc::new(workmem::sync::atomic::AtomicBool::new(false));
            let theirs = flag.clone();
            let thread = thread::spawn(move || at_exit(move || theirs.store(true, order)));
            !flag.load(order) || thread.is_finished()
        })
    };
    assert_eq!((seen(Relaxed), seen(SeqCst)), ([false, true].into(), [true].into()));
}
