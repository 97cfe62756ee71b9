//! The verdicts of live runs on plain memory. The programs are in `project`.

#[path = "../support/mod.rs"]
mod support;

mod failures;

use std::collections::BTreeSet;
use std::fmt::Write;

use failures::failure_of;
use support::{Output, Project};

fn project() -> Project {
    Project::fixture("verdicts/project")
}

/// Every test named `racy` must fail by a race in the project's own source, and no other may fail.
fn check_pairs(profile: &str) {
    let output = project()
        .workmem(&format!("test {profile} --no-fail-fast --test pairs --test allocator"))
        .run();
    let (passed, failed) = (output.tests_that("ok"), output.tests_that("FAILED"));
    assert!(passed.len() == failed.len() && passed.len() > 60, "{output}");
    assert!(passed.iter().all(|name| name.ends_with("::clean")), "{output}");
    for name in failed {
        assert!(
            name.ends_with("::racy") && failure_of(&output, name).contains("data race"),
            "{name}\n{output}"
        );
    }
    let places =
        output.stderr.split("error: data race").skip(1).filter_map(|report| report.lines().nth(1));
    assert!(
        places.clone().all(|place| place.contains("--> tests/") || place.contains("--> src/")),
        "{output}"
    );
    output.never_says("panicked");
    for memory in [
        "on `pairs::bytes::a_static::run::COUNT`",
        "on a heap block of 100 bytes",
        "on the stack of `primitives::a_mutex::racy`",
        "is `Relaxed`, and needs `Acquire`",
    ] {
        output.says(memory);
    }
}

#[test]
fn each_pair_gets_both_verdicts_unoptimized() {
    check_pairs("");
}

#[test]
fn each_pair_gets_both_verdicts_optimized() {
    check_pairs("--release");
}

#[test]
fn a_test_that_is_stuck_for_good_fails_with_its_stacks() {
    let output = project().workmem("test --test stuck").run();
    let stuck = [
        "stuck_after_a_lost_notification",
        "stuck_on_its_own_pipe",
        "stuck_on_locks_in_opposite_orders",
    ];
    output.fails_exactly(&stuck);
    assert_eq!(output.count("error: deadlock"), stuck.len(), "{output}");
    output.says("to be notified").says("to use a pipe").says("to lock a Mutex");
    stuck.iter().for_each(|name| _ = output.says(&format!("stack of `{name}`")));
}

#[test]
fn memory_stays_flat() {
    let output = project().workmem("test --release --test scale").run();
    assert_eq!(output.exits_with(0).tests_that("ok").len(), 5);
}

/// Line `n + 1` is an accessor of its own for place `n`, since a report stands for a pair of lines.
fn oracle_source(places: usize) -> String {
    let mut source = String::new();
    for place in 0..places {
        _ = writeln!(
            source,
            "unsafe fn at{place}(p: *mut u8, len: usize, kind: Kind) {{ unsafe {{ match (kind, len) {{ \
             (Kind::AtomicRead, _) => _ = AtomicU8::from_ptr(p).load(Relaxed), \
             (Kind::AtomicWrite, _) => AtomicU8::from_ptr(p).store(1, Relaxed), \
             (Kind::Read, 4) => _ = black_box(*p.cast::<Packed<u32>>()), \
             (Kind::Write, 8) => *p.cast::<Packed<u64>>() = Packed(1), \
             (Kind::Read, _) => p.copy_to(black_box([0; 16].as_mut_ptr()), len), \
             (Kind::Write, _) => p.write_bytes(1, len) }} }} }}"
        );
    }
    let accessors: Vec<_> = (0..places).map(|place| format!("at{place}")).collect();
    source
        + &format!(
            "use std::{{hint::black_box, sync::atomic::{{AtomicU8, Ordering::Relaxed}}}};
            use verdicts::oracle::{{Kind, run}};
            #[derive(Clone, Copy)] #[repr(C, packed)] struct Packed<T>(T);
            fn main() {{ run(std::env::args().nth(1).unwrap().parse().unwrap(), &[{}]) }}",
            accessors.join(", ")
        )
}

/// `ORACLE_SEEDS=0..50` runs more.
#[test]
fn random_programs_race_exactly_where_the_model_says() {
    const PLACES: usize = 300;
    let manifest = format!("[dependencies]\nverdicts = {{ path = {:?} }}", project().folder);
    let oracle = Project::new("oracle", &manifest)
        .file("src/main.rs", &oracle_source(PLACES))
        .with_locked_versions();
    let seeds = std::env::var("ORACLE_SEEDS").unwrap_or("0..3".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let output = oracle.workmem(&format!("run -- {seed}")).run();
        let numbers = |text: &str, before: &str| -> BTreeSet<usize> {
            let after = text.lines().filter_map(|line| line.trim_start().strip_prefix(before));
            after.map(|rest| rest.split(':').next().unwrap().parse().unwrap()).collect()
        };
        let Output { stdout, stderr, .. } = output.exits_with(66);
        let headlines: Vec<_> = stderr
            .split("error: data race")
            .skip(1)
            .filter_map(|report| report.lines().nth(1))
            .collect();
        let expected: BTreeSet<usize> =
            numbers(stdout, "races ").iter().map(|place| place + 1).collect();
        assert_eq!(numbers(&headlines.join("\n"), "--> src/main.rs:"), expected, "seed {seed}");
        assert!(
            (PLACES / 8..PLACES * 7 / 8).contains(&expected.len()),
            "{} places race",
            expected.len()
        );
    }
}
