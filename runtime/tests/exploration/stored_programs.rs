//! The programs of the stored tokens. Each fails with all that its threads saw.
//!
//! They must never change: the tokens were made by the releases that they stand for.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use workmem::sync::atomic::AtomicU8;
use workmem::sync::{Arc, Mutex, OnceLock, RwLock, mpsc};
use workmem::{Shared, thread};

pub const PROGRAMS: [(&str, fn()); 8] = [
    ("counts", counts),
    ("once", once),
    ("channels", channels),
    ("readers", readers),
    ("attempts", attempts),
    ("spins", spins),
    ("mixed", mixed),
    ("long", long),
];

/// Runs `other` beside `own`, and fails with the results.
fn show<A: Send + std::fmt::Debug, B: std::fmt::Debug>(
    other: impl FnOnce() -> A + Send,
    own: impl FnOnce() -> B,
) {
    let seen = thread::scope(|s| {
        let (other, own) = (s.spawn(other), own());
        (other.join().unwrap(), own)
    });
    panic!("saw {seen:?}");
}

fn counts() {
    let (mut mine, dirty) = (Arc::new(()), Shared::new(0));
    let (strong, weak) = (mine.clone(), Arc::downgrade(&mine));
    let look =
        |_| (Arc::strong_count(&mine), Arc::weak_count(&mine), Arc::get_mut(&mut mine).is_some());
    show(|| (drop(strong), dirty.set(1), drop(weak)).0, || [0; 3].map(look));
}

fn once() {
    let cell = OnceLock::new();
    show(|| cell.set(1).is_ok(), || [0; 4].map(|_| cell.get().copied()));
}

fn channels() {
    let (sender, receiver) = mpsc::sync_channel(1);
    show(
        move || [1, 2, 3].map(|n| sender.try_send(n).is_ok()),
        || [0; 4].map(|_| receiver.try_recv()),
    );
}

fn readers() {
    let lock = RwLock::new(0);
    let read_twice = |_| {
        let first = lock.read().unwrap();
        (*first, lock.try_read().is_ok())
    };
    show(|| [1, 2].map(|n| *lock.write().unwrap() = n).len(), || [0; 3].map(read_twice));
}

fn attempts() {
    let lock = Mutex::new(0);
    let attempt = |_| (lock.is_poisoned(), lock.try_lock().ok().map(|n| *n));
    show(|| [1, 2].map(|n| *lock.lock().unwrap() = n).len(), || [0; 3].map(attempt));
}

fn spins() {
    let turn = AtomicU8::new(0);
    let play = |mine| {
        let rounds = (0..u32::MAX).take_while(|_| turn.load(SeqCst) != mine).count();
        turn.store(1 - mine, SeqCst);
        rounds
    };
    show(|| [0; 4].map(play), || [1; 4].map(play));
}

fn mixed() {
    let (x, y) = (AtomicU8::new(0), AtomicU8::new(0));
    let side = |mine: &AtomicU8, theirs: &AtomicU8| {
        [1, 2].map(|n| (mine.store(n, SeqCst), theirs.load(Relaxed), theirs.load(SeqCst)))
    };
    show(|| side(&x, &y), || side(&y, &x));
}

fn long() {
    let flag = AtomicU8::new(0);
    thread::scope(|s| {
        s.spawn(|| flag.store(1, SeqCst));
        assert!((0..3000).any(|_| flag.load(SeqCst) == 1), "saw nothing");
    });
}
