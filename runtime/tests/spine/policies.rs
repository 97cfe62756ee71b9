//! What a thread sees under each cache policy, in scalars and in arrays, plain and boxed.

use std::collections::BTreeSet;
use std::time::Instant;

use workmem::{Cache, Config, Shared, SharedArray, export, import, par, thread};

use crate::support::{PATIENCE, POLICIES, Turns, assert_clean, check_under, racy};

enum Number {
    Plain(Shared<u32>),
    Boxed(Shared<Box<u32>>),
    PlainElement(SharedArray<u32>),
    BoxedElement(SharedArray<Box<u32>>),
}

impl Number {
    fn of_each_kind() -> [Self; 4] {
        [
            Self::Plain(Shared::named("x", 0)),
            Self::Boxed(Shared::named("x", Box::new(0))),
            Self::PlainElement(SharedArray::named("x", 100, 0)),
            Self::BoxedElement(SharedArray::named("x", 100, Box::new(0))),
        ]
    }

    fn get(&self) -> u32 {
        match self {
            Self::Plain(x) => x.get(),
            Self::Boxed(x) => *x.get(),
            Self::PlainElement(x) => x.get(70),
            Self::BoxedElement(x) => *x.get(70),
        }
    }

    fn set(&self, value: u32) {
        match self {
            Self::Plain(x) => x.set(value),
            Self::Boxed(x) => x.set(Box::new(value)),
            Self::PlainElement(x) => x.set(70, value),
            Self::BoxedElement(x) => x.set(70, Box::new(value)),
        }
    }

    /// Whether `Debug` shows `value`, which must not be 0.
    fn shows(&self, value: u32) -> bool {
        let shown = match self {
            Self::Plain(x) => format!("{x:?}"),
            Self::Boxed(x) => format!("{x:?}"),
            Self::PlainElement(x) => format!("{x:?}"),
            Self::BoxedElement(x) => format!("{x:?}"),
        };
        shown.contains(&value.to_string())
    }

    /// Reads until the value is `awaited`, or for so long that the loop would never have ended.
    fn spin_until(&self, awaited: u32) -> bool {
        let start = Instant::now();
        while self.get() != awaited && start.elapsed() < PATIENCE {}
        self.get() == awaited
    }
}

/// What a reader sees: at first, after a write, after its own import, after the writer's export,
/// and after another import.
fn sightings(config: &Config, x: &Number) -> [u32; 5] {
    let (turns, mut seen) = (Turns::default(), [0; 5]);
    let report = config.check(|| {
        par(|p| {
            p.fork(|| {
                turns.take(1, || x.set(1));
                turns.take(3, export);
            });
            turns.take(0, || seen[0] = x.get());
            turns.take(2, || {
                seen[1] = x.get();
                import();
                seen[2] = x.get();
            });
            turns.take(4, || {
                seen[3] = x.get();
                import();
                seen[4] = x.get();
            });
        });
    });
    assert_eq!(racy(&report), ["x"]);
    seen
}

#[test]
fn a_lazy_value_is_stale_until_an_export_and_then_an_import() {
    for x in Number::of_each_kind() {
        assert_eq!(sightings(&Config::new().cache(Cache::Lazy), &x), [0, 0, 0, 0, 1]);
    }
}

#[test]
fn an_eager_value_is_never_stale() {
    for x in Number::of_each_kind() {
        assert_eq!(sightings(&Config::new().cache(Cache::Eager), &x), [0, 1, 1, 1, 1]);
    }
}

#[test]
fn a_random_value_arrives_at_any_allowed_time_as_the_seed_decides() {
    for kind in 0..4 {
        let outcome = |seed| {
            sightings(&Config::new().cache(Cache::Random).seed(seed), &Number::of_each_kind()[kind])
        };
        let outcomes: Vec<_> = (0..64).map(outcome).collect();
        let expected = [[0, 0, 0, 0, 1], [0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [0, 1, 1, 1, 1]];
        assert_eq!(BTreeSet::from_iter(outcomes.clone()), BTreeSet::from(expected), "kind {kind}");
        assert_eq!((0..8).map(outcome).collect::<Vec<_>>(), outcomes[..8], "kind {kind}");
    }
}

#[test]
fn an_export_does_not_refresh_the_exporters_own_copies() {
    for written_first in [false, true] {
        for x in Number::of_each_kind() {
            let turns = Turns::default();
            let report = check_under(Cache::Lazy, || {
                par(|p| {
                    p.fork(|| {
                        turns.take(1, || {
                            import();
                            x.set(2);
                            export();
                        });
                    });
                    turns.take(0, || {
                        if written_first {
                            x.set(0);
                        } else {
                            x.get();
                        }
                        export();
                    });
                    assert_eq!(turns.take(2, || x.get()), 0);
                });
            });
            assert_eq!(racy(&report), ["x"]);
        }
    }
}

#[test]
fn an_import_keeps_the_threads_own_unexported_write() {
    for x in Number::of_each_kind() {
        let turns = Turns::default();
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| {
                    turns.take(1, || {
                        x.set(2);
                        export();
                    });
                });
                turns.take(0, || x.set(1));
                turns.take(2, import);
                assert_eq!(x.get(), 1);
            });
        });
        assert_eq!(racy(&report), ["x"]);
    }
}

#[test]
fn an_export_and_then_an_import_carry_a_value_under_every_policy() {
    for cache in POLICIES {
        for x in Number::of_each_kind() {
            let turns = Turns::default();
            assert_clean(&check_under(cache, || {
                assert_eq!(x.get(), 0);
                par(|p| {
                    p.fork(|| {
                        turns.take(0, || {
                            x.set(1);
                            export();
                        });
                    });
                    turns.take(1, import);
                    assert_eq!(x.get(), 1);
                });
            }));
        }
    }
}

#[test]
fn a_spin_loop_ends_even_if_the_writer_never_exports() {
    for x in Number::of_each_kind() {
        let turns = Turns::default();
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| {
                    turns.take(1, || x.set(1));
                    turns.take(3, || x.set(2));
                    turns.take(5, || ());
                });
                turns.take(0, || x.get());
                turns.take(2, || assert!(x.spin_until(1)));
                turns.take(4, || assert_eq!(x.get(), 1, "one stale read is not a loop"));
            });
        });
        assert_eq!(racy(&report), ["x"]);
        assert!(report.to_string().contains("never end"), "{report}");
    }
}

#[test]
fn a_spin_loop_ends_after_a_racing_write_of_its_own_or_the_end_of_another_reader() {
    let cases = [false, true].map(|reader| Number::of_each_kind().map(|x| (x, reader)));
    for (x, has_other_reader) in cases.into_iter().flatten() {
        let turns = Turns::default();
        let report = check_under(Cache::Lazy, || {
            par(|p| {
                p.fork(|| {
                    turns.take(0, || x.get());
                    turns.take(2, || x.set(2));
                    turns.take(4, || ());
                });
                turns.take(1, || x.set(1));
                turns.take(3, || {
                    if has_other_reader {
                        thread::scope(|scope| _ = scope.spawn(|| x.get()).join());
                    }
                    assert!(x.spin_until(2));
                });
            });
        });
        assert!(report.to_string().contains("never end"), "{report}");
    }
}

#[test]
fn debug_shows_what_the_thread_has_and_is_no_access() {
    for x in Number::of_each_kind() {
        let turns = Turns::default();
        assert_clean(&check_under(Cache::Lazy, || {
            x.set(11);
            assert!(x.shows(11));
            import();
            assert!(x.shows(11));
            par(|p| {
                p.fork(|| {
                    turns.take(0, || {
                        x.set(22);
                        export();
                    });
                });
                turns.take(1, || assert!(x.shows(22)));
            });
        }));
    }
}

#[test]
fn a_random_first_read_may_give_the_value_from_before_an_unordered_export() {
    let first_read = |seed| {
        let (x, turns, mut seen) = (Shared::named("x", 0), Turns::default(), 0);
        let report = Config::new().cache(Cache::Random).seed(seed).check(|| {
            par(|p| {
                p.fork(|| {
                    turns.take(0, || {
                        x.set(1);
                        export();
                    });
                });
                seen = turns.take(1, || x.get());
            });
        });
        assert_eq!(racy(&report), ["x"]);
        seen
    };
    assert_eq!(BTreeSet::from_iter((0..16).map(first_read)), BTreeSet::from([0, 1]));
}

#[test]
fn a_random_copy_may_move_on_to_a_value_that_is_not_the_last() {
    let two_reads = |seed| {
        let (x, turns, mut seen) = (Shared::named("x", 0), Turns::default(), [0; 2]);
        let report = Config::new().cache(Cache::Random).seed(seed).check(|| {
            x.get();
            par(|p| {
                p.fork(|| {
                    turns.take(0, || (1..=2).for_each(|value| (x.set(value), export()).0));
                });
                seen = turns.take(1, || [x.get(), x.get()]);
            });
        });
        let lag = format!("version {}, when the master copy was at version 2", seen[0]);
        assert_eq!(report.findings()[0].to_string().contains(&lag), seen[0] < 2, "{report}");
        seen
    };
    let expected = [[0, 0], [0, 1], [0, 2], [1, 1], [1, 2], [2, 2]];
    assert_eq!(BTreeSet::from_iter((0..100).map(two_reads)), BTreeSet::from(expected));
}
