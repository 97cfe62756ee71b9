//! A live deadlock is reported only when it is certain. Each scenario has a process to itself,
//! since the verdict depends on all of its threads.

#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::sync::mpsc as std_mpsc;
use std::time::Duration;

use workmem::sync::{Condvar, Mutex, mpsc};
use workmem::{Finding, Report, thread};

use crate::child::{Output, in_child};

/// Longer than it takes for a possible deadlock to get its warning.
const LONG: Duration = Duration::from_secs(6);

/// libtest waits for a test with a time-out only if it may run several.
const IN_PARALLEL: &[(&str, &str)] = &[("RUST_TEST_THREADS", "2")];

fn passes(output: &Output) {
    assert!(output.code == Some(0) && output.stdout.contains("1 passed"), "{output}");
}

#[track_caller]
fn assert_deadlock(report: &Report) {
    assert!(matches!(report.findings(), [Finding::Deadlock(_)]), "{report}");
}

fn lose_a_notification() {
    let (lock, changed) = (Mutex::new(()), Condvar::new());
    changed.notify_one();
    drop(changed.wait(lock.lock().unwrap()));
}

/// A run waits for a message, which an older thread sends once `wait` has returned.
fn wait_behind(wait: impl FnOnce() + Send) {
    let (send, receive) = mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(move || (wait(), send.send(())));
        let run = scope.spawn(move || workmem::check(|| receive.recv().unwrap()));
        let report = run.join().unwrap();
        assert!(report.is_clean(), "{report}");
    });
}

fn wait_for_a_lock_of_another_run() {
    let (lock, (locked, is_locked)) = (Mutex::new(()), std_mpsc::channel());
    let hold = || {
        let (_guard, (_send, receive)) = (lock.lock(), mpsc::channel::<()>());
        locked.send(()).unwrap();
        _ = receive.recv_timeout(LONG);
    };
    std::thread::scope(|scope| {
        let first = scope.spawn(|| workmem::check(hold));
        is_locked.recv().unwrap();
        let second = scope.spawn(|| workmem::check(|| drop(lock.lock())));
        assert!(first.join().unwrap().is_clean() & second.join().unwrap().is_clean());
    });
}

fn wait_for_a_tokio_timer() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    wait_behind(|| runtime.block_on(async { tokio::time::sleep(LONG).await }));
}

fn wait_for_another_process() {
    use std::ffi::{c_int, c_uint, c_void};
    unsafe extern "C" {
        fn mmap(_: usize, len: usize, prot: c_int, flags: c_int, fd: c_int, _: i64) -> *mut c_void;
        fn sem_init(semaphore: *mut c_void, is_shared: c_int, value: c_uint) -> c_int;
        fn sem_post(semaphore: *mut c_void) -> c_int;
        fn sem_wait(semaphore: *mut c_void) -> c_int;
        fn fork() -> c_int;
        fn sleep(seconds: c_uint) -> c_uint;
        fn _exit(code: c_int) -> !;
    }
    const READ_WRITE: c_int = 3;
    const SHARED_ANONYMOUS: c_int = 0x21;
    // SAFETY: the semaphore has a page to itself, and the forked child makes only system calls.
    wait_behind(|| unsafe {
        let semaphore = mmap(0, 4096, READ_WRITE, SHARED_ANONYMOUS, -1, 0);
        assert_eq!(sem_init(semaphore, 1, 0), 0);
        match fork() {
            0 => _exit((sleep(LONG.as_secs() as c_uint), sem_post(semaphore)).1),
            child => assert!(child > 0),
        }
        while sem_wait(semaphore) != 0 {}
    });
}

#[test]
fn a_wait_that_something_could_still_end_gets_at_most_a_warning() {
    let scenarios: [(&str, fn()); 3] = [
        ("a thread that waits with a time-out", wait_for_a_lock_of_another_run),
        ("a thread that waits with a time-out", wait_for_a_tokio_timer),
        ("another process", wait_for_another_process),
    ];
    let test = std::thread::current().name().unwrap().to_owned();
    // They mostly sleep, so they run side by side.
    std::thread::scope(|scope| {
        for (number, (doubt, scenario)) in scenarios.into_iter().enumerate() {
            let judge = move |output: &Output| {
                passes(output);
                let mut warnings = output.stderr.split("possible deadlock").skip(1);
                assert!(warnings.next().is_none_or(|text| text.contains(doubt)), "{output}");
                assert_eq!(warnings.next(), None, "{output}");
            };
            let run = move || in_child(&[("SCENARIO", &number.to_string())], scenario, judge);
            std::thread::Builder::new().name(test.clone()).spawn_scoped(scope, run).unwrap();
        }
    });
}

#[test]
fn a_possible_deadlock_is_warned_of_and_goes_on() {
    let scenario = || {
        // The warning is the only thing that makes standard error grow.
        let has_warned = || std::fs::metadata("/proc/self/fd/2").unwrap().len() > 0;
        wait_behind(|| _ = (0..10).any(|_| (std::thread::park_timeout(LONG), has_warned()).1));
    };
    in_child(IN_PARALLEL, scenario, |output| {
        passes(output);
        let says = |text| output.stderr.contains(text);
        assert!(says("possible deadlock") && says("receive") && says(file!()), "{output}");
    });
}

#[test]
fn a_lost_notification_is_reported_before_libtest_calls_the_test_slow() {
    let scenario = || {
        assert_deadlock(&workmem::check(lose_a_notification));
        // The C library's join is a wait that is not marked as private to the process.
        let on_another_thread = std::thread::spawn(|| workmem::check(lose_a_notification));
        assert_deadlock(&on_another_thread.join().unwrap());
    };
    in_child(IN_PARALLEL, scenario, |output| {
        passes(output);
        assert!(!output.stdout.contains("has been running"), "{output}");
    });
}

#[test]
fn a_deadlock_that_cannot_be_unwound_ends_the_process_after_its_report() {
    let scenario = || {
        let lock = std::sync::Mutex::new(());
        let _guard = lock.lock();
        _ = workmem::check(|| thread::scope(|scope| _ = scope.spawn(|| drop(lock.lock()))));
    };
    in_child(IN_PARALLEL, scenario, |output| {
        assert_eq!(output.code, Some(66), "{output}");
        let (report, _) = output.stderr.split_once("cannot be unwound").unwrap();
        assert!(report.contains("deadlock: 1 thread cannot go on"), "{output}");
    });
}

/// Stops its worker and joins it, and takes its time about that.
struct Pool(mpsc::Sender<()>, Option<thread::JoinHandle<bool>>);

impl Drop for Pool {
    fn drop(&mut self) {
        // Long enough for the worker to look for a deadlock, which is all that it could do wrong.
        std::thread::sleep(Duration::from_millis(700));
        self.0.send(()).unwrap();
        assert!(self.1.take().unwrap().join().unwrap());
    }
}

#[test]
fn a_worker_that_only_waits_is_left_for_its_pool_to_stop() {
    let lock_twice = || {
        let lock = Mutex::new(());
        drop([lock.lock(), lock.lock()]);
    };
    let scenario = || {
        for deadlock in [lock_twice, lose_a_notification] {
            assert_deadlock(&workmem::check(|| {
                let (stop, stopped) = mpsc::channel();
                let _pool = Pool(stop, Some(thread::spawn(move || stopped.recv().is_ok())));
                deadlock();
            }));
        }
    };
    in_child(&[], scenario, passes);
}

#[test]
fn every_thread_of_a_scope_that_is_stuck_is_unwound_in_the_end() {
    let barrier = workmem::sync::Barrier::new(41);
    let scenario = || {
        assert_deadlock(&workmem::check(|| workmem::parloop(0..40, |_| _ = barrier.wait())));
    };
    in_child(&[], scenario, passes);
}

#[test]
fn a_holder_that_is_blocked_in_a_std_lock_is_named_and_has_not_ended() {
    let scenario = || {
        let (ours, stds, (locked, is_locked)) =
            (Mutex::new(()), std::sync::Mutex::new(()), mpsc::channel());
        let report = workmem::check(|| {
            thread::scope(|scope| {
                let _guard = stds.lock();
                let hold = || drop((ours.lock(), locked.send(()), stds.lock()));
                thread::Builder::new().name("holder".into()).spawn_scoped(scope, hold).unwrap();
                is_locked.recv().unwrap();
                drop(ours.lock());
            });
        });
        assert_deadlock(&report);
        let text = report.to_string();
        assert!(text.contains("`holder` (blocked") && !text.contains("has ended"), "{text}");
    };
    in_child(IN_PARALLEL, scenario, passes);
}
