//! What a report states about a race, whatever its cause.

use insta::assert_snapshot;
use workmem::{Cache, Config, Shared, SharedArray, check};

use crate::support::{after, assert_says, in_turn, named_in_turn, only_finding, race_on};

#[test]
fn a_stale_read_gives_both_versions() {
    let report = Config::new().cache(Cache::Lazy).check(|| {
        let data = Shared::named("data", 0);
        // A working copy that is loaded, and a read that is ordered before the write.
        let read = || (data.get(), workmem::export());
        after(read, || (workmem::import(), data.set(1), workmem::export()), || data.get());
    });
    let stale = "the read gave a stale value: version 0, when the master copy was at version 1";
    assert_says(&only_finding(&report), &[stale]);
}

#[test]
fn an_element_of_an_unnamed_array() {
    assert_snapshot!(only_finding(&check(|| {
        let cells = SharedArray::new(100, 0);
        in_turn(|| cells.set(70, 1), || cells.set(70, 2));
    })));
}

#[test]
fn two_threads_of_one_name_are_told_apart() {
    let data = Shared::named("data", 0);
    let report = check(|| named_in_turn(["worker"; 2], || (), || data.set(1), || data.get()));
    assert_says(&only_finding(&report), &["`worker` (1) writes", "`worker` (2) reads"]);
}

#[test]
fn a_loop_that_may_never_end_is_pointed_at() {
    let report = Config::new().cache(Cache::Lazy).check(|| {
        let done = Shared::named("done", false);
        in_turn(|| done.set(true), || while !done.get() {});
    });
    assert_says(&only_finding(&report), &["warning: the loop that reads `done` may never end"]);
}

#[test]
fn a_whole_report_ends_with_its_count() {
    assert_eq!(check(|| ()).to_string(), "workmem: no findings");
    let report = check(|| ["a", "b"].into_iter().for_each(race_on)).to_string();
    assert_says(&report, &["error: data race on `a`", "error: data race on `b`"]);
    assert!(report.ends_with("\n\nworkmem: 2 findings") && !report.contains('\x1b'), "{report}");
}

#[test]
fn a_race_between_two_tests_says_so_and_counts_in_both() {
    let data = Shared::named("data", 0);
    let turn = std::sync::Barrier::new(2);
    let reports = std::thread::scope(|scope| {
        let writer = scope.spawn(|| check(|| _ = (data.set(1), turn.wait(), turn.wait())));
        let reader = scope.spawn(|| check(|| _ = (turn.wait(), data.get(), turn.wait())));
        [writer, reader].map(|test| test.join().unwrap())
    });
    for report in reports {
        assert_says(&only_finding(&report), &["belong to different tests"]);
    }
}

#[test]
fn no_other_access_is_called_stale() {
    type Use = fn(&Shared<u8>);
    let (read, write): (Use, Use) = (|data| _ = data.get(), |data| data.set(2));
    let read_and_export: Use = |data| (data.get(), workmem::export()).1;
    // A write to an old copy, a read of the thread's own write, and a read of the last version.
    for (before, after_it) in [(read_and_export, write), (write, read), (|_| (), read)] {
        let report = Config::new().cache(Cache::Lazy).check(|| {
            let data = Shared::named("data", 0);
            let overwrite = || (workmem::import(), data.set(1), workmem::export());
            after(|| before(&data), overwrite, || after_it(&data));
        });
        assert!(!report.is_clean() && !report.to_string().contains("stale value"), "{report}");
    }
}

#[test]
fn a_cell_that_one_macro_call_makes_and_writes_is_not_said_to_be_dropped() {
    struct Racy(workmem::cell::UnsafeCell<u8>);
    // SAFETY: the test never uses the value.
    #[allow(unsafe_code)]
    unsafe impl Sync for Racy {}

    macro_rules! make_and_write {
        () => {{
            let cell = &Racy(workmem::cell::UnsafeCell::new(0));
            let write = move || { cell }.0.with_mut(|_| ());
            crate::support::in_turn(write, write);
        }};
    }
    let text = only_finding(&check(|| make_and_write!()));
    assert_says(&text, &["`late` writes it here"]);
    assert!(!text.contains("drop"), "{text}");
}
