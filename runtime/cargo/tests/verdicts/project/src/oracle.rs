//! Random programs on plain memory, and the races that they have by the rules as written.
//!
//! The model has no clocks: it compares every step with every earlier one.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, fence};
use std::sync::{Mutex, RwLock, mpsc};
use std::thread;

use crate::{Plain, Unseen};

/// Each program has this many places of two words, and each place has a source line of its own.
pub const PLACES: usize = 3;
const THREADS: usize = 4;
const STEPS: usize = 60;
const OBJECTS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Read,
    Write,
    AtomicRead,
    AtomicWrite,
}

/// Makes an access of so many bytes. An atomic one has one byte.
pub type Accessor = unsafe fn(*mut u8, usize, Kind);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Op {
    Access { place: usize, start: usize, len: usize, kind: Kind },
    Load(usize, Ordering),
    Store(usize, Ordering),
    Update(usize, Ordering),
    FailedExchange(usize, Ordering),
    Fence(Ordering),
    /// Takes a lock and gives it up.
    Mutex(usize),
    WriteLock(usize),
    /// Each message has a channel of its own, named by the step that sends it.
    Send,
    Receive(usize),
}

struct Rng(u64);

impl Rng {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        among[self.below(among.len())]
    }
}

#[derive(Default)]
struct Program {
    steps: Vec<(usize, Op)>,
    /// For each step, a bit for each that happens before it.
    before: Vec<u64>,
    racy: [bool; PLACES],
}

fn releases(op: Op) -> bool {
    matches!(op, Op::Store(_, it) | Op::Update(_, it) | Op::Fence(it) if matches!(it, Release | AcqRel | SeqCst))
}

fn acquires(op: Op) -> bool {
    matches!(op, Op::Load(_, it) | Op::Update(_, it) | Op::FailedExchange(_, it) | Op::Fence(it) if matches!(it, Acquire | AcqRel | SeqCst))
}

impl Program {
    /// A fence would lend its ordering to the relaxed operations inside std's primitives, and the
    /// fence inside a channel to the program's. So no program has both sides of either.
    fn random(rng: &mut Rng) -> Self {
        let (has_fences, has_channels) = rng.pick(&[(true, false), (false, true), (false, false)]);
        let mut program = Self::default();
        while program.steps.len() < STEPS {
            let (thread, object) = (rng.below(THREADS), rng.below(OBJECTS));
            let op = match rng.below(12) {
                0..3 if has_channels => program.unreceived().filter(|_| rng.below(2) == 0).map_or(Op::Send, Op::Receive),
                3 if has_channels => Op::Mutex(object),
                0 => Op::Load(object, rng.pick(&[Relaxed, Acquire, SeqCst])),
                1 => Op::Store(object, rng.pick(&[Relaxed, Release, SeqCst])),
                2 => Op::Update(object, rng.pick(&[Relaxed, Acquire, Release, AcqRel])),
                3 => Op::FailedExchange(object, rng.pick(&[Relaxed, Acquire])),
                4 | 5 if has_fences => Op::Fence(rng.pick(&[Acquire, Release, AcqRel, SeqCst])),
                4 | 5 => rng.pick(&[Op::Mutex(object), Op::WriteLock(object)]),
                _ => {
                    let kinds = [Kind::Read, Kind::Read, Kind::Write, Kind::AtomicRead, Kind::AtomicWrite];
                    let kind = rng.pick(&kinds[..if has_fences || has_channels { 3 } else { 5 }]);
                    let len = if matches!(kind, Kind::Read | Kind::Write) { rng.pick(&[1, 2, 3, 4, 8, 11]) } else { 1 };
                    Op::Access { place: rng.below(PLACES), start: rng.below(17 - len), len, kind }
                }
            };
            program.add(thread, op, rng.below(16) == 0);
        }
        program
    }

    fn unreceived(&self) -> Option<usize> {
        let is_received = |at| self.steps.iter().any(|step| step.1 == Op::Receive(at));
        (0..self.steps.len()).find(|at| self.steps[*at].1 == Op::Send && !is_received(*at))
    }

    fn add(&mut self, thread: usize, op: Op, may_race: bool) {
        self.steps.push((thread, op));
        let last = self.steps.len() - 1;
        let direct = (0..last).filter(|at| self.steps[*at].0 == thread || self.synchronizes(*at, last));
        let before = direct.fold(0, |all, at| all | 1 << at | self.before[at]);
        let races = (0..last).any(|at| before >> at & 1 == 0 && conflict(self.steps[at].1, op));
        if races && !may_race {
            self.steps.pop();
            return;
        }
        self.before.push(before);
        if let Op::Access { place, .. } = op {
            self.racy[place] |= races;
        }
    }

    fn synchronizes(&self, first: usize, second: usize) -> bool {
        let op = |at: usize| self.steps[at].1;
        // A fence stands for its thread's writes after it, or reads before it.
        let stands_for = |edge: usize, at: usize| at == edge || matches!(op(edge), Op::Fence(_)) && self.steps[at].0 == self.steps[edge].0;
        let heads_sequence = |write: usize| {
            let (Op::Store(atomic, _) | Op::Update(atomic, _)) = op(write) else { return false };
            let reads = |at| matches!(op(at), Op::Load(it, _) | Op::Update(it, _) | Op::FailedExchange(it, _) if it == atomic);
            let mut sequence = (write + 1..=second).take_while(|at| !matches!(op(*at), Op::Store(it, _) if it == atomic));
            sequence.any(|at| reads(at) && stands_for(second, at))
        };
        match (op(first), op(second)) {
            (Op::Mutex(_) | Op::WriteLock(_), _) => op(first) == op(second),
            (Op::Send, Op::Receive(sent)) => sent == first,
            (a, b) => releases(a) && acquires(b) && (first..second).any(|at| stands_for(first, at) && heads_sequence(at)),
        }
    }

    fn run(&self, accessors: &[Accessor]) {
        let (memory, turn) = (Box::new([const { Plain::new([0u64; 2]) }; PLACES]), Unseen::default());
        let objects = [const { (AtomicU32::new(0), Mutex::new(()), RwLock::new(())) }; OBJECTS];
        let channels = [(); STEPS].map(|()| mpsc::channel()).map(|(sender, receiver)| (sender, Mutex::new(receiver)));
        let take = |at: usize, op| match op {
            Op::Access { place, start, len, kind } => unsafe { accessors[place](memory[place].pointer().cast::<u8>().add(start), len, kind) },
            Op::Load(it, order) => _ = objects[it].0.load(order),
            Op::Store(it, order) => objects[it].0.store(1, order),
            Op::Update(it, order) => _ = objects[it].0.fetch_add(1, order),
            Op::FailedExchange(it, order) => _ = objects[it].0.compare_exchange(u32::MAX, 0, SeqCst, order),
            Op::Fence(order) => fence(order),
            Op::Mutex(it) => drop(objects[it].1.lock()),
            Op::WriteLock(it) => drop(objects[it].2.write()),
            Op::Send => channels[at].0.send(()).unwrap(),
            Op::Receive(sent) => channels[sent].1.lock().unwrap().try_recv().unwrap(),
        };
        thread::scope(|scope| {
            for thread in 0..THREADS {
                let (take, turn) = (&take, &turn);
                scope.spawn(move || {
                    for (at, (_, op)) in self.steps.iter().enumerate().filter(|(_, step)| step.0 == thread) {
                        turn.wait_for(at + 1);
                        take(at, *op);
                        turn.set(at + 2);
                    }
                    turn.wait_for(STEPS + 1);
                });
            }
            turn.set(1);
        });
    }
}

fn conflict(first: Op, second: Op) -> bool {
    let (Op::Access { place, start, len, kind }, Op::Access { place: other, start: from, len: count, kind: its }) = (first, second) else {
        return false;
    };
    let any = |test: fn(&Kind) -> bool| [kind, its].iter().any(test);
    place == other
        && start < from + count
        && from < start + len
        && any(|kind| matches!(kind, Kind::Write | Kind::AtomicWrite))
        && any(|kind| matches!(kind, Kind::Read | Kind::Write))
}

/// Runs one program for each [`PLACES`] accessors, and prints the numbers of those that race.
pub fn run(seed: u64, accessors: &[Accessor]) {
    let mut rng = Rng(seed);
    for (number, accessors) in accessors.chunks(PLACES).enumerate() {
        let program = Program::random(&mut rng);
        program.run(accessors);
        (0..PLACES).filter(|place| program.racy[*place]).for_each(|place| println!("races {}", number * PLACES + place));
    }
}
