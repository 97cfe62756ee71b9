//! A thread that keeps using a variable comes to do without its lock, and no verdict changes.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use workmem::sync::{Barrier, Mutex};
use workmem::{Cache, Shared, SharedArray, par, parloop};

use crate::support::{Turns, assert_clean, check_under, racy};

/// More intervals than it takes to earn a grant.
const OFTEN: u64 = 20;

/// An export and an import that order nothing.
fn synchronize() {
    drop(Mutex::new(()).lock());
}

fn often(access: impl Fn()) {
    (0..OFTEN).for_each(|_| (access(), synchronize()).1);
}

/// What can follow an access: it is then written back, left dirty, or still in its interval.
const ENDINGS: [fn(); 3] = [synchronize, workmem::import, || ()];

#[test]
fn striped_locks_keep_every_update_in_an_array_of_any_size() {
    for len in [1, 5, 64, 3000, 300_000] {
        assert_clean(&check_under(Cache::Lazy, || {
            let (array, locks) = (SharedArray::new(len, 0), [(); 7].map(Mutex::new));
            let place = |step: usize| step * 4099 % len;
            parloop(0..4, |thread| {
                for at in (thread..thread + 500).map(place) {
                    let _guard = locks[at % 7].lock().unwrap();
                    (0..2).for_each(|_| array.set(at, array.get(at) + 1));
                }
            });
            let mut expected = vec![0; len];
            (0..4).flat_map(|n| n..n + 500).for_each(|step| expected[place(step)] += 2);
            assert!(expected.iter().enumerate().all(|(at, count)| array.get(at) == *count));
        }));
    }
}

#[test]
fn a_granted_access_races_with_a_later_one_and_the_report_has_its_line() {
    for (writes, ending) in [false, true].into_iter().flat_map(|it| ENDINGS.map(|end| (it, end))) {
        let (x, turns, mut line) = (Shared::new(0), Turns::default(), 0);
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| {
                    turns.take(0, || {
                        often(|| if writes { x.set(0) } else { _ = x.get() });
                        workmem::export();
                    });
                    turns.take(2, || {
                        line = match writes {
                            true => (x.set(1), line!()).1,
                            false => (x.get(), line!()).1,
                        };
                        ending();
                    });
                    turns.take(4, || ());
                });
                turns.take(1, workmem::import);
                turns.take(3, || x.set(2));
            });
        });
        let firsts = report.races().map(|race| (race.first().is_write(), race.first().line()));
        assert_eq!(Vec::from_iter(firsts), [(writes, line)], "{report}");
    }
}

#[test]
fn a_granted_write_stays_unseen_until_it_is_exported() {
    let (x, turns) = (Shared::named("x", 0), Turns::default());
    let report = check_under(Cache::Lazy, || {
        par(|p| {
            p.fork(|| {
                turns.take(0, || (often(|| x.set(x.get() + 1)), x.set(100)));
                turns.take(2, workmem::export);
            });
            assert_eq!(turns.take(1, || x.get()), OFTEN);
            assert_eq!(turns.take(3, || [x.get(), (workmem::import(), x.get()).1]), [OFTEN, 100]);
        });
    });
    assert_eq!(racy(&report), ["x"]);
    let lag = format!("version {OFTEN}, when the master copy was at version {}", OFTEN + 1);
    assert!(report.to_string().contains(&lag), "{report}");
}

/// There are more threads than a scalar's inline cache has ways.
#[test]
fn variables_pass_between_long_spells_of_one_writer_and_many_readers() {
    const THREADS: u64 = 6;
    assert_clean(&check_under(Cache::Lazy, || {
        let (variables, barrier) = (<[Shared<u64>; 5]>::default(), Barrier::new(THREADS as usize));
        parloop(0..THREADS, |thread| {
            for writer in 0..THREADS {
                if thread == writer {
                    often(|| variables.iter().for_each(|x| x.set(x.get() + 1)));
                }
                barrier.wait();
                often(|| variables.iter().for_each(|x| assert_eq!(x.get(), (writer + 1) * OFTEN)));
                barrier.wait();
            }
        });
    }));
}

#[test]
fn a_granted_read_and_a_write_at_the_same_moment_are_never_missed() {
    for round in 0..300 {
        let report = check_under(Cache::Lazy, || {
            let (x, ready, arrived) = (Shared::named("x", 0), Barrier::new(2), AtomicUsize::new(0));
            parloop(0..2, |thread| {
                often(|| _ = x.get());
                ready.wait();
                arrived.fetch_add(1, SeqCst);
                while arrived.load(SeqCst) < 2 {
                    std::thread::yield_now();
                }
                (0..round % 30 * thread).for_each(|_| std::hint::spin_loop());
                if thread == 0 { x.set(1) } else { _ = x.get() }
            });
        });
        assert_eq!(racy(&report), ["x"]);
    }
}

#[test]
fn a_spin_on_a_granted_variable_ends() {
    let (flag, spins) = (Shared::named("flag", false), AtomicBool::new(false));
    let report = check_under(Cache::Lazy, || {
        often(|| _ = flag.get());
        par(|p| {
            p.fork(|| {
                while !spins.load(SeqCst) {
                    std::thread::yield_now();
                }
                flag.set(true);
            });
            while !flag.get() {
                spins.store(true, SeqCst);
            }
        });
    });
    assert!(report.to_string().contains("never end"), "{report}");
}

/// A copy has room for the marks of only a few source lines.
#[test]
fn a_report_has_the_right_line_among_many_that_touch_one_chunk() {
    macro_rules! read {
        ($array:ident, $at:expr) => {
            line!() + $array.get($at)
        };
    }
    for (element, ending) in (0..40).step_by(3).flat_map(|it| ENDINGS.map(|end| (it, end))) {
        let (array, turns, mut lines) = (SharedArray::new(40, 0), Turns::default(), [0; 5]);
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| turns.take(1, || array.set(element, 1)));
                turns.take(0, || {
                    for at in (0..40).step_by(5) {
                        lines[0] = read!(array, at);
                        lines[1] = read!(array, at + 1);
                        lines[2] = read!(array, at + 2);
                        lines[3] = read!(array, at + 3);
                        lines[4] = read!(array, at + 4);
                    }
                    ending();
                });
                turns.take(2, || ());
            });
        });
        let firsts = report.races().map(|race| (race.index(), race.first().line()));
        assert_eq!(Vec::from_iter(firsts), [(Some(element), lines[element % 5])], "{report}");
    }
}

/// Past what a thread keeps, its copies share the master's values until it writes.
#[test]
fn a_long_read_of_a_large_array_still_races_and_can_turn_to_writing() {
    const LEN: usize = 1100 * 64;
    let (array, turns) = (SharedArray::from(Vec::from_iter(0..LEN)), Turns::default());
    let report = check_under(Cache::Lazy, || {
        par(|p| {
            p.fork(|| turns.take(1, || array.set(LEN - 1, 0)));
            turns.take(0, || {
                assert!((0..LEN).all(|at| array.get(at) == at));
                array.set(LEN - 70, 1);
                assert_eq!(
                    [-1, 0, 1].map(|by| array.get((LEN as isize - 70 + by) as usize)),
                    [LEN - 71, 1, LEN - 69]
                );
            });
            turns.take(2, || while array.get(LEN - 1) != 0 {});
        });
        assert_eq!(array.get(LEN - 70), 1);
    });
    assert!(!report.is_clean() && report.races().all(|race| race.index() == Some(LEN - 1)));
}
