//! What reports on instrumented code say, for the buggy programs in `program.rs`.

#[path = "../support/mod.rs"]
mod support;

use std::fs;

use serde_json::Value;
use support::{Invocation, Project, scratch};

const PROGRAM: &str = include_str!("program.rs");
const COUNTER: &str = "
static mut COUNT: u32 = 0;
pub fn bump() {
    unsafe { (&raw mut COUNT).write_volatile(1) };
}
";

/// A program, its diagnosis, and labels that it must have, each with some text of its line.
type Case = (&'static str, &'static str, &'static [(&'static str, &'static str)]);

const RACES: &[Case] = &[
    ("nothing_between", "never-exported", &[("`early` writes it here", "DATA = ")]),
    ("heap_element", "never-exported", &[("`main` reads it here", "cells[3].get()")]),
    ("freed_too_soon", "never-exported", &[("`main` frees it here", "Box::from_raw")]),
    ("relaxed_load", "relaxed", &[("is `Relaxed`, and needs `Acquire`", "ready.load")]),
    ("double_checked", "relaxed", &[("needs `Acquire`", "made.load")]),
    ("weak_unlock", "relaxed", &[("is `Relaxed`, and needs `Release`", "store(false")]),
    ("different_locks", "different-locks", &[("different_locks::LEFT`", "LEFT.lock()")]),
    ("guard_dropped_at_once", "one-lock", &[("let go before its access", "drop(lock.lock())")]),
    ("own_lock_on_one_side", "one-lock", &[("`early` takes it here", "spin.lock()")]),
    ("write_under_a_read_lock", "read-locks", &[("for reading here", "lock.read()")]),
    ("sent_too_early", "exported-too-early", &[("before it (send)", "sender.send")]),
    ("after_the_barrier", "exported-too-early", &[("before it (arrival)", "barrier.wait")]),
    ("written_after_the_spawn", "exported-too-early", &[("did before it", "thread::spawn")]),
    ("never_received", "never-imported", &[("releases to the channel", "sender.send")]),
    ("not_joined", "not-joined", &[]),
    ("inside_a_dependency", "never-exported", &[("got there from this call", "counter::bump")]),
];

/// Each test has a project of its own, named `name`.
fn program(name: &str) -> Project {
    // Outside the workspace, and so a dependency.
    let counter = Project::new(&format!("{name}_counter"), "").file("src/lib.rs", COUNTER);
    let source = format!("package = \"{name}_counter\", path = {:?}", counter.folder);
    Project::new(name, &format!("[dependencies]\ncounter = {{ {source} }}"))
        .file("src/main.rs", PROGRAM)
}

/// The one finding of a run, as its report file has it.
#[track_caller]
fn finding(name: &str, run: Invocation) -> Value {
    let path = scratch().join(format!("{name}.jsonl"));
    _ = fs::remove_file(&path);
    let output = run.env("WORKMEM_REPORT", &path).run();
    output.exits_with(66).never_says("workmem::sync").never_says("export()");
    let file = fs::read_to_string(path).unwrap();
    assert_eq!(file.lines().count(), 1, "{output}");
    serde_json::from_str(&file).unwrap()
}

/// Asserts that `label` stands under a line that has `source`.
#[track_caller]
fn assert_marks(finding: &Value, (label, source): (&str, &str)) {
    let text = finding["text"].as_str().unwrap();
    let mut pairs = text.lines().zip(text.lines().skip(1));
    let is_marked = pairs.any(|(line, mark)| line.contains(source) && mark.contains(label));
    assert!(is_marked, "expected {label:?} under {source:?} in\n{text}");
}

#[test]
fn each_race_has_its_diagnosis_at_the_users_lines() {
    let project = program("diagnoses");
    for profile in ["dev", "release"] {
        for (case, diagnosis, marks) in RACES {
            let run = project.workmem(&format!("run --profile {profile} -- {case}"));
            let race = finding("diagnoses", run);
            assert_eq!(race["diagnosis"], *diagnosis, "{}", race["text"].as_str().unwrap());
            marks.iter().for_each(|mark| assert_marks(&race, *mark));
        }
    }
}

#[test]
fn a_shared_cell_is_named_as_the_cause() {
    let project = program("cells");
    let help = |case| finding("cells", project.workmem("run --").arg(case))["help"].to_string();
    assert!(
        help("heap_element").contains("a `Cell` is for one thread"),
        "{}",
        help("heap_element")
    );
    assert!(!help("nothing_between").contains("`Cell`"));
}

/// `INSTA_UPDATE=always` rewrites it.
#[test]
fn the_readme_shows_the_examples_report() {
    let example = Project::fixture("../../../examples/racy_counter");
    let race = finding("readme", example.workmem("run"));
    let text = race["text"].as_str().unwrap();
    let text = text.split("\n   = note: stack of").next().unwrap();

    let path = example.folder.join("../../README.md");
    let readme = fs::read_to_string(&path).unwrap();
    let (before, rest) = readme.split_once("<!-- report:begin -->").unwrap();
    let (_, after) = rest.split_once("<!-- report:end -->").unwrap();
    let current =
        format!("{before}<!-- report:begin -->\n```text\n{text}\n```\n<!-- report:end -->{after}");
    if std::env::var_os("INSTA_UPDATE").is_some_and(|update| update == "always") {
        fs::write(path, current).unwrap();
    } else {
        assert!(readme == current, "run this test with INSTA_UPDATE=always to show:\n{text}");
    }
}

#[test]
fn memory_is_named_and_suppressed_by_name_function_or_file() {
    let project = program("names");
    let run = |case: &str| project.workmem(&format!("run -- {case}"));
    let race = |case| finding("names", run(case));
    assert_eq!(race("on_the_stack")["variable"], "stack of main");
    let element = race("heap_element");
    assert!(element["memory"]["offset"] == 12 && element["memory"]["region_size"] == 40);
    let access = &race("inside_a_dependency")["second"];
    assert!(access["file"].as_str().unwrap().ends_with("counter/src/lib.rs"), "{access}");
    assert_eq!(access["called_from"]["file"], "src/main.rs");

    let rules = scratch().join("names.supp");
    let with = |rule: &str, case| {
        fs::write(&rules, rule).unwrap();
        run(case).env("WORKMEM_SUPPRESS", &rules)
    };
    for rule in ["race:^names::DATA$", "race:^names::write$", "race:*/src/main.rs"] {
        with(rule, "nothing_between").run().exits_with(0).says("suppressed 1 known race");
    }
    let left = finding("names", with("race:ROUGH", "two_statics"));
    assert_eq!(left["variable"], "names::two_statics::EXACT");
}

#[test]
fn a_deadlock_says_who_waits_for_what_and_who_holds_it() {
    let project = program("deadlocks");
    let deadlock = |case: &str| finding("deadlocks", project.workmem(&format!("run -- {case}")));
    let help = |finding: &Value| finding["help"][0].as_str().unwrap().to_owned();

    let opposite = deadlock("opposite_orders");
    assert_marks(&opposite, ("`thread-1` has held it since here", "left.lock()"));
    assert_marks(&opposite, ("`main` has held it since here", "right.lock()"));
    assert!(help(&opposite).contains("in the same order"));

    let joined = deadlock("join_under_a_lock");
    assert_marks(&joined, ("`main` has held it since here", "LOCK.read()"));
    assert!(help(&joined).contains("release the lock before waiting for a thread"));

    let lost = deadlock("lost_notification");
    let waits = lost["waits"].as_array().unwrap();
    let wants: Vec<_> = waits.iter().map(|wait| wait["wants"].as_str().unwrap()).collect();
    for (wants, word) in wants.iter().zip(["scope", "Condvar", "receive", "unparked"]) {
        assert!(wants.contains(word), "{wants}");
    }
    assert!(waits.len() == 4 && waits[1]["stack"].to_string().contains("lost_notification"));
}

#[test]
fn a_read_that_races_on_purpose_is_counted_and_can_be_shown() {
    let main = "fn main() {
        let cell = crossbeam_utils::atomic::AtomicCell::new([0_u64; 4]);
        let has_read = std::sync::atomic::AtomicBool::new(false);
        let relaxed = std::sync::atomic::Ordering::Relaxed;
        std::thread::scope(|scope| {
            // Dropping the handle of a thread that has ended would order the two.
            let _reader = scope.spawn(|| (std::hint::black_box(cell.load()), has_read.store(true, relaxed)));
            while !has_read.load(relaxed) {}
            cell.store([1; 4]);
        });
    }";
    let project = Project::new("benign", "[dependencies]\ncrossbeam-utils = \"0.8\"");
    let project = project.file("src/main.rs", main).with_locked_versions();
    project.workmem("run").run().exits_with(0).says("the built-in rule for the optimistic read");
    let race = finding("benign", project.workmem("run").env("WORKMEM_BENIGN_RACES", "report"));
    assert!(race["first"]["file"].as_str().unwrap().ends_with("atomic_cell.rs"), "{race}");
}
