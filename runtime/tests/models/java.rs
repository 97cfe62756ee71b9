//! Values that tear, volatile variables, and the specification's two examples.

use std::collections::BTreeSet;
use std::sync::mpsc;

use workmem::java::{Double, Long, Monitor, Volatile};
use workmem::{Cache, Config, Shared, par, parloop};

use crate::support::{assert_clean, assert_races, in_turn, raced};

/// Every value that `program` gives under `Cache::Random`, in `seeds` runs.
fn outcomes<T: Ord>(seeds: u64, program: impl Fn() -> T) -> BTreeSet<T> {
    let mut seen = BTreeSet::new();
    for seed in 0..seeds {
        let report = Config::new().cache(Cache::Random).seed(seed).check(|| {
            ["x", "a", "b"].into_iter().for_each(|name| workmem::known_race(name, "it is meant"));
            seen.insert(program());
        });
        assert!(report.is_clean(), "{report}");
    }
    seen
}

fn read_after_write<T: Send>(write: impl FnOnce() + Send, read: impl FnOnce() -> T + Send) -> T {
    let mut seen = None;
    in_turn(write, || seen = Some(read()));
    seen.unwrap()
}

#[test]
fn a_racing_reader_can_see_either_mix_of_a_long() {
    let seen = outcomes(200, || {
        let x = Long::named("x", 0);
        read_after_write(|| x.set(-1), || x.get())
    });
    assert_eq!(seen, [0, -1, 0xffff_ffff, -1 << 32].into());
}

#[test]
fn a_racing_reader_can_see_either_mix_of_a_double() {
    let (old, new) = (0.1f64.to_bits(), 1e100f64.to_bits());
    let seen = outcomes(200, || {
        let x = Double::named("x", 0.1);
        read_after_write(|| x.set(1e100), || x.get().to_bits())
    });
    let mix = |high: u64, low: u64| high >> 32 << 32 | low << 32 >> 32;
    assert_eq!(seen, [old, new, mix(old, new), mix(new, old)].into());
}

#[test]
fn a_shared_i64_never_tears() {
    let seen = outcomes(100, || {
        let x = Shared::named("x", 0i64);
        read_after_write(|| x.set(-1), || x.get())
    });
    assert_eq!(seen, [0, -1].into());
}

#[test]
fn the_race_is_reported_once_with_the_users_lines_and_a_warning() {
    let x = Long::named("x", 0);
    let (report, line) = (workmem::check(|| in_turn(|| x.set(-1), || _ = x.get())), line!());
    let [race] = report.races().collect::<Vec<_>>()[..] else { panic!("not one race: {report}") };
    assert_eq!((race.variable(), race.index()), ("x", None));
    for access in [race.first(), race.second()] {
        assert_eq!((access.file(), access.line()), (file!(), line));
    }
    assert!(report.to_string().contains("may be torn"), "{report}");
}

#[test]
fn without_a_race_nothing_tears() {
    static LONG: Long = Long::new(0);
    static DOUBLE: Double = Double::named("double", 0.0);
    static MONITOR: Monitor = Monitor::new();
    assert_clean(|| {
        parloop([i64::MIN, -1, i64::MAX], |mine| {
            for _ in 0..50 {
                let _guard = MONITOR.lock();
                assert!([0, i64::MIN, -1, i64::MAX].contains(&LONG.get()));
                assert_eq!(DOUBLE.get(), LONG.get() as f64 / 3.0);
                LONG.set(mine);
                DOUBLE.set(mine as f64 / 3.0);
            }
        });
    });
}

#[test]
fn a_volatile_is_never_stale_and_never_races() {
    assert_clean(|| {
        let word = Volatile::named("word", String::from("old"));
        assert_eq!(word.get(), "old");
        in_turn(|| word.set("new".into()), || assert_eq!(word.get(), "new"));
        assert_eq!(format!("{word:?}"), r#"Volatile { name: "word", value: "new" }"#);
    });
}

#[test]
fn a_volatile_read_imports_from_every_earlier_write() {
    assert_clean(|| {
        let (x, flag) = (Shared::new(0), Volatile::new(0));
        let write = || {
            x.set(1);
            flag.set(1);
        };
        let overwrite_and_read = || {
            par(|p| p.fork(|| flag.set(2)));
            assert_eq!((flag.get(), x.get()), (2, 1));
        };
        in_turn(write, overwrite_and_read);
    });
}

#[test]
fn only_a_write_and_then_a_read_of_one_volatile_are_ordered() {
    type Use = fn(&[Volatile<u8>; 2]);
    let (read, write): (Use, Use) = (|v| _ = v[0].get(), |v| v[0].set(1));
    let read_another: Use = |v| _ = v[1].get();
    for (first, second) in [(write, write), (read, read), (read, write), (write, read_another)] {
        assert_races("x", || {
            let (x, volatiles) = (Shared::named("x", 0), Default::default());
            in_turn(|| (x.set(1), first(&volatiles)).1, || _ = (second(&volatiles), x.get()));
        });
    }
}

#[test]
fn locking_a_monitor_writes_back_and_orders_nothing() {
    let mut seen = 0;
    let report = Config::new().cache(Cache::Lazy).check(|| {
        let (x, monitor) = (Shared::named("x", 0), Monitor::new());
        let (locked, is_locked) = mpsc::channel();
        par(|p| {
            let (x, seen) = (&x, &mut seen);
            let (read, has_read) = mpsc::channel::<()>();
            p.fork(move || {
                is_locked.recv().unwrap();
                *seen = x.get();
                drop(read);
            });
            x.set(1);
            let _guard = monitor.lock();
            locked.send(()).unwrap();
            has_read.recv().unwrap_err();
        });
    });
    assert_eq!((seen, raced(&report)), (1, vec!["x"]));
}

fn locked_if<T>(locks: bool, monitor: &Monitor, body: impl FnOnce() -> T) -> T {
    let _guard = locks.then(|| monitor.lock());
    body()
}

/// Runs the two in either order, by turns.
fn in_either_order(flip: &std::cell::Cell<bool>, a: impl FnOnce() + Send, b: impl FnOnce() + Send) {
    if flip.replace(!flip.get()) { in_turn(a, b) } else { in_turn(b, a) }
}

#[test]
fn possible_swap() {
    let flip = Default::default();
    let swap = |locks| {
        let (a, b, monitor) = (Shared::named("a", 1), Shared::named("b", 2), Monitor::new());
        let copy =
            |to: &Shared<u8>, from: &Shared<u8>| locked_if(locks, &monitor, || to.set(from.get()));
        in_either_order(&flip, || copy(&a, &b), || copy(&b, &a));
        (a.get(), b.get())
    };
    assert_eq!(outcomes(100, || swap(false)), [(1, 1), (2, 2), (2, 1)].into());
    assert_eq!(outcomes(50, || swap(true)), [(1, 1), (2, 2)].into());
    assert_eq!(raced(&workmem::check(|| _ = swap(false))), ["a", "b"]);
    assert_clean(|| _ = swap(true));
}

#[test]
fn out_of_order_writes() {
    let flip = Default::default();
    let observe = |writer_locks, reader_locks| {
        let (a, b, monitor) = (Shared::named("a", 1), Shared::named("b", 2), Monitor::new());
        let mut seen = (0, 0);
        in_either_order(
            &flip,
            || locked_if(writer_locks, &monitor, || (a.set(3), b.set(4)).1),
            || seen = locked_if(reader_locks, &monitor, || (a.get(), b.get())),
        );
        seen
    };
    let all = BTreeSet::from([(1, 2), (1, 4), (3, 2), (3, 4)]);
    assert_eq!(outcomes(300, || observe(false, false)), all);
    assert_eq!(outcomes(50, || observe(true, true)), [(1, 2), (3, 4)].into());
}
