//! A failed test ends promptly, and its findings reach the user whatever the program then does.

use std::hint::black_box;
use std::io::{Read, Seek};
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use workmem::cell::Cell;
use workmem::sync::mpsc;
use workmem::{Config, Finding, Shared, explore, par};

use crate::support::{OnDrop, assert_clean, assert_deadlock};

const SCENE: &str = "LAST_RESORT_SCENE";

/// How a scene went, with what libtest did not capture.
struct Ending {
    status: ExitStatus,
    errors: String,
    report_file: String,
}

/// Plays each of the current test's scenes in a process of its own, all at once, with its output
/// captured. In such a process it gives nothing.
fn play(variables: &[(&str, &str)], scenes: &[fn()]) -> Vec<Ending> {
    if let Ok(scene) = env::var(SCENE) {
        scenes[scene.parse::<usize>().unwrap()]();
        return Vec::new();
    }
    let (test, start) = (thread::current().name().unwrap().to_owned(), Instant::now());
    let start_child = |scene: usize| {
        let (errors, directory) = (tempfile::tempfile().unwrap(), tempfile::tempdir().unwrap());
        let child = Command::new(env::current_exe().unwrap())
            .args(["--exact", &test])
            .env(SCENE, scene.to_string())
            .env("RUST_BACKTRACE", "0")
            .env("WORKMEM_REPORT", directory.path().join("report.jsonl"))
            .env_remove("RUST_TEST_NOCAPTURE")
            .envs(variables.iter().copied())
            .current_dir(&directory)
            .stdout(Stdio::null())
            .stderr(errors.try_clone().unwrap())
            .spawn();
        (child.unwrap(), errors, directory)
    };
    let children: Vec<_> = (0..scenes.len()).map(start_child).collect();
    let endings = children.into_iter().map(|(mut child, mut file, directory)| {
        while child.try_wait().unwrap().is_none() && start.elapsed() < Duration::from_secs(90) {
            thread::sleep(Duration::from_millis(10));
        }
        _ = child.kill();
        let (status, mut errors) = (child.wait().unwrap(), String::new());
        file.rewind().and_then(|()| file.read_to_string(&mut errors)).unwrap();
        let report_file = std::fs::read_to_string(directory.path().join("report.jsonl"));
        Ending { status, errors, report_file: report_file.unwrap_or_default() }
    });
    endings.collect()
}

impl Ending {
    #[track_caller]
    fn assert_shows(&self, parts: &[&str]) {
        let Self { status, errors, report_file } = self;
        assert!(parts.iter().all(|part| errors.contains(part)), "{status}: {errors}");
        assert!(report_file.contains(parts[0]), "{report_file}");
    }
}

fn hang() {
    loop {
        thread::sleep(Duration::from_millis(10));
    }
}

fn block() {
    let (_sender, receiver) = mpsc::channel::<()>();
    _ = receiver.recv();
}

fn race() {
    let racy = Shared::named("racy", 0);
    par(|p| (p.fork(|| racy.set(1)), racy.set(2)));
}

fn race_and(end: fn() -> !) {
    race();
    end();
}

fn fail_holding(destructor: fn()) {
    let _held = OnDrop(destructor);
    panic!("the cause");
}

fn read_for_ever() {
    let cells = [0; 4].map(Cell::new);
    loop {
        cells.iter().for_each(|cell| _ = black_box(cell.get()));
    }
}

#[cfg(unix)]
#[test]
fn a_destructor_that_never_calls_workmem_again_ends_the_process_with_the_report() {
    let scenes: [fn(); 3] = [
        || _ = explore(|| fail_holding(hang)),
        || _ = Config::new().explore_on_os_threads(|| par(|p| p.fork(|| fail_holding(hang)))),
        || _ = explore(|| drop((OnDrop(hang), par(|_| panic!("the cause"))))),
    ];
    for ending in play(&[], &scenes) {
        ending.assert_shows(&["the cause", "WORKMEM_REPLAY=", "last_resort.rs"]);
        assert_eq!(ending.status.code(), Some(66));
    }
}

#[test]
fn a_hang_after_a_race_or_a_deadlock_ends_the_process_with_the_report() {
    let scenes: [fn(); 2] =
        [|| _ = explore(|| (race(), hang()).1), || _ = explore(|| drop((OnDrop(hang), block())))];
    for (ending, finding) in play(&[], &scenes).iter().zip(["racy", "deadlock"]) {
        ending.assert_shows(&[finding, "WORKMEM_REPLAY="]);
        assert_eq!(ending.status.code(), Some(66));
    }
}

#[test]
fn slow_work_after_a_caught_panic_is_no_failure() {
    assert_clean(&Config::new().schedules(1).explore(|| {
        _ = panic::catch_unwind(|| panic!("meant"));
        thread::sleep(Duration::from_millis(6500));
        workmem::thread::yield_now();
    }));
}

#[test]
fn endless_accesses_after_a_failure_are_cut_short() {
    let report = explore(|| fail_holding(read_for_ever));
    assert!(matches!(report.findings(), [Finding::Panic(it)] if it.message() == "the cause"));
    let report = Config::new().preemptions(0).explore(|| (race(), read_for_ever()).1);
    assert!(matches!(report.findings(), [Finding::Race(_)]), "{report}");
    assert!(report.replay_token().is_some() && !report.is_exhaustive());
    assert!(!thread::panicking());
}

#[cfg(unix)]
#[test]
fn a_crash_loses_no_finding() {
    let scenes: [fn(); 4] = [
        || _ = explore(|| race_and(process::abort)),
        || _ = explore(|| race_and(|| process::exit(3))),
        || _ = Config::new().explore_on_os_threads(|| race_and(process::abort)),
        || _ = workmem::check(|| race_and(process::abort)),
    ];
    for backtrace in ["0", "1"] {
        for (scene, ending) in play(&[("RUST_BACKTRACE", backtrace)], &scenes).iter().enumerate() {
            ending.assert_shows(&["racy", if scene < 3 { "WORKMEM_REPLAY=" } else { "data race" }]);
            assert_eq!(ending.status.code(), (scene == 1).then_some(3), "it ends as it would have");
        }
    }
}

#[cfg(unix)]
#[test]
fn a_panic_that_cannot_unwind_is_reported_with_its_token() {
    extern "C" fn fail() {
        panic!("the cause");
    }
    for ending in play(&[], &[|| _ = explore(|| (race(), fail()).0)]) {
        ending.assert_shows(&["racy", "the cause", "WORKMEM_REPLAY="]);
    }
}

#[test]
fn a_thread_that_borrows_from_its_test_is_never_left_behind() {
    fn lend_and_get_stuck(borrowed: &AtomicBool) {
        thread::scope(|s| {
            s.spawn(|| {
                while !borrowed.load(SeqCst) {
                    thread::sleep(Duration::from_millis(1));
                }
            });
            drop((OnDrop(block), block()));
        });
    }
    let scenes: [fn(); 2] = [
        || {
            let borrowed = AtomicBool::new(false);
            _ = explore(|| lend_and_get_stuck(&borrowed));
        },
        || {
            let borrowed = AtomicBool::new(false);
            _ = Config::new().explore_on_os_threads(|| lend_and_get_stuck(&borrowed));
        },
    ];
    for ending in play(&[], &scenes) {
        ending.assert_shows(&["deadlock", "WORKMEM_REPLAY=", "borrows from its test"]);
        assert_eq!(ending.status.code(), Some(66));
    }
}

#[test]
fn a_thread_that_borrows_nothing_is_left_behind() {
    let stuck = || drop((OnDrop(block), block()));
    assert_deadlock(&Config::new().explore_on_os_threads(stuck));
    let started = AtomicBool::new(false);
    assert_deadlock(&explore(|| {
        started.store(true, SeqCst);
        workmem::thread::spawn(stuck);
    }));
    assert!(started.into_inner() && !thread::panicking());
}

#[test]
fn a_thread_that_never_stops_does_not_keep_the_others_from_being_unwound() {
    let is_unwound = AtomicBool::new(false);
    let report = explore(|| {
        let _last = OnDrop(|| is_unwound.store(true, SeqCst));
        workmem::thread::spawn(|| fail_holding(read_for_ever));
        block();
    });
    assert!(matches!(report.findings(), [Finding::Panic(_)]), "{report}");
    assert!(is_unwound.into_inner());
}

#[test]
fn rust_min_stack_sizes_explored_threads() {
    fn use_12_mib() {
        black_box(&mut [0_u8; 12 << 20]);
    }
    let scene = || {
        let body = || par(|p| (p.fork(use_12_mib), use_12_mib()).1);
        assert_clean(&Config::new().schedules(1).explore(body));
        assert_clean(&Config::new().schedules(1).explore_on_os_threads(body));
    };
    for ending in play(&[("RUST_MIN_STACK", "67108864")], &[scene]) {
        assert!(ending.status.success(), "{}: {}", ending.status, ending.errors);
    }
}
