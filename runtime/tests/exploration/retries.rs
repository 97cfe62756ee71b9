//! The search of `workmem-loom` skips what follows a failed round of a loop, and loses nothing by it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use workmem::__private::{Extras, explore_with};
use workmem::sync::atomic::AtomicU8;
use workmem::{Report, par};

use crate::support::exhaustive;

/// The outcomes and the report of a search with two preemptions: a full one, and one that skips.
fn both<T: Ord>(body: impl Fn() -> T) -> [(BTreeSet<T>, Report); 2] {
    [None, Some(0)].map(|skips_retries_after| {
        let seen = RefCell::new(BTreeSet::new());
        let extras = Extras { skips_retries_after, ..Extras::default() };
        let note = || {
            let outcome = body();
            seen.borrow_mut().insert(outcome);
        };
        let report = explore_with(&exhaustive().preemptions(2), extras, &note);
        (seen.into_inner(), report)
    })
}

/// Runs `each` on three threads.
fn three<T: Send + Default>(each: impl Fn(u8) -> T + Sync) -> [T; 3] {
    let (mut results, each) = (<[T; 3]>::default(), &each);
    par(|p| (1..).zip(&mut results).for_each(|(n, it)| p.fork(move || *it = each(n))));
    results
}

#[test]
fn loops_of_compare_exchange_give_the_same_outcomes_in_far_fewer_schedules() {
    let [(all, full), (seen, skipping)] = both(|| {
        let total = AtomicU8::new(0);
        three(|step| {
            let add = |old: u8| (old < 7).then_some(old + step);
            [(); 2].map(|()| {
                let mut old = total.load(Relaxed);
                while let Some(new) = add(old)
                    && let Err(now) = total.compare_exchange_weak(old, new, Relaxed, Relaxed)
                {
                    old = now;
                }
                old
            })
        })
    });
    assert!(all.len() > 30 && seen == all, "{} of {}", seen.len(), all.len());
    assert!(5 * skipping.schedules() < full.schedules(), "{skipping} {full}");
    assert!(full.is_exhaustive() && !skipping.is_exhaustive());
}

#[test]
fn a_loop_that_samples_is_not_taken_for_a_retry() {
    let [(all, full), (seen, skipping)] = both(|| {
        let (x, y) = (AtomicU8::new(0), AtomicU8::new(0));
        three(|n| match n {
            1 | 2 => [(x.swap(n, Relaxed), y.swap(n, Relaxed)); 3],
            _ => [(); 3].map(|()| (x.load(Relaxed), y.load(Relaxed))),
        })
    });
    assert!(all.len() > 100 && seen == all, "{} of {}", seen.len(), all.len());
    assert_eq!(skipping.schedules(), full.schedules());
}

#[test]
fn an_exchange_that_is_not_tried_again_may_still_fail() {
    let [(all, _), (seen, _)] = both(|| {
        let total = AtomicU8::new(0);
        three(|_| {
            let old = total.load(Relaxed);
            total.compare_exchange_weak(old, old + 1, Relaxed, Relaxed).is_ok()
        })
    });
    assert!(all.contains(&[true, false, false]) && seen == all, "{seen:?}");
}
