//! On random programs, the reduced searches find all that the unreduced ones do.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;

use fastrand::Rng;
use workmem::__private::{Extras, explore_with};
use workmem::sync::atomic::AtomicU8;
use workmem::sync::{Arc, Condvar, Mutex, RwLock, mpsc};
use workmem::{Cache, Config, Finding, Shared, thread};

use crate::support::{exhaustive, outcomes};

/// How many programs a property test tries. `PROPTEST_CASES` asks for a longer run.
pub fn cases(usually: u64) -> u64 {
    std::env::var("PROPTEST_CASES").map_or(usually, |cases| cases.parse().unwrap())
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Load(usize),
    Store(usize),
    AddOne(usize),
    CompareExchange(usize),
    Get(usize),
    Set(usize),
    Lock(usize),
    LockBoth(usize),
    TryLock(usize),
    Read,
    Write,
    TryWrite,
    Send,
    Receive,
    TryReceive,
    WaitBriefly,
    Notify,
    DropArc,
    Export,
    Import,
    Yield,
    /// Skips the next operation if the last one gave 0.
    Branch,
}

struct World {
    atomics: [AtomicU8; 2],
    variables: [Shared<u8>; 2],
    mutexes: [Mutex<u8>; 2],
    rwlock: RwLock<u8>,
    condvar: Condvar,
    sender: mpsc::Sender<u8>,
}

struct Own {
    receiver: Option<mpsc::Receiver<u8>>,
    arc: Option<Arc<()>>,
}

fn perform(op: Op, me: u8, world: &World, own: &mut Own) -> Option<u8> {
    let World { atomics, variables, mutexes, rwlock, condvar, sender } = world;
    let take = |value: &mut u8| std::mem::replace(value, me);
    match op {
        Op::Load(at) => return Some(atomics[at].load([Acquire, SeqCst][at])),
        Op::AddOne(at) => return Some(atomics[at].fetch_add(1, Relaxed)),
        Op::CompareExchange(at) => {
            return atomics[at].compare_exchange_weak(0, me, SeqCst, Relaxed).err();
        }
        Op::Get(at) => return Some(variables[at].get()),
        Op::Lock(at) => return Some(take(&mut mutexes[at].lock().unwrap())),
        Op::TryLock(at) => return mutexes[at].try_lock().ok().map(|mut value| take(&mut value)),
        Op::LockBoth(at) => {
            let _outer = mutexes[at].lock().unwrap();
            return Some(take(&mut mutexes[1 - at].lock().unwrap()));
        }
        Op::Read => return Some(*rwlock.read().unwrap()),
        Op::Write => return Some(take(&mut rwlock.write().unwrap())),
        Op::TryWrite => return rwlock.try_write().ok().map(|mut value| take(&mut value)),
        Op::Receive => return own.receiver.as_ref()?.recv().ok(),
        Op::TryReceive => return own.receiver.as_ref()?.try_recv().ok(),
        Op::WaitBriefly => {
            let woken = condvar.wait_timeout(mutexes[0].lock().unwrap(), Duration::ZERO).unwrap();
            return Some(u8::from(woken.1.timed_out()));
        }
        Op::DropArc => return Arc::into_inner(own.arc.take()?).map(|()| 1),
        Op::Send => return sender.send(me).ok().map(|()| 1),
        Op::Store(at) => atomics[at].store(me, Release),
        Op::Set(at) => variables[at].set(me),
        Op::Notify => condvar.notify_one(),
        Op::Export => workmem::export(),
        Op::Import => workmem::import(),
        Op::Yield => thread::yield_now(),
        Op::Branch => {}
    }
    None
}

type Outcome = Vec<Vec<Option<u8>>>;

/// The first list is the main thread's, which has the receiver.
fn run(threads: &[Vec<Op>]) -> Outcome {
    let (sender, receiver) = mpsc::channel();
    let variables = [Shared::named("a", 0), Shared::named("b", 0)];
    let (atomics, mutexes, rwlock, condvar) = Default::default();
    let world = World { atomics, variables, mutexes, rwlock, condvar, sender };
    let uses = |test: fn(&Op) -> bool| threads.iter().flatten().any(test);
    let arc = uses(|op| matches!(op, Op::DropArc)).then(Arc::default);
    let follow = |n: usize, mut own: Own| {
        let (mut seen, mut ops) = (Vec::new(), threads[n].iter());
        while let Some(&op) = ops.next() {
            if matches!(op, Op::Branch) && seen.last() == Some(&Some(0)) {
                ops.next();
            }
            seen.push(perform(op, n as u8 + 1, &world, &mut own));
        }
        (seen, own.receiver)
    };
    thread::scope(|s| {
        let start = |n| {
            let own = Own { receiver: None, arc: arc.clone() };
            s.spawn(move || follow(n, own).0)
        };
        let handles: Vec<_> = (1..threads.len()).map(start).collect();
        let (first, _receiver) = follow(0, Own { receiver: Some(receiver), arc });
        handles.into_iter().map(|handle| handle.join().unwrap()).chain([first]).collect()
    })
}

fn random_program(rng: &mut Rng, shapes: &[&[usize]]) -> Vec<Vec<Op>> {
    use Op::*;
    let families: [&[Op]; 9] = [
        &[Load(0), Load(1), Store(0), Store(1), AddOne(0), CompareExchange(1), Branch],
        &[Get(0), Get(1), Set(0), Set(1)],
        &[Get(0), Set(0), Export, Import],
        &[Lock(0), Lock(1), TryLock(0), LockBoth(0), LockBoth(1)],
        &[Read, Read, Write, TryWrite, Yield],
        &[Send, Send, Receive, TryReceive],
        &[WaitBriefly, Notify, Notify],
        &[DropArc],
        &[Lock(0), Load(0), Store(0), Branch],
    ];
    let ops = [*rng.choice(&families).unwrap(), *rng.choice(&families).unwrap()].concat();
    let shape = rng.choice(shapes).unwrap();
    shape.iter().map(|&length| (0..length).map(|_| *rng.choice(&ops).unwrap()).collect()).collect()
}

/// The outcomes, the raced variables and whether there is a deadlock, unless the search is long.
fn search(
    config: &Config,
    unreduced: bool,
    threads: &[Vec<Op>],
) -> Option<(BTreeSet<Outcome>, BTreeSet<String>)> {
    let seen = RefCell::new(BTreeSet::new());
    let config = config.clone().keep_going(true).schedules(if unreduced {
        cases(60).min(500) as usize * 10
    } else {
        usize::MAX
    });
    let report = explore_with(&config, Extras { unreduced, ..Extras::default() }, &|| {
        let outcome = run(threads);
        seen.borrow_mut().insert(outcome);
    });
    let describe = |finding: &Finding| match finding {
        Finding::Race(race) => race.variable().to_owned(),
        Finding::Deadlock(_) => "deadlock".to_owned(),
        other => panic!("{other}"),
    };
    let findings = report.findings().iter().map(describe).collect();
    report.is_exhaustive().then(|| (seen.into_inner(), findings))
}

fn compare(usual_cases: u64, shapes: &[&[usize]], config: impl Fn(&mut Rng) -> Config) {
    let mut compared = 0;
    for seed in 0..cases(usual_cases) {
        let rng = &mut Rng::with_seed(seed);
        let threads = random_program(rng, shapes);
        let config =
            config(rng).cache(rng.choice([Cache::Lazy, Cache::Eager, Cache::Random]).unwrap());
        if let Some(all) = search(&config, true, &threads) {
            assert_eq!(
                search(&config, false, &threads),
                Some(all),
                "seed {seed}: {threads:?} {config:?}"
            );
            compared += 1;
        }
    }
    assert!(compared >= cases(usual_cases) / 3, "only {compared} programs were small enough");
}

#[test]
fn the_reduced_search_finds_what_the_unreduced_one_does() {
    compare(60, &[&[2, 2], &[3, 2], &[2, 3], &[1, 1, 1]], |_| exhaustive());
}

#[test]
fn within_a_preemption_bound_too() {
    let shapes: [&[usize]; 4] = [&[3, 3], &[4, 4], &[2, 2, 2], &[1, 2, 1]];
    compare(60, &shapes, |rng| Config::new().preemptions(rng.usize(..3)));
}

#[test]
fn programs_whose_orders_are_hard_to_reach() {
    use Op::{Lock, LockBoth, TryLock};
    let behind_a_deadlock =
        [vec![LockBoth(1), LockBoth(1), Lock(0)], vec![LockBoth(0), LockBoth(1)]];
    let with_a_free_switch =
        [vec![LockBoth(1), Lock(0), TryLock(0)], vec![Lock(0), Lock(1), Lock(0)]];
    let ordered_twice = [
        vec![LockBoth(0), TryLock(0), Lock(0), LockBoth(1)],
        vec![Lock(1), LockBoth(0), Lock(1), Lock(0)],
    ];
    for (bound, threads) in
        [(2, behind_a_deadlock.clone()), (1, with_a_free_switch), (1, ordered_twice)]
    {
        let config = Config::new().preemptions(bound);
        assert_eq!(search(&config, false, &threads), search(&config, true, &threads));
    }
    assert_eq!(search(&exhaustive(), false, &behind_a_deadlock).unwrap().0.len(), 4);
}

#[test]
fn a_load_that_has_slept_reads_only_the_newer_stores() {
    let (seen, report) = outcomes(exhaustive(), || {
        let value = AtomicU8::new(0);
        thread::scope(|s| {
            s.spawn(|| value.store(1, Relaxed));
            value.load(Relaxed)
        })
    });
    assert_eq!((seen, report.schedules()), (BTreeSet::from([0, 1]), 2));
}

#[test]
fn a_spurious_failure_can_be_made_to_limit_the_stale_loads() {
    for spurious_events_limit_staleness in [false, true] {
        let seen = RefCell::new(BTreeSet::new());
        let extras = Extras { spurious_events_limit_staleness, ..Extras::default() };
        let report = explore_with(&Config::new().preemptions(2), extras, &|| {
            let [first, second, flag] = [0; 3].map(AtomicU8::new);
            thread::scope(|s| {
                s.spawn(|| [&first, &second, &flag].map(|it| it.store(1, Relaxed)));
                if flag.load(Relaxed) == 1 {
                    let failed = flag.compare_exchange_weak(1, 2, Relaxed, Relaxed).is_err();
                    let stale = 2 - first.load(Relaxed) - second.load(Relaxed);
                    seen.borrow_mut().insert((failed, stale));
                }
            });
        });
        assert!(report.is_clean(), "{report}");
        let mut expected =
            BTreeSet::from([(false, 0), (false, 1), (false, 2), (true, 0), (true, 1)]);
        expected.extend((!spurious_events_limit_staleness).then_some((true, 2)));
        assert_eq!(seen.into_inner(), expected);
    }
}

/// With more threads the unreduced search is too long, but a random one must stay inside the set.
#[test]
fn a_random_search_finds_nothing_that_the_reduced_one_lacks() {
    for seed in 0..cases(25) {
        let mut threads = random_program(&mut Rng::with_seed(seed), &[&[2, 2, 2], &[1, 1, 1, 1]]);
        // An exhaustive search allows one spurious event, and a random one any number.
        let may_be_spurious = |op: &Op| matches!(op, Op::CompareExchange(_) | Op::WaitBriefly);
        threads.iter_mut().for_each(|ops| ops.retain(|op| !may_be_spurious(op)));
        let (all, _) = search(&exhaustive(), false, &threads).unwrap();
        let (sampled, _) =
            outcomes(Config::new().schedules(cases(25).min(250) as usize * 8), || run(&threads));
        assert_eq!(sampled.difference(&all).next(), None, "seed {seed}: {threads:?}");
    }
}

/// A variable, and what to write to it, or else `None` to read it.
type Access = (usize, Option<u8>);

/// What each read gives, in every order of the accesses on one plain memory.
fn sequentially_consistent(threads: [&[Access]; 2], memory: [u8; 2]) -> BTreeSet<[Vec<u8>; 2]> {
    let mut all = BTreeSet::new();
    for (n, accesses) in threads.into_iter().enumerate() {
        let Some((&(at, write), rest)) = accesses.split_first() else { continue };
        let (mut threads, mut memory) = (threads, memory);
        (threads[n], memory[at]) = (rest, write.unwrap_or(memory[at]));
        all.extend(sequentially_consistent(threads, memory).into_iter().map(|mut reads| {
            reads[n].splice(..0, write.is_none().then_some(memory[at]));
            reads
        }));
    }
    if all.is_empty() { BTreeSet::from([Default::default()]) } else { all }
}

#[test]
fn programs_without_races_are_sequentially_consistent() {
    for seed in 0..cases(30) {
        let mut rng = Rng::with_seed(seed);
        let threads: [[Access; 3]; 2] =
            [0, 3].map(|base| [1, 2, 3].map(|n| (rng.usize(..2), rng.bool().then_some(base + n))));
        let expected = sequentially_consistent([&threads[0], &threads[1]], [0; 2]);
        for cache in [Cache::Lazy, Cache::Eager, Cache::Random] {
            let config =
                if cache == Cache::Random { Config::new().schedules(50) } else { exhaustive() };
            let (seen, report) = outcomes(config.cache(cache), || {
                let variables = [(); 2].map(|()| (Mutex::new(()), Shared::new(0)));
                let access = |&(at, write): &Access| {
                    let (lock, variable) = &variables[at];
                    let _guard = lock.lock().unwrap();
                    write.map(|value| variable.set(value)).is_none().then(|| variable.get())
                };
                let follow = |n: usize| threads[n].iter().filter_map(access).collect::<Vec<_>>();
                thread::scope(|s| {
                    let other = s.spawn(|| follow(1));
                    [follow(0), other.join().unwrap()]
                })
            });
            assert!(report.is_clean(), "{report}");
            assert!(seen.is_subset(&expected), "seed {seed}, {cache:?}");
            assert!(cache == Cache::Random || seen == expected, "seed {seed}, {cache:?}");
        }
    }
}
