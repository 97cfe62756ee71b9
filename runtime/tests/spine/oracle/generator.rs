//! Makes random programs that never block.
//!
//! A program made with no care races on everything, which tests little. So only a few places are
//! allowed to race. Every other access is one that the oracle finds ordered, often only just.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use fastrand::Rng;

use super::model::{MAX_STEPS, Model};
use super::program::{ARRAY_LEN, OBJECTS, Op, Place, SITES, Step, Sweep, Thread, Variable};

const MAX_LIVE_THREADS: usize = 6;
/// The ends of lines and pages, and their neighbours.
const EDGES: [usize; 10] = [0, 1, 62, 63, 64, 128, 4095, 4096, 4097, ARRAY_LEN - 1];

#[derive(Clone, Copy)]
enum Family {
    Threads,
    Explicit,
    Mutexes,
    RwLocks,
    Channels,
    Atomics,
    Fences,
}

/// What one program is made of.
pub struct Mix {
    rng: Rng,
    families: Vec<Family>,
    places: Vec<Place>,
    may_race: Vec<Place>,
}

impl Mix {
    pub fn from_seed(seed: u64) -> Self {
        use Family::*;
        let mut rng = Rng::with_seed(seed);
        let others = [Explicit, Mutexes, Mutexes, RwLocks, Channels, Atomics, Atomics, Fences];
        let mut families = vec![Threads];
        families.extend((0..rng.usize(1..4)).filter_map(|_| rng.choice(others)));
        if families.iter().any(|family| matches!(family, Fences)) {
            families.extend([Atomics, Atomics]);
        }
        let mut places = Vec::new();
        for _ in 0..rng.usize(1..4) {
            let variable = match rng.u8(..9) {
                0..3 => Variable::PlainArray,
                3 => Variable::SmallArray,
                _ => rng.choice(Variable::ALL).unwrap(),
            };
            let indices = EDGES.into_iter().filter(|&index| index < variable.elements());
            let chosen = rng.choose_multiple(indices, 4);
            places.extend(chosen.into_iter().map(|index| Place { variable, index }));
        }
        let racing = rng.usize(..3);
        let may_race = rng.choose_multiple(places.iter().copied(), racing);
        Self { rng, families, places, may_race }
    }

    fn sweep(&mut self) -> Sweep {
        let rng = &mut self.rng;
        let mut first = self.places[rng.usize(..self.places.len())];
        let (mut stride, mut count) = (1, 1);
        if first.variable.elements() > 1 && rng.bool() {
            stride = rng.choice([1, 1, 2, 64, 4096]).unwrap();
            count = rng.choice([2, 3, 5, 64, 130]).unwrap();
            first.index -= stride * rng.usize(..count).min(first.index / stride);
        }
        Sweep { first, stride, count, write: rng.bool(), site: rng.usize(..SITES) }
    }

    fn order(&mut self, allowed: &[Ordering]) -> Ordering {
        *self.rng.choice(allowed).unwrap()
    }

    fn atomic_op(&mut self, atomic: usize) -> Op {
        let load = self.order(&[Relaxed, Relaxed, Acquire, Acquire, SeqCst]);
        let store = self.order(&[Relaxed, Relaxed, Release, Release, SeqCst]);
        let modify = self.order(&[Relaxed, Relaxed, Acquire, Release, AcqRel, SeqCst]);
        match self.rng.u8(..6) {
            0 | 1 => Op::Load(atomic, load),
            2 | 3 => Op::Store(atomic, store),
            4 => Op::Modify(atomic, modify),
            _ => Op::Exchange { atomic, orders: [modify, load], succeeds: self.rng.bool() },
        }
    }
}

/// A program so far, and the state that it leaves its primitives in.
#[derive(Default)]
struct Draft {
    steps: Vec<Step>,
    model: Model,
    forked: usize,
    live: Vec<Thread>,
    unjoined: Vec<Thread>,
    owners: [Option<Thread>; OBJECTS],
    writers: [Option<Thread>; OBJECTS],
    readers: [Vec<Thread>; OBJECTS],
    queued: [usize; OBJECTS],
}

pub fn generate(mix: &mut Mix) -> (Vec<Step>, Model) {
    let mut draft = Draft { live: vec![0], ..Draft::default() };
    let length = mix.rng.usize(10..MAX_STEPS - 4 * MAX_LIVE_THREADS);
    let mut thread = 0;
    while draft.steps.len() < length {
        if !draft.live.contains(&thread) || mix.rng.u8(..3) == 0 {
            thread = *mix.rng.choice(&draft.live).unwrap();
        }
        if mix.rng.bool() {
            let step = Step { thread, op: Op::Access(mix.sweep()) };
            if draft.model.would_race(step).iter().all(|place| mix.may_race.contains(place)) {
                draft.push(thread, step.op);
            }
        } else {
            draft.synchronize(thread, mix);
        }
    }
    while let Some(&last @ 1..) = draft.live.last() {
        draft.end(last);
    }
    draft.unlock_all(0);
    (draft.steps, draft.model)
}

impl Draft {
    fn push(&mut self, thread: Thread, op: Op) {
        self.steps.push(Step { thread, op });
        self.model.add(Step { thread, op });
    }

    fn synchronize(&mut self, thread: Thread, mix: &mut Mix) {
        let (at, coin) = (mix.rng.usize(..OBJECTS), mix.rng.bool());
        let op = match mix.rng.choice(&mix.families).unwrap() {
            Family::Threads => return self.fork_end_or_join(thread, &mut mix.rng),
            Family::Explicit => Some(if coin { Op::Export } else { Op::Import }),
            Family::Mutexes => Some(self.use_mutex(thread, at)),
            Family::RwLocks => self.use_rwlock(thread, at, coin),
            Family::Channels if coin && self.queued[at] > 0 => {
                self.queued[at] -= 1;
                Some(Op::Receive(at))
            }
            Family::Channels => {
                self.queued[at] += 1;
                Some(Op::Send(at))
            }
            Family::Atomics => Some(mix.atomic_op(at)),
            Family::Fences => Some(Op::Fence(mix.order(&[Acquire, Release, AcqRel, SeqCst]))),
        };
        if let Some(op) = op {
            self.push(thread, op);
        }
    }

    fn fork_end_or_join(&mut self, thread: Thread, rng: &mut Rng) {
        if !self.unjoined.is_empty() && rng.bool() {
            let child = self.unjoined.swap_remove(rng.usize(..self.unjoined.len()));
            self.push(thread, Op::Join(child));
        } else if thread != 0 && rng.usize(..MAX_LIVE_THREADS) < self.live.len() {
            self.end(thread);
        } else if self.live.len() < MAX_LIVE_THREADS {
            self.forked += 1;
            self.live.push(self.forked);
            self.push(thread, Op::Fork(self.forked));
            self.push(self.forked, Op::Start);
        }
    }

    fn use_mutex(&mut self, thread: Thread, at: usize) -> Op {
        let (owner, op) = match self.owners[at] {
            None => (Some(thread), Op::Lock(at)),
            Some(owner) if owner == thread => (None, Op::Unlock(at)),
            other => (other, Op::FailToLock(at)),
        };
        self.owners[at] = owner;
        op
    }

    fn use_rwlock(&mut self, thread: Thread, at: usize, write: bool) -> Option<Op> {
        let (writer, readers) = (&mut self.writers[at], &mut self.readers[at]);
        if writer.is_some() {
            writer.take_if(|writer| *writer == thread).map(|_| Op::WriteUnlock(at))
        } else if readers.contains(&thread) {
            readers.retain(|reader| *reader != thread);
            Some(Op::ReadUnlock(at))
        } else if write && readers.is_empty() {
            *writer = Some(thread);
            Some(Op::WriteLock(at))
        } else {
            readers.push(thread);
            Some(Op::ReadLock(at))
        }
    }

    fn unlock_all(&mut self, thread: Thread) {
        for at in 0..OBJECTS {
            if self.owners[at] == Some(thread) {
                let unlock = self.use_mutex(thread, at);
                self.push(thread, unlock);
            }
            if self.writers[at] == Some(thread) || self.readers[at].contains(&thread) {
                let unlock = self.use_rwlock(thread, at, false).unwrap();
                self.push(thread, unlock);
            }
        }
    }

    fn end(&mut self, thread: Thread) {
        self.unlock_all(thread);
        self.push(thread, Op::End);
        self.live.retain(|live| *live != thread);
        self.unjoined.push(thread);
    }
}
