//! One buggy program for each diagnosis. The first argument picks which to run.

#![allow(static_mut_refs)]

use std::arch::asm;
use std::cell::{Cell, UnsafeCell};
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Barrier, Condvar, Mutex, RwLock, mpsc};
use std::thread;

/// Shares what must not be shared.
struct Racy<T>(T);
unsafe impl<T> Sync for Racy<T> {}
unsafe impl<T> Send for Racy<T> {}

impl<T> std::ops::Deref for Racy<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Whose turn it is. Assembly is not checked, so this orders nothing and is in no diagnosis.
#[derive(Default)]
struct Turn(UnsafeCell<u64>);
unsafe impl Sync for Turn {}

impl Turn {
    fn pass(&self, turn: u64) {
        unsafe { asm!("mov [{}], {}", in(reg) self.0.get(), in(reg) turn) };
    }

    fn wait(&self, turn: u64) {
        let mut now = 0;
        while now < turn {
            unsafe { asm!("mov {}, [{}]", out(reg) now, in(reg) self.0.get()) };
            thread::yield_now();
        }
    }
}

/// Runs `first` on a thread called `early`, and then `second` on this one, before `early` ends.
fn in_turn<A, B>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B) {
    let turn = Turn::default();
    thread::scope(|scope| {
        let early = || {
            let _kept = black_box(first());
            turn.pass(1);
            turn.wait(2);
        };
        thread::Builder::new().name("early".into()).spawn_scoped(scope, early).unwrap();
        turn.wait(1);
        black_box(second());
        turn.pass(2);
    });
}

static mut DATA: u64 = 0;

fn write() {
    unsafe { DATA = black_box(1) };
}

fn read() -> u64 {
    unsafe { black_box(&raw const DATA).read() }
}

fn nothing_between() {
    in_turn(|| (write(), println!("written")), read);
}

fn heap_element() {
    let cells = Racy(vec![Cell::new(0_u32); 10]);
    in_turn(|| cells[3].set(1), || cells[3].get());
}

fn on_the_stack() {
    let cell = Racy(Cell::new(0_u8));
    in_turn(|| cell.set(1), || cell.replace(2));
}

fn freed_too_soon() {
    let block = Racy(Box::into_raw(Box::new(7_u64)));
    in_turn(|| unsafe { **block }, || drop(unsafe { Box::from_raw(*block) }));
}

fn relaxed_load() {
    let ready = AtomicBool::new(false);
    let publish = || {
        write();
        ready.store(true, Release);
    };
    in_turn(publish, || ready.load(Relaxed).then(read));
}

fn double_checked() {
    let (lock, made) = (Mutex::new(()), AtomicBool::new(false));
    let make = || {
        let _guard = lock.lock();
        write();
        made.store(true, Release);
    };
    in_turn(make, || made.load(Relaxed).then(read));
}

fn different_locks() {
    static LEFT: Mutex<()> = Mutex::new(());
    let right = Arc::new(Mutex::new(()));
    let first = || {
        let _guard = LEFT.lock().unwrap();
        write();
    };
    in_turn(first, || right.lock().map(|_guard| read()).ok());
}

fn guard_dropped_at_once() {
    let lock = Mutex::new(());
    let first = || {
        drop(lock.lock());
        write();
    };
    in_turn(first, || lock.lock().map(|_guard| read()).ok());
}

fn write_under_a_read_lock() {
    let lock = RwLock::new(());
    in_turn(|| (lock.read(), write()), || (lock.read(), read()));
}

fn sent_too_early() {
    let (sender, receiver) = mpsc::channel();
    in_turn(|| (sender.send(()), write()), || (receiver.recv(), read()));
}

fn never_received() {
    let (sender, _receiver) = mpsc::channel();
    in_turn(|| (write(), sender.send(())), read);
}

fn after_the_barrier() {
    let (barrier, turn) = (Barrier::new(2), Turn::default());
    thread::scope(|scope| {
        scope.spawn(|| (barrier.wait(), write(), turn.pass(1), turn.wait(2)));
        barrier.wait();
        turn.wait(1);
        black_box(read());
        turn.pass(2);
    });
}

fn not_joined() {
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = threads();
    let writer = thread::spawn(write);
    while threads() > before {}
    black_box(read());
    writer.join().unwrap();
}

fn written_after_the_spawn() {
    static TURN: Turn = Turn(UnsafeCell::new(0));
    let reader = thread::spawn(|| (TURN.wait(1), read()));
    write();
    TURN.pass(1);
    reader.join().unwrap();
}

struct SpinLock(AtomicBool);

impl SpinLock {
    fn lock(&self) {
        while self.0.swap(true, Acquire) {}
    }

    fn unlock(&self) {
        self.0.store(false, Relaxed);
    }
}

fn weak_unlock() {
    let spin = SpinLock(AtomicBool::new(false));
    in_turn(|| (spin.lock(), write(), spin.unlock()), || (spin.lock(), read(), spin.unlock()));
}

fn own_lock_on_one_side() {
    let spin = SpinLock(AtomicBool::new(false));
    in_turn(|| (spin.lock(), write(), spin.unlock()), read);
}

fn inside_a_dependency() {
    in_turn(|| counter::bump(), || counter::bump());
}

/// One pair of stacks races on both.
fn two_statics() {
    static ROUGH: Racy<Cell<u8>> = Racy(Cell::new(0));
    static EXACT: Racy<Cell<u8>> = Racy(Cell::new(0));
    let set_both =
        || black_box(&[&ROUGH, &EXACT][..]).iter().for_each(|cell| cell.set(black_box(1)));
    in_turn(set_both, set_both);
}

fn opposite_orders() {
    let (left, right, both) = (Mutex::new(()), Mutex::new(()), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            let _left = left.lock();
            both.wait();
            let _right = right.lock();
        });
        let _right = right.lock();
        both.wait();
        let _left = left.lock();
    });
}

fn join_under_a_lock() {
    static LOCK: RwLock<()> = RwLock::new(());
    let _guard = LOCK.read();
    thread::spawn(|| drop(LOCK.write())).join().unwrap();
}

fn lost_notification() {
    let (lock, changed) = (Mutex::new(()), Condvar::new());
    let (_sender, receiver) = mpsc::channel::<()>();
    changed.notify_one();
    thread::scope(|scope| {
        scope.spawn(|| drop(changed.wait(lock.lock().unwrap())));
        scope.spawn(move || receiver.recv());
        scope.spawn(thread::park);
    });
}

fn main() {
    let name = std::env::args().nth(1).unwrap();
    macro_rules! cases {
        ($($case:ident)*) => {
            match name.as_str() {
                $(stringify!($case) => $case(),)*
                _ => panic!("no such program"),
            }
        };
    }
    cases!(
        nothing_between heap_element on_the_stack freed_too_soon relaxed_load different_locks
        guard_dropped_at_once write_under_a_read_lock sent_too_early never_received
        after_the_barrier not_joined written_after_the_spawn weak_unlock own_lock_on_one_side
        opposite_orders join_under_a_lock lost_notification inside_a_dependency two_statics double_checked
    );
}
