//! Locks, atomics and threads, with little work between them.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::dense::checksum;
use super::{Outcome, Random, Scale, sum_over};
use crate::{Array, AtomicU64, Lock, Scalar, fork_join};

const ACCOUNTS: usize = 256;

pub(super) fn counter_under_a_mutex(threads: usize, scale: Scale) -> Outcome {
    let (lock, counter, each) = (Lock::new(), Scalar::new(0), scale.of(500_000) / threads);
    fork_join(threads, |_| {
        for _ in 0..each {
            lock.hold(|| counter.set(counter.get() + 1));
        }
    });
    Outcome { operations: threads * each, checksum: counter.get() }
}

pub(super) fn fetch_add(scale: Scale) -> Outcome {
    let (counter, each) = (AtomicU64::new(0), scale.of(500_000));
    fork_join(2, |_| {
        for _ in 0..each {
            counter.fetch_add(1, AcqRel);
        }
    });
    Outcome { operations: 2 * each, checksum: counter.load(Acquire) }
}

/// 64 threads call `update` on random accounts, each under its lock. Returns how often.
fn bank(scale: Scale, update: impl Fn(usize) + Sync) -> usize {
    let locks: Vec<_> = (0..ACCOUNTS).map(|_| Lock::new()).collect();
    let each = scale.of(5000);
    fork_join(64, |thread| {
        let mut random = Random::for_thread(thread);
        for _ in 0..each {
            let account = random.below(ACCOUNTS);
            locks[account].hold(|| update(account));
        }
    });
    64 * each
}

pub(super) fn accounts(scale: Scale) -> Outcome {
    let balances: Vec<_> = (0..ACCOUNTS).map(|_| Scalar::new(0_u64)).collect();
    let operations = bank(scale, |at| balances[at].set(balances[at].get() + 1));
    Outcome { operations, checksum: balances.iter().map(|balance| balance.get().pow(2)).sum() }
}

pub(super) fn accounts_in_an_array(scale: Scale) -> Outcome {
    let balances = Array::new(ACCOUNTS, 0);
    let operations = bank(scale, |at| balances.set(at, balances.get(at) + 1));
    Outcome { operations, checksum: checksum(&balances, ACCOUNTS) }
}

/// Threads update random elements of an array, each under the one of 64 locks that its index picks.
pub(super) fn striped_locks(len: usize, threads: usize, scale: Scale) -> Outcome {
    sized(len, threads, 1, scale)
}

/// The same, for so many `millions` of updates.
pub(super) fn sized(len: usize, threads: usize, millions: usize, scale: Scale) -> Outcome {
    const STRIPES: usize = 64;
    let locks: Vec<_> = (0..STRIPES).map(|_| Lock::new()).collect();
    let (array, each) = (Array::new(len, 0), scale.of(millions * 1_000_000) / threads);
    fork_join(threads, |thread| {
        let mut random = Random::for_thread(thread);
        for _ in 0..each {
            let at = random.below(len);
            locks[at % STRIPES].hold(|| array.set(at, array.get(at) + 1));
        }
    });
    Outcome { operations: threads * each, checksum: checksum(&array, len) }
}

/// Each round forks four threads, which read one variable and write one each.
pub(super) fn fork_and_join(scale: Scale) -> Outcome {
    let (total, rounds) = (Scalar::new(1_u64), scale.of(500));
    for _ in 0..rounds {
        total.set(sum_over(4, |thread| total.get().wrapping_add(thread as u64)) / 2 % 1000);
    }
    Outcome { operations: 4 * rounds, checksum: total.get() }
}
