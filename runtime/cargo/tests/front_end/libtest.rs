//! A process for each test looks like libtest's one.

use std::sync::LazyLock;

use crate::support::{Project, RACY_AND_CLEAN};

const TESTS: &str = r#"
#[test] fn is_clean() { println!("from the clean test"); clean() }
#[test] fn is_racy() { println!("from the racy test"); racy() }
#[test] fn fails_anyway() { panic!("on its own") }
#[test] #[should_panic] fn panics_cleanly() { panic!() }
#[test] #[should_panic] fn panics_after_a_race() { racy(); panic!() }
#[test] #[ignore = "too slow"] fn is_ignored() {}
#[test] fn aborts() { std::process::abort() }
#[test] fn knows_that_it_is_checked() { assert!(cfg!(workmem)) }

#[test]
fn has_the_users_environment() {
    assert_eq!(std::env::var_os("RUSTC_WRAPPER"), None);
}

#[test]
fn recurses_as_deep_as_it_can_unchecked() {
    fn depth(n: u32) -> u32 {
        let words = std::hint::black_box([n; 4]);
        if n == 0 { 0 } else { depth(words.iter().map(|n| n - 1).next().unwrap()) + 1 }
    }
    assert_eq!(depth(10_000), 10_000);
}
"#;

static PROJECT: LazyLock<Project> = LazyLock::new(|| {
    Project::new("libtest", "")
        .file("src/main.rs", &format!("{RACY_AND_CLEAN}{TESTS}fn main() {{}}"))
});

#[test]
fn exactly_the_tests_with_a_finding_fail_beside_those_that_fail_anyway() {
    let output = PROJECT.workmem("test").run();
    output.exits_with(101).fails_exactly(&[
        "aborts",
        "fails_anyway",
        "is_racy",
        "panics_after_a_race",
    ]);
    output.says("test result: FAILED. 5 passed; 4 failed; 1 ignored; 0 measured; 0 filtered out;");
    output
        .says("test panics_cleanly - should panic ... ok")
        .says("test is_ignored ... ignored, too slow");
    output.says("---- is_racy stdout ----\nfrom the racy test\nworkmem found 1 data race");
    output.says("on its own").says("SIGABRT").never_says("from the clean test");
    output.says("workmem found 2 data races").never_says("unexpected `cfg`");
    assert_eq!(
        (output.count("error: data race"), output.count("test result:")),
        (2, 1),
        "{output}"
    );
}

#[test]
fn filters_pick_tests_as_in_libtest() {
    let picked = |arguments: &str| {
        let output = PROJECT.workmem(&format!("test {arguments}")).run();
        output.exits_with(0).tests_that("ok").join(" ")
    };
    assert_eq!(picked("clean"), "is_clean panics_cleanly");
    assert_eq!(picked("-- clean --skip panics"), "is_clean");
    assert_eq!(picked("-- --exact is_clean cleanly --test-threads 1"), "is_clean");
    assert_eq!(picked("-- --ignored"), "is_ignored");
    PROJECT
        .workmem("test absent")
        .run()
        .exits_with(0)
        .says("0 passed; 0 failed; 0 ignored; 0 measured; 10 filtered out");
}

#[test]
fn output_is_shown_on_request() {
    let output = PROJECT.workmem("test is_clean -- --nocapture").run();
    output.says("running 1 test\nfrom the clean test\ntest is_clean ... ok\n\ntest result: ok.");
    let output = PROJECT.workmem("test is_clean -- --show-output").run();
    output.says("successes:\n\n---- is_clean stdout ----\nfrom the clean test\n\n\nsuccesses:\n    is_clean\n");
}

#[test]
fn a_quiet_run_prints_a_mark_for_each_test() {
    let output = PROJECT.workmem("test -q clean").run();
    assert!(
        output.stdout.starts_with("\nrunning 2 tests\n..\ntest result: ok. 2 passed;"),
        "{output}"
    );
    assert_eq!(output.stderr, "");
}

#[test]
fn libtest_answers_for_its_other_options() {
    PROJECT.workmem("test -- --list").run().exits_with(0).says("is_racy: test");
    PROJECT.workmem("test -- --bogus").run().exits_with(101).says("Unrecognized option: 'bogus'");
    PROJECT.workmem("test --no-run").run().exits_with(0).never_says("running");
}

#[test]
fn nextest_fails_the_same_tests() {
    if !std::process::Command::new("cargo")
        .args(["nextest", "--version"])
        .output()
        .unwrap()
        .status
        .success()
    {
        return eprintln!("skipped: nextest is not installed");
    }
    let output = PROJECT.workmem("nextest run --no-fail-fast").run();
    output.exits_with(100).says("9 tests run: 5 passed, 4 failed, 1 skipped");
    output.says("libtest is_racy: 1 data race").says("libtest panics_after_a_race: 1 data race");
}
