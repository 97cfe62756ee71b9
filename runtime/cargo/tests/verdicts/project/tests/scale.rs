//! Memory stays flat as threads and blocks come and go.

use std::hint::black_box;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex};
use std::thread;

const MIB: usize = 1 << 20;

fn resident() -> usize {
    let pages = std::fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * 4096
}

fn assert_flat(rounds: usize, round: impl Fn(usize)) {
    (0..rounds).for_each(&round);
    let before = resident();
    (0..10 * rounds).for_each(&round);
    let after = resident();
    assert!(after < before + 6 * MIB, "it grew from {} to {} KiB", before >> 10, after >> 10);
}

#[test]
fn threads() {
    let count = Arc::new(Mutex::new(0));
    assert_flat(500, |_| {
        let count = count.clone();
        thread::spawn(move || *count.lock().unwrap() += black_box([1; 100])[3]).join().unwrap();
    });
}

#[test]
fn blocks_and_their_locks() {
    assert_flat(20_000, |round| Arc::new(Mutex::new(vec![0u8; 1 + round % 3000])).lock().unwrap()[0] = 1);
}

#[test]
fn neighbours_in_a_word_that_stay_in_use() {
    let words: Vec<[AtomicU8; 8]> = (0..2000).map(|_| Default::default()).collect();
    let use_all = |round: usize| {
        for bytes in &words {
            _ = (bytes[0].load(Acquire), bytes[1 + round % 7].store(1, Release));
        }
    };
    assert_flat(100, use_all);
}

#[test]
fn large_blocks() {
    assert_flat(100, |round| black_box(vec![0u8; MIB + round * 4099])[round * 1001] = 1);
}

#[test]
fn a_reservation_costs_what_is_touched() {
    let before = resident();
    let mut huge = black_box(Vec::<u8>::with_capacity(4 << 30));
    huge.push(1);
    assert!(resident() < before + MIB, "it took {} KiB", (resident() - before) >> 10);
}
