//! A short array that is used an element at a time becomes scalars, and no verdict changes.

use workmem::sync::Mutex;
use workmem::{Cache, SharedArray, par, parloop};

use crate::support::{Turns, USES_TO_SPLIT, assert_clean, check_under, use_singly};

fn synchronize() {
    drop(Mutex::new(()).lock());
}

#[test]
fn accounts_with_a_lock_each_keep_every_update() {
    assert_clean(&check_under(Cache::Lazy, || {
        let (balances, locks) = (SharedArray::new(5, 0), [(); 5].map(Mutex::new));
        parloop(0..4, |thread| {
            for at in (thread..thread + 500).map(|n| n % 5) {
                let _guard = locks[at].lock().unwrap();
                (0..2).for_each(|_| balances.set(at, balances.get(at) + at));
            }
        });
        assert_eq!(format!("{balances:?}"), "SharedArray { values: [0, 800, 1600, 2400, 3200] }");
    }));
}

/// The other thread's access is closed, dirty or still open when the split is due.
#[test]
fn an_access_from_before_the_split_races_with_one_after_it() {
    let endings: [fn(); 3] = [synchronize, workmem::import, || ()];
    for (writes, ending) in [false, true].into_iter().flat_map(|it| endings.map(|end| (it, end))) {
        let (array, turns, mut line) = (SharedArray::new(8, 0), Turns::default(), 0);
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| {
                    turns.take(0, || {
                        line = match writes {
                            true => (array.set(5, 1), line!()).1,
                            false => (array.get(5), line!()).1,
                        };
                        ending();
                    });
                    turns.take(2, || assert_eq!(array.get(5), u64::from(writes)));
                });
                turns.take(1, || {
                    use_singly(&array, 2 * USES_TO_SPLIT);
                    array.set(4, 2);
                    array.set(5, u64::from(writes));
                });
            });
        });
        let race = report.races().next().unwrap();
        let first = (race.index(), race.first().is_write(), race.first().line());
        assert_eq!(first, (Some(5), writes, line), "{report}");
        assert!(report.races().all(|race| race.index() == Some(5)), "{report}");
    }
}

#[test]
fn the_elements_of_two_split_arrays_stay_apart() {
    assert_clean(&check_under(Cache::Lazy, || {
        let arrays = [0, 0].map(|value| SharedArray::new(2, value));
        arrays.iter().for_each(|array| use_singly(array, 2 * USES_TO_SPLIT));
        (0..4).for_each(|n| arrays[n / 2].set(n % 2, n as u64 + 1));
        let all = || [0, 1, 2, 3].map(|n| arrays[n / 2].get(n % 2));
        par(|p| p.fork(|| assert_eq!(all(), [1, 2, 3, 4])));
    }));
}

#[test]
fn versions_go_on_from_before_the_split() {
    let (array, turns) = (SharedArray::new(8, 0), Turns::default());
    let write = |value| {
        array.set(3, value);
        synchronize();
    };
    let report = check_under(Cache::Lazy, || {
        (1..=3).for_each(write);
        use_singly(&array, 2 * USES_TO_SPLIT);
        array.get(3);
        par(|p| {
            p.fork(|| turns.take(0, || write(4)));
            assert_eq!(turns.take(1, || array.get(3)), 3);
        });
    });
    let lag = "version 3, when the master copy was at version 4";
    assert!(report.to_string().contains(lag), "{report}");
}

/// This is the only way in which a split shows, and so pins when it happens.
#[test]
fn a_split_drops_stale_values() {
    for (uses, expected) in [(USES_TO_SPLIT - 3, 0), (USES_TO_SPLIT - 2, 7)] {
        let (array, turns) = (SharedArray::new(8, 0), Turns::default());
        let report = check_under(Cache::Lazy, || {
            use_singly(&array, uses);
            array.get(3);
            par(|p| {
                p.fork(|| {
                    turns.take(0, || {
                        array.set(3, 7);
                        synchronize();
                    });
                });
                assert_eq!(turns.take(1, || array.get(3)), expected);
            });
        });
        assert_eq!(Vec::from_iter(report.races().map(|race| race.index())), [Some(3)]);
    }
}
