//! Litmus tests. Each schedule adds its outcome to the file that `OUTCOMES` names.

use std::io::Write;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU8, fence};
use std::thread;

type Thread<'a> = &'a (dyn Fn(&[AtomicU8; 2]) -> Vec<u8> + Sync);

fn run(name: &str, threads: &[Thread<'_>]) {
    let memory = &[AtomicU8::new(0), AtomicU8::new(0)];
    let reads: Vec<_> = thread::scope(|scope| {
        let others: Vec<_> = threads[1..].iter().map(|it| scope.spawn(move || it(memory))).collect();
        [threads[0](memory)].into_iter().chain(others.into_iter().map(|it| it.join().unwrap())).collect()
    });
    let outcome: String = reads.concat().iter().map(u8::to_string).collect();
    let mut file = std::fs::File::options().append(true).create(true).open(std::env::var("OUTCOMES").unwrap()).unwrap();
    file.write_all(format!("{name} {outcome}\n").as_bytes()).unwrap();
}

fn store_buffering(name: &str, [store, load]: [Ordering; 2], between: fn()) {
    let side = |memory: &[AtomicU8; 2], me: usize| {
        memory[me].store(1, store);
        between();
        vec![memory[1 - me].load(load)]
    };
    run(name, &[&|memory| side(memory, 0), &|memory| side(memory, 1)]);
}

fn message_passing(name: &str, [store, load]: [Ordering; 2]) {
    let send = |[data, flag]: &[AtomicU8; 2]| (data.store(1, Relaxed), flag.store(1, store), vec![]).2;
    run(name, &[&send, &|[data, flag]| vec![flag.load(load), data.load(Relaxed)]]);
}

#[test]
fn sb_acquire() {
    store_buffering("sb_acquire", [Release, Acquire], || ());
}

#[test]
fn sb_seq_cst() {
    store_buffering("sb_seq_cst", [SeqCst; 2], || ());
}

#[test]
fn sb_fenced() {
    store_buffering("sb_fenced", [Relaxed; 2], || fence(SeqCst));
}

#[test]
fn mp_relaxed() {
    message_passing("mp_relaxed", [Relaxed; 2]);
}

#[test]
fn mp_acquire() {
    message_passing("mp_acquire", [Release, Acquire]);
}

#[test]
fn coherence() {
    let write = |[x, _]: &[AtomicU8; 2]| (x.store(1, Relaxed), x.store(2, Relaxed), vec![]).2;
    run("coherence", &[&write, &|[x, _]| vec![x.load(Relaxed), x.load(Relaxed)]]);
}
