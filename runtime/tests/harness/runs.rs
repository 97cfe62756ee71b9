//! Whose race it is.

use std::sync::Barrier;
use std::thread;

use workmem::sync::Mutex;
use workmem::task::SyncPoint;
use workmem::{Report, Shared, export, import, par};

use crate::child::race_on;

/// Checks both at once, as libtest would. Neither ends until both have run.
fn side_by_side(bodies: [&(dyn Fn() + Sync); 2]) -> [Report; 2] {
    let overlap = &Barrier::new(2);
    let run = |body: &dyn Fn()| {
        workmem::check(|| {
            overlap.wait();
            body();
            overlap.wait();
        })
    };
    thread::scope(|s| bodies.map(|body| s.spawn(move || run(body))).map(|run| run.join().unwrap()))
}

fn raced(report: &Report) -> Vec<&str> {
    report.races().map(|race| race.variable()).collect()
}

#[test]
fn a_race_fails_only_its_own_run() {
    let [racy, clean] = side_by_side([&|| race_on("mine"), &|| {
        let i = Shared::named("mine", 0);
        par(|p| p.fork(|| i.set(1)));
        i.get();
    }]);
    assert_eq!(raced(&racy), ["mine"]);
    assert!(clean.is_clean(), "{clean}");
}

#[test]
fn another_runs_explicit_operations_hide_no_race() {
    let [exported, relayed] = [Barrier::new(2), Barrier::new(2)];
    let racy = || {
        let (x, lock) = (Shared::named("x", 0), Mutex::new(()));
        par(|p| {
            p.fork(|| {
                x.set(1);
                drop(lock.lock());
                exported.wait();
            });
            relayed.wait();
            drop(Mutex::new(()).lock());
            x.get();
        });
    };
    let relay = || {
        exported.wait();
        import();
        export();
        relayed.wait();
    };
    let [racy, relay] = side_by_side([&racy, &relay]);
    assert_eq!((raced(&racy), raced(&relay)), (vec!["x"], vec![]));
}

#[test]
fn an_explicit_import_gets_what_an_exporter_learned_from_another_run() {
    for (releases_before, releases_after) in [(false, false), (true, false), (false, true)] {
        let (x, point) = (Shared::named("x", 0), SyncPoint::new());
        let [ready, written, relayed] = [(); 3].map(|()| Barrier::new(2));
        let writer = || {
            ready.wait();
            x.set(1);
            point.release();
            written.wait();
        };
        let relay = || {
            releases_before.then(|| point.release());
            ready.wait();
            written.wait();
            releases_after.then(|| point.release());
            point.acquire();
            SyncPoint::new().release();
            relayed.wait();
            relayed.wait();
        };
        let reader = || {
            par(|p| {
                p.fork(relay);
                relayed.wait();
                import();
                x.get();
                relayed.wait();
            });
        };
        for report in side_by_side([&writer, &reader]) {
            assert!(report.is_clean(), "{report}");
        }
    }
}

#[test]
fn runs_that_share_a_variable_both_get_its_race() {
    let shared = Shared::named("shared", 0);
    let reports = side_by_side([&|| shared.set(1), &|| shared.set(2)]);
    assert_eq!(reports.each_ref().map(raced), [["shared"], ["shared"]]);
}

#[test]
fn a_finished_run_is_ordered_before_a_later_one() {
    static COUNT: Shared<u32> = Shared::new(0);
    for before in 0..3 {
        let body = move || assert_eq!(COUNT.update(|n| std::mem::replace(n, *n + 1)), before);
        let report = thread::spawn(move || workmem::check(body)).join().unwrap();
        assert!(report.is_clean(), "{report}");
    }
}

#[workmem::test]
fn a_test_can_return_a_result() -> Result<(), std::num::ParseIntError> {
    let i = Shared::new("4".parse::<u8>()?);
    par(|p| p.fork(|| i.set(5)));
    assert_eq!(i.get(), 5);
    Ok(())
}

#[workmem::test]
fn a_check_inside_a_test_keeps_its_findings() {
    assert_eq!(raced(&workmem::check(|| race_on("inner"))), ["inner"]);
}
