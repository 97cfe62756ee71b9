//! Tests of threads that have synchronized 2³² times. They need to set a clock forward.

use workmem_detector::Report;

use super::check::check;
use crate::sync::{Barrier, Mutex};
use crate::variables::{Shared, SharedArray};
use crate::{edges, par::parloop};

/// Two threads pass the limit while each updates a scalar and an element under `lock_of` itself.
fn pass_the_limit(lock_of: fn(usize) -> usize) -> Report {
    check(|| {
        let (scalar, array) = (Shared::named("scalar", 0), SharedArray::named("array", 2, 0));
        let (locks, barrier) = ([(); 2].map(Mutex::new), Barrier::new(2));
        parloop(0..2, |thread| {
            edges::with_thread(|me| me.state.borrow_mut().clock.skip(u32::MAX - 8));
            for round in 0..20 {
                let guard = locks[if round < 19 { 0 } else { lock_of(thread) }].lock().unwrap();
                scalar.set(scalar.get() + 1);
                array.set(1, array.get(1) + 1);
                drop(guard);
                barrier.wait();
                assert!(round == 19 || [scalar.get(), array.get(1)] == [2 * round + 2; 2]);
                barrier.wait();
            }
            let time = edges::with_thread(|me| me.state.borrow().clock.now().time());
            assert!(time.get() > 1 << 32);
        });
    })
}

#[test]
fn one_lock_still_orders_them() {
    let report = pass_the_limit(|_| 0);
    assert!(report.is_clean(), "{report}");
}

#[test]
fn two_locks_still_race_and_the_report_says_why() {
    let report = pass_the_limit(|thread| thread);
    for name in ["scalar", "array"] {
        assert!(report.races().any(|race| race.variable() == name), "{report}");
    }
    assert!(report.to_string().contains("different locks"), "{report}");
}
