//! Runs a program on workmem, one step at a time.

use std::collections::BTreeMap;
use std::sync::{self as invisible, Arc};

use workmem::cell::UnsafeCell;
use workmem::sync::atomic::{AtomicU64, fence};
use workmem::sync::{Mutex, RwLock, mpsc};
use workmem::task::SyncPoint;
use workmem::thread::{Builder, JoinHandle};
use workmem::{Shared, SharedArray};

use super::program::{
    ARRAY_LEN, OBJECTS, Op, Place, SMALL_ARRAY_LEN, Step, Sweep, Thread, Variable, value_written,
};
use crate::support::PATIENCE;

struct Machine {
    steps: Vec<Step>,
    variables: Variables,
    mutexes: [Mutex<()>; OBJECTS],
    rwlocks: [RwLock<()>; OBJECTS],
    atomics: [AtomicU64; OBJECTS],
    channels: [(mpsc::Sender<()>, invisible::Mutex<mpsc::Receiver<()>>); OBJECTS],
    handles: invisible::Mutex<BTreeMap<Thread, JoinHandle<()>>>,
    reads: invisible::Mutex<Vec<u64>>,
    /// The number of the next step, and for each thread a way to say that it is its own.
    next: invisible::Mutex<usize>,
    wakers: Vec<invisible::Condvar>,
}

/// Returns the values that were read, in order.
pub fn run(steps: &[Step]) -> Vec<u64> {
    let threads = steps.iter().map(|step| step.thread + 1).max().unwrap_or(1);
    let channel = |_| {
        let (sender, receiver) = mpsc::channel();
        (sender, receiver.into())
    };
    let machine = Arc::new(Machine {
        steps: steps.to_vec(),
        variables: Variables::new(),
        mutexes: Default::default(),
        rwlocks: Default::default(),
        atomics: Default::default(),
        channels: std::array::from_fn(channel),
        handles: Default::default(),
        reads: Default::default(),
        next: Default::default(),
        wakers: (0..threads).map(|_| Default::default()).collect(),
    });
    machine.play(0);
    machine.wait_for_turn(0, steps.len());
    std::mem::take(&mut machine.reads.lock().unwrap())
}

impl Machine {
    fn play(self: &Arc<Self>, thread: Thread) {
        let mut locks: [_; OBJECTS] = Default::default();
        let mut read_locks: [_; OBJECTS] = Default::default();
        let mut write_locks: [_; OBJECTS] = Default::default();
        for (number, step) in self.steps.iter().enumerate().filter(|s| s.1.thread == thread) {
            self.wait_for_turn(thread, number);
            self.earn_a_grant(number);
            match step.op {
                Op::Access(sweep) if sweep.write => sweep.places().for_each(|place| {
                    self.variables.write(place, sweep.site, value_written(number, place));
                }),
                Op::Access(sweep) => {
                    let values = sweep.places().map(|place| self.variables.read(place, sweep.site));
                    self.reads.lock().unwrap().extend(values);
                }
                Op::Fork(child) => self.fork(child),
                Op::Start | Op::End => {}
                Op::Join(child) => {
                    let handle = self.handles.lock().unwrap().remove(&child).unwrap();
                    handle.join().unwrap();
                }
                Op::Export => workmem::export(),
                Op::Import => workmem::import(),
                Op::Lock(at) => locks[at] = Some(self.mutexes[at].lock().unwrap()),
                Op::FailToLock(at) => assert!(self.mutexes[at].try_lock().is_err()),
                Op::Unlock(at) => drop(locks[at].take()),
                Op::ReadLock(at) => read_locks[at] = Some(self.rwlocks[at].read().unwrap()),
                Op::ReadUnlock(at) => drop(read_locks[at].take()),
                Op::WriteLock(at) => write_locks[at] = Some(self.rwlocks[at].write().unwrap()),
                Op::WriteUnlock(at) => drop(write_locks[at].take()),
                Op::Send(at) => self.channels[at].0.send(()).unwrap(),
                Op::Receive(at) => self.channels[at].1.lock().unwrap().recv().unwrap(),
                Op::Load(at, order) => _ = self.atomics[at].load(order),
                Op::Store(at, order) => self.atomics[at].store(0, order),
                Op::Modify(at, order) => _ = self.atomics[at].fetch_add(0, order),
                Op::Exchange { atomic, orders: [success, failure], succeeds } => {
                    let guess = u64::from(!succeeds);
                    let outcome = self.atomics[atomic].compare_exchange(guess, 0, success, failure);
                    assert_eq!(outcome.is_ok(), succeeds);
                }
                Op::Fence(order) => fence(order),
            }
            *self.next.lock().unwrap() = number + 1;
            self.wakers[self.steps.get(number + 1).map_or(0, |next| next.thread)].notify_one();
        }
    }

    /// Makes some accesses to scalars several times over, so that the thread gets a grant. The
    /// imports in between order nothing, unless the program has an explicit export.
    fn earn_a_grant(&self, number: usize) {
        let Op::Access(Sweep { first: place, write, site, .. }) = self.steps[number].op else {
            return;
        };
        let is_plain = matches!(place.variable, Variable::Plain | Variable::OtherPlain);
        if !is_plain
            || number.is_multiple_of(3)
            || self.steps.iter().any(|it| matches!(it.op, Op::Export))
        {
            return;
        }
        for _ in 0..7 + number % 4 {
            match write {
                true => self.variables.write(place, site, value_written(number, place)),
                false => _ = self.variables.read(place, site),
            }
            SyncPoint::new().acquire();
        }
    }

    fn fork(self: &Arc<Self>, child: Thread) {
        let machine = Arc::clone(self);
        let handle = Builder::new().name(child.to_string()).spawn(move || machine.play(child));
        self.handles.lock().unwrap().insert(child, handle.unwrap());
    }

    fn wait_for_turn(&self, thread: Thread, number: usize) {
        let next = self.next.lock().unwrap();
        let waited = self.wakers[thread].wait_timeout_while(next, PATIENCE, |next| *next != number);
        assert!(!waited.unwrap().1.timed_out(), "step {number} never came");
        // A thread's last export comes after its last step.
        if let Some(Step { thread: ending, op: Op::End }) = self.steps[..number].last() {
            while !self.handles.lock().unwrap()[ending].is_finished() {
                std::thread::yield_now();
            }
        }
    }
}

struct Variables {
    plain: [Shared<u64>; 2],
    boxed: Shared<Box<u64>>,
    pair: Shared<(u32, u8)>,
    cell: SharedCell,
    plain_array: SharedArray<u64>,
    boxed_array: SharedArray<Box<u64>>,
    small_array: SharedArray<u64>,
}

struct SharedCell(UnsafeCell<u64>);

#[expect(unsafe_code)]
// SAFETY: the machine takes one step at a time.
unsafe impl Sync for SharedCell {}

impl Variables {
    fn new() -> Self {
        Self {
            plain: [Variable::Plain, Variable::OtherPlain].map(|v| Shared::named(v.name(), 0)),
            boxed: Shared::named(Variable::Boxed.name(), Box::new(0)),
            pair: Shared::named(Variable::Pair.name(), (0, 0)),
            cell: SharedCell(UnsafeCell::new(0)),
            plain_array: SharedArray::named(Variable::PlainArray.name(), ARRAY_LEN, 0),
            boxed_array: SharedArray::named(Variable::BoxedArray.name(), ARRAY_LEN, Box::new(0)),
            small_array: SharedArray::named(Variable::SmallArray.name(), SMALL_ARRAY_LEN, 0),
        }
    }

    fn read(&self, place: Place, site: usize) -> u64 {
        match site {
            0 => self.read_here(place),
            1 => self.read_here(place),
            _ => self.read_here(place),
        }
    }

    fn write(&self, place: Place, site: usize, value: u64) {
        match site {
            0 => self.write_here(place, value),
            1 => self.write_here(place, value),
            _ => self.write_here(place, value),
        }
    }

    #[track_caller]
    #[expect(unsafe_code)]
    fn read_here(&self, Place { variable, index }: Place) -> u64 {
        match variable {
            Variable::Plain => self.plain[0].get(),
            Variable::OtherPlain => self.plain[1].get(),
            Variable::Boxed => *self.boxed.get(),
            Variable::Pair => u64::from(self.pair.get().0),
            // SAFETY: the machine takes one step at a time.
            Variable::Cell => self.cell.0.with(|value| unsafe { *value }),
            Variable::PlainArray => self.plain_array.get(index),
            Variable::BoxedArray => *self.boxed_array.get(index),
            Variable::SmallArray => self.small_array.get(index),
        }
    }

    #[track_caller]
    #[expect(unsafe_code)]
    fn write_here(&self, Place { variable, index }: Place, value: u64) {
        match variable {
            Variable::Plain => self.plain[0].set(value),
            Variable::OtherPlain => self.plain[1].set(value),
            Variable::Boxed => self.boxed.set(Box::new(value)),
            Variable::Pair => self.pair.set((value as u32, 1)),
            // SAFETY: the machine takes one step at a time.
            Variable::Cell => self.cell.0.with_mut(|old| unsafe { *old = value }),
            Variable::PlainArray => self.plain_array.set(index, value),
            Variable::BoxedArray => self.boxed_array.set(index, Box::new(value)),
            Variable::SmallArray => self.small_array.set(index, value),
        }
    }
}
