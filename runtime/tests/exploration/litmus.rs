//! The classic litmus tests, with the whole set of outcomes for each ordering.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use workmem::sync::atomic::{AtomicU8, fence};
use workmem::thread;

use crate::support::{clean_outcomes, exhaustive, outcomes};

/// One step of a thread, on variable `X` or `Y`.
#[derive(Clone, Copy, Debug)]
pub enum Op {
    Load(usize, Ordering),
    Store(usize, u8, Ordering),
    Swap(usize, u8, Ordering),
    Fence(Ordering),
}
use Op::{Fence, Load, Store, Swap};

const X: usize = 0;
const Y: usize = 1;

/// What each load and swap read, thread by thread, and then the last values of `X` and `Y`.
pub fn run(threads: &[Vec<Op>]) -> Vec<u8> {
    let variables = [AtomicU8::new(0), AtomicU8::new(0)];
    let step = |op: &Op| {
        match *op {
            Load(at, order) => return Some(variables[at].load(order)),
            Swap(at, value, order) => return Some(variables[at].swap(value, order)),
            Store(at, value, order) => variables[at].store(value, order),
            Fence(order) => fence(order),
        }
        None
    };
    let mut seen: Vec<u8> = thread::scope(|s| {
        let start =
            |ops| s.spawn(move || Vec::as_slice(ops).iter().filter_map(step).collect::<Vec<_>>());
        let handles: Vec<_> = threads.iter().map(start).collect();
        handles.into_iter().flat_map(|handle| handle.join().unwrap()).collect()
    });
    seen.extend(variables.iter().map(|variable| variable.load(Relaxed)));
    seen
}

/// For stores, and for loads.
const ORDERINGS: [(Ordering, Ordering); 3] =
    [(Relaxed, Relaxed), (Release, Acquire), (SeqCst, SeqCst)];

/// Checks that the loads give every mix of zeroes and ones but the `forbidden` one.
#[track_caller]
fn assert_all_but(threads: &[Vec<Op>], forbidden: Option<&[u8]>) {
    let loads = threads.iter().flatten().filter(|op| matches!(op, Load(..))).count();
    let mixes = (0..1 << loads).map(|bits: u8| (0..loads).map(|n| bits >> n & 1).collect());
    let expected: BTreeSet<Vec<u8>> =
        mixes.filter(|mix: &Vec<u8>| Some(&mix[..]) != forbidden).collect();
    assert_eq!(clean_outcomes(|| run(threads)[..loads].to_vec()), expected, "{threads:?}");
}

#[test]
fn store_buffering() {
    for (w, r) in ORDERINGS {
        let threads = [vec![Store(X, 1, w), Load(Y, r)], vec![Store(Y, 1, w), Load(X, r)]];
        assert_all_but(&threads, (w == SeqCst).then_some(&[0, 0]));
    }
}

#[test]
fn store_buffering_with_fences() {
    for order in [AcqRel, SeqCst] {
        let side =
            |mine, theirs| vec![Store(mine, 1, Relaxed), Fence(order), Load(theirs, Relaxed)];
        assert_all_but(&[side(X, Y), side(Y, X)], (order == SeqCst).then_some(&[0, 0]));
    }
}

#[test]
fn message_passing() {
    for w in [Relaxed, Release, SeqCst] {
        for r in [Relaxed, Acquire, SeqCst] {
            let threads =
                [vec![Store(X, 1, Relaxed), Store(Y, 1, w)], vec![Load(Y, r), Load(X, Relaxed)]];
            assert_all_but(&threads, (w != Relaxed && r != Relaxed).then_some(&[1, 0]));
        }
    }
}

#[test]
fn coherence_of_two_reads() {
    for (w, r) in ORDERINGS {
        assert_all_but(&[vec![Store(X, 1, w)], vec![Load(X, r), Load(X, r)]], Some(&[1, 0]));
    }
}

#[test]
fn independent_reads_of_independent_writes() {
    for (w, r) in ORDERINGS {
        let reader = |first, second| vec![Load(first, r), Load(second, r)];
        let threads = [vec![Store(X, 1, w)], vec![Store(Y, 1, w)], reader(X, Y), reader(Y, X)];
        assert_all_but(&threads, (w == SeqCst).then_some(&[1, 0, 1, 0]));
    }
}

#[test]
fn write_to_read_causality() {
    for (w, r) in ORDERINGS {
        let threads =
            [vec![Store(X, 1, w)], vec![Load(X, r), Store(Y, 1, w)], vec![Load(Y, r), Load(X, r)]];
        assert_all_but(&threads, (w != Relaxed).then_some(&[1, 1, 0]));
    }
}

#[test]
fn two_plus_two_writes() {
    for (w, _) in ORDERINGS {
        let threads = [vec![Store(X, 1, w), Store(Y, 2, w)], vec![Store(Y, 1, w), Store(X, 2, w)]];
        let mut expected = BTreeSet::from([vec![1, 2], vec![2, 1], vec![2, 2]]);
        expected.extend((w != SeqCst).then(|| vec![1, 1]));
        assert_eq!(clean_outcomes(|| run(&threads)), expected, "{w:?}");
    }
}

/// C++20 allows `[1, 1]` too, when relaxed. The manual lists that as out of reach.
#[test]
fn load_buffering_is_out_of_reach() {
    let side = |theirs, mine| vec![Load(theirs, Relaxed), Store(mine, 1, Relaxed)];
    assert_all_but(&[side(X, Y), side(Y, X)], Some(&[1, 1]));
}

/// C++20 allows the readers to disagree, but only with a `SeqCst` order that goes against what they
/// read. The manual lists that as out of reach.
#[test]
fn independent_reads_with_mixed_orderings_are_out_of_reach() {
    let reader = |first, second| vec![Load(first, Acquire), Load(second, SeqCst)];
    let threads =
        [vec![Store(X, 1, SeqCst)], vec![Store(Y, 1, SeqCst)], reader(X, Y), reader(Y, X)];
    assert_all_but(&threads, Some(&[1, 0, 1, 0]));
}

/// The same goes for Z6.U, whose outcome is reached once the first store is not `SeqCst`.
#[test]
fn z6_u_is_out_of_reach() {
    for first in [Release, SeqCst] {
        let threads = [
            vec![Store(X, 1, first), Store(Y, 1, Release)],
            vec![Swap(Y, 2, SeqCst)],
            vec![Store(Y, 3, SeqCst), Load(X, SeqCst)],
        ];
        assert_eq!(clean_outcomes(|| run(&threads)).contains(&vec![1, 0, 1, 3]), first != SeqCst);
    }
}

#[test]
fn random_searches_reach_weak_outcomes_and_no_forbidden_one() {
    for config in crate::support::quick_configs() {
        for (w, r) in ORDERINGS {
            let threads = [vec![Store(X, 1, w), Load(Y, r)], vec![Store(Y, 1, w), Load(X, r)]];
            let (seen, _) = outcomes(config.clone(), || run(&threads));
            assert_eq!(seen.contains(&vec![0, 0, 1, 1]), w != SeqCst, "{config:?} {w:?}");
        }
    }
}

#[test]
fn only_a_weak_compare_exchange_fails_for_no_reason() {
    let weak = clean_outcomes(|| AtomicU8::new(0).compare_exchange_weak(0, 1, SeqCst, SeqCst));
    assert_eq!(weak, BTreeSet::from([Ok(0), Err(0)]));
    let strong = clean_outcomes(|| AtomicU8::new(0).compare_exchange(0, 1, SeqCst, SeqCst));
    assert_eq!(strong, BTreeSet::from([Ok(0)]));
}

#[test]
fn a_failed_compare_exchange_may_read_an_older_value() {
    let seen = clean_outcomes(|| {
        let (x, y) = (AtomicU8::new(0), AtomicU8::new(0));
        thread::scope(|s| {
            s.spawn(|| [&x, &y].map(|variable| variable.store(1, Relaxed)));
            (y.load(Relaxed), x.compare_exchange(1, 2, Relaxed, Relaxed))
        })
    });
    assert_eq!(seen, BTreeSet::from([(0, Ok(1)), (0, Err(0)), (1, Ok(1)), (1, Err(0))]));
}

#[test]
fn a_value_set_through_get_mut_hides_every_older_one() {
    let (seen, _) = outcomes(exhaustive(), || {
        let mut x = AtomicU8::new(0);
        x.store(1, Relaxed);
        *x.get_mut() = 7;
        thread::scope(|s| s.spawn(|| x.load(Relaxed)).join().unwrap())
    });
    assert_eq!(seen, BTreeSet::from([7]));
}
