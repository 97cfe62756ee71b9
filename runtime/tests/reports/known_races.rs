//! The marker in source, and `WORKMEM_SUPPRESS`. The detector's tests have the file's syntax.

use std::fs;

use workmem::{check, known_race};

use crate::child::child;
use crate::support::{assert_says, race_on, variables};

#[test]
fn a_marker_covers_one_whole_name_in_one_run() {
    let report = check(|| {
        known_race("hits", "a rough count will do");
        ["hits", "hits_total"].into_iter().for_each(race_on);
    });
    assert_eq!(variables(&report), ["hits_total"]);
    let note = "suppressed 1 known race by the marker for `hits` at runtime/tests/reports/known_races.rs:13:9: a rough count will do";
    assert_says(&report.to_string(), &[note]);
    assert_eq!(variables(&check(|| race_on("hits"))), ["hits"]);
}

#[workmem::test]
fn a_known_race_fails_no_test_and_its_loop_ends() {
    known_race("done", "to be mended");
    let done = workmem::Shared::named("done", false);
    crate::support::in_turn(|| done.set(true), || while !done.get() {});
}

#[test]
#[should_panic(expected = "the known race on \"hits\" needs a reason")]
fn a_marker_needs_a_reason() {
    known_race("hits", " ");
}

#[test]
fn a_file_matches_names_and_paths_and_the_summary_counts() {
    let program = child(|| {
        let report =
            check(|| ["cache_hits", "cache_misses", "total"].into_iter().for_each(race_on));
        eprintln!("left: {:?}", variables(&report));
    });
    let folder = tempfile::tempdir().unwrap();
    let with = |rules: &str| {
        let path = folder.path().join("races.supp");
        fs::write(&path, rules).unwrap();
        program().env("WORKMEM_SUPPRESS", path).succeeds()
    };
    let by_name = with("# counters\nrace:cache_\n");
    assert_says(
        &by_name,
        &["left: [\"total\"]", "suppressed 2 known races by `race:cache_`, line 2"],
    );
    assert!(!by_name.contains("data race on `cache"), "{by_name}");
    assert_says(&with("race:reports/*.rs"), &["left: []", "suppressed 3 known races"]);
    assert!(!with("race:elsewhere").contains("suppressed"));
}

#[test]
fn a_bad_file_stops_the_run_before_it_starts() {
    let program = child(|| _ = check(|| eprintln!("the body ran")));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("races.supp");
    let refusal = || {
        let outcome = program().env("WORKMEM_SUPPRESS", &path).run();
        assert!(outcome.code == Some(101) && !outcome.stderr.contains("the body ran"));
        outcome.stderr
    };
    assert_says(&refusal(), &["WORKMEM_SUPPRESS is", "races.supp", "os error 2"]);
    fs::write(&path, "race:a\n\nrcae:b\n").unwrap();
    assert_says(&refusal(), &["line 3: expected `race:pattern`", "rcae:b"]);
    fs::File::create(&path).unwrap().set_len(1 << 32).unwrap();
    assert_says(&refusal(), &["too large: the limit is 1 MiB"]);
}

mod tally {
    pub fn bump(variable: &workmem::Shared<u8>) {
        variable.set(1);
    }

    pub fn peek(variable: &workmem::Shared<u8>) -> u8 {
        variable.get()
    }
}

#[inline(never)]
fn roughly(variable: &workmem::Shared<u8>) -> u8 {
    std::hint::black_box(tally::peek(variable))
}

#[test]
fn a_file_matches_the_function_of_either_access_and_the_later_ones_callers() {
    let program = child(|| {
        let report = check(|| {
            for read in [roughly, tally::peek] {
                let variable = workmem::Shared::named("n", 0);
                crate::support::in_turn(|| tally::bump(&variable), || read(&variable));
            }
        });
        eprintln!("left: {:?}", report.races().map(|race| race.count()).collect::<Vec<_>>());
    });
    let folder = tempfile::tempdir().unwrap();
    let with = |rules: &str| {
        let path = folder.path().join("races.supp");
        fs::write(&path, rules).unwrap();
        program().env("WORKMEM_SUPPRESS", path).succeeds()
    };
    for rule in ["race:bump", "race:^reports::known_races::tally::bump$", "race:tally::peek"] {
        assert_says(&with(rule), &["left: []", "suppressed 1 known race"]);
    }
    // The same two lines race again with another caller, and that is reported.
    assert_says(&with("race:roughly"), &["left: [1]", "suppressed 1 known race"]);
    assert_says(&with("mutex:bump"), &["left: [2]", "skipped line 1 (`mutex:`)"]);
}
