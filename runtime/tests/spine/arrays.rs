//! Arrays are exact for each element, however threads share a line.

use std::sync::Barrier;

use workmem::{Cache, SharedArray, par, parloop};

use crate::support::{POLICIES, Turns, assert_clean, check_under};

#[test]
fn threads_that_interleave_on_every_line_do_not_race() {
    for (cache, threads) in POLICIES.into_iter().flat_map(|cache| [(cache, 2), (cache, 7)]) {
        assert_clean(&check_under(cache, || {
            let array = SharedArray::new(5000, 0);
            for round in 1..=3 {
                parloop(0..threads, |first| {
                    for at in (first..array.len()).step_by(threads) {
                        array.set(at, array.get(at) + at);
                    }
                });
                assert!((0..array.len()).all(|at| array.get(at) == round * at));
            }
        }));
    }
}

/// In an array this large, threads give up clean pages and pass their room for assignments around.
#[test]
fn threads_that_scatter_over_a_large_array_see_each_others_writes() {
    const LEN: usize = 20 * 4096 + 5;
    const THREADS: usize = 5;
    let place = |step: usize| step * 4099 % LEN;
    assert_clean(&check_under(Cache::Lazy, || {
        let (plain, boxed) = (SharedArray::new(LEN, 0), SharedArray::new(LEN, Box::new(0)));
        let barrier = workmem::sync::Barrier::new(THREADS);
        parloop(0..THREADS, |thread| {
            for round in 0..6 {
                for at in ((thread + round) % THREADS..2000).step_by(THREADS).map(place) {
                    assert_eq!([plain.get(at), *boxed.get(at)], [round * at; 2]);
                    plain.set(at, (round + 1) * at);
                    boxed.set(at, Box::new(plain.get(at)));
                }
                barrier.wait();
            }
        });
    }));
}

#[test]
fn a_page_that_has_been_read_whole_still_sees_writes_and_races() {
    let report = check_under(Cache::Lazy, || {
        let (array, turns) = (SharedArray::new(128, 1), Turns::default());
        let sum = || (0..128).map(|at| array.get(at)).sum::<u32>();
        par(|p| {
            p.fork(|| turns.take(1, || array.set(127, 9)));
            turns.take(0, || {
                assert_eq!([sum(), sum()], [128, 128]);
                array.set(5, 2);
                assert_eq!(sum(), 129);
            });
        });
        assert_eq!([sum(), sum()], [137, 137]);
    });
    assert_eq!(Vec::from_iter(report.races().map(|race| race.index())), [Some(127)]);
}

/// Only the last few pages stay in the working copy of a thread that has exported.
#[test]
fn a_thread_keeps_stale_values_of_sixteen_large_pages() {
    let (array, turns) = (SharedArray::new(64 * 4096, 0), Turns::default());
    let firsts = || (0..array.len()).step_by(4096);
    let report = check_under(Cache::Lazy, || {
        firsts().for_each(|at| array.set(at, 1));
        par(|p| {
            p.fork(|| {
                turns.take(0, || {
                    firsts().for_each(|at| array.set(at, 2));
                    workmem::export();
                });
            });
            let seen: Vec<_> = turns.take(1, || firsts().map(|at| array.get(at)).collect());
            assert_eq!(seen, [&[2; 48][..], &[1; 16]].concat());
        });
    });
    assert!(!report.is_clean());
}

#[test]
fn two_touches_at_the_same_moment_are_never_missed() {
    for round in 0..300 {
        let report = check_under(Cache::Lazy, || {
            let (array, start) = (SharedArray::new(128, 0), Barrier::new(2));
            parloop(0..2, |thread| {
                array.set(thread, array.get(thread));
                start.wait();
                if thread == 0 || round % 2 == 0 {
                    array.set(100, 1);
                } else {
                    array.get(100);
                }
            });
        });
        let indices: Vec<_> = report.races().map(|race| race.index()).collect();
        assert_eq!(indices, [Some(100)]);
    }
}

#[test]
fn a_report_has_the_line_that_touched_the_very_element() {
    for (element, synchronized) in (0..12).flat_map(|element| [(element, false), (element, true)]) {
        let mut lines = [0; 3];
        let report = check_under(Cache::Lazy, || {
            let (array, turns) = (SharedArray::new(12, 0), Turns::default());
            par(|p| {
                p.fork(|| turns.take(1, || array.set(element, 1)));
                turns.take(0, || {
                    for at in (0..12).step_by(3) {
                        lines[0] = line!() + array.get(at);
                        lines[1] = line!() + array.get(at + 1);
                        lines[2] = line!() + array.get(at + 2);
                    }
                    if synchronized {
                        drop(workmem::sync::Mutex::new(()).lock());
                    }
                });
            });
        });
        let race = report.races().next().unwrap();
        assert_eq!((race.index(), race.first().line()), (Some(element), lines[element % 3]));
    }
}

#[test]
fn an_array_made_from_a_vector_has_its_values() {
    for len in [0, 1, 63, 64, 65, 4096, 4097] {
        let plain = SharedArray::from(Vec::from_iter(0..len));
        let boxed = SharedArray::from(Vec::from_iter((0..len).map(|n| n.to_string())));
        assert_eq!((plain.len(), boxed.len(), plain.is_empty()), (len, len, len == 0));
        assert!((0..len).all(|n| plain.get(n) == n && boxed.get(n) == n.to_string()));
    }
}

#[test]
fn debug_shows_unexported_writes() {
    let array = SharedArray::named("a", 3, 0);
    (1..3).for_each(|at| array.set(at, at));
    assert_eq!(format!("{array:?}"), r#"SharedArray { name: "a", values: [0, 1, 2] }"#);
}

#[test]
#[should_panic(expected = "the len of `a` is 3 but the index is 3")]
fn a_read_past_the_end_of_an_armed_line_panics() {
    let array = SharedArray::named("a", 3, 0);
    (0..4).for_each(|at| _ = array.get(at));
}

#[test]
#[should_panic(expected = "the len of `a` is 3 but the index is 3")]
fn a_write_past_the_end_of_an_armed_line_panics() {
    let array = SharedArray::named("a", 3, 0);
    (0..4).for_each(|at| array.set(at, 1));
}
