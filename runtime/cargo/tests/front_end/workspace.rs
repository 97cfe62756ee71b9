//! Every kind of target, in one workspace.

use std::sync::LazyLock;

use crate::support::{Project, RACY_AND_CLEAN};

const MANIFEST: &str = r#"
[lib]
crate-type = ["rlib", "cdylib"]

[[test]]
name = "own_main"
harness = false

[dependencies]
answer = { path = "answer" }

[workspace]
members = ["answer"]
"#;

const BUILD_SCRIPT: &str = r#"
use std::process::Command;
fn main() {
    assert!( std::env::var_os("CARGO_CFG_WORKMEM").is_some());
    let out = std::env::var("OUT_DIR").unwrap();
    let run = |command: &mut Command| assert!(command.current_dir(&out).status().unwrap().success());
    run(Command::new("cc").args(["-c", "-fPIC", concat!(env!("CARGO_MANIFEST_DIR"), "/twice.c")]));
    run(Command::new("ar").args(["rcs", "libtwice.a", "twice.o"]));
    println!("cargo::rustc-link-search={out}\ncargo::rustc-link-lib=static=twice");
    println!("cargo::rerun-if-changed=twice.c");
}
"#;

const LIBRARY: &str = r#"
unsafe extern "C" {
    safe fn twice(number: i32) -> i32;
    safe fn never_linked();
}

/// ```
/// assert_eq!(kinds::doubled(), 84);
/// ```
#[unsafe(no_mangle)]
pub extern "C" fn doubled() -> i32 {
    twice(answer::answer!())
}

/// ```
/// kinds::racy();
/// ```
pub fn racy_example() {}

/// ```should_panic
/// kinds::racy();
/// ```
pub fn disguised_example() {}

pub fn never_called() {
    never_linked()
}
"#;

const MACRO: &str = r#"
#[proc_macro]
pub fn answer(_: proc_macro::TokenStream) -> proc_macro::TokenStream {
    "42".parse().unwrap()
}
#[test]
fn in_the_macro() {}
"#;

const BINARY: &str = r#"
fn main() {
    let words: Vec<_> = std::env::args().skip(1).collect();
    println!("{words:?}");
    if words.iter().any(|word| word == "racy") { kinds::racy() }
    if words.iter().any(|word| word == "abort") { std::process::abort() }
    std::process::exit(7);
}
"#;

const CHILDREN: &str = r#"
fn start(word: &str) {
    std::process::Command::new(env!("CARGO_BIN_EXE_kinds")).arg(word).env_clear().output().unwrap();
}
#[test] fn clean_child() { start("clean") }
#[test] fn racy_child() { start("racy") }
"#;

const LOADER: &str = r#"
use std::ffi::{CString, c_char};
unsafe extern "C" {
    fn dlopen(path: *const c_char, flags: i32) -> usize;
    fn dlsym(library: usize, name: *const c_char) -> Option<extern "C" fn() -> i32>;
}
#[test]
fn loads() {
    let path = std::env::current_exe().unwrap().with_file_name("libkinds.so");
    let library = unsafe { dlopen(CString::new(path.to_str().unwrap()).unwrap().as_ptr(), 2) };
    assert_ne!(library, 0);
    assert_eq!(unsafe { dlsym(library, c"doubled".as_ptr()) }.unwrap()(), 84);
}
"#;

static PROJECT: LazyLock<Project> = LazyLock::new(|| {
    Project::new("kinds", MANIFEST)
        .file("build.rs", BUILD_SCRIPT)
        .file("twice.c", "int twice(int number) { return 2 * number; }\n")
        .file("src/lib.rs", &format!("{LIBRARY}{RACY_AND_CLEAN}"))
        .file("src/main.rs", BINARY)
        .file("tests/children.rs", CHILDREN)
        .file("tests/loader.rs", LOADER)
        .file("tests/own_main.rs", "fn main() { kinds::racy() }")
        .file(
            "answer/Cargo.toml",
            "[package]\nname = \"answer\"\nedition = \"2024\"\n[lib]\nproc-macro = true\n",
        )
        .file("answer/src/lib.rs", MACRO)
});

#[test]
fn run_exits_with_66_after_a_finding_and_otherwise_as_the_program_does() {
    PROJECT.workmem("run -- racy").run().exits_with(66).says("error: data race");
    PROJECT
        .workmem("run -p kinds clean --target other")
        .run()
        .exits_with(7)
        .says(r#"["clean", "--target", "other"]"#);
    assert_eq!(PROJECT.workmem("run abort").run().code, None);
}

#[test]
fn a_finding_in_a_child_process_fails_its_test_though_that_hides_it() {
    let output = PROJECT.workmem("test --test children").run();
    output.exits_with(101).fails_exactly(&["racy_child"]).says("1 passed; 1 failed");
    assert_eq!(output.count("error: data race on `kinds::COUNT`"), 1, "{output}");
}

#[test]
fn a_test_with_its_own_main_runs_whole() {
    PROJECT.workmem("test --test own_main").run().exits_with(66).says("own_main: 1 data race");
}

#[test]
fn a_shared_library_can_be_loaded() {
    PROJECT.workmem("test --test loader").run().exits_with(0).says("test loads ... ok");
}

#[test]
fn doctests_are_checked() {
    let output = PROJECT.workmem("test --doc -- --skip disguised").run();
    output.exits_with(101).says("1 passed; 1 failed").says("error: data race");
    assert!(output.tests_that("FAILED")[0].contains("racy_example"), "{output}");
}

#[test]
fn a_finding_does_not_pass_for_a_doctests_panic() {
    PROJECT
        .workmem("test --doc disguised")
        .run()
        .exits_with(101)
        .says("error: data race")
        .says("workmem found 1 data race");
}

#[test]
fn the_tests_of_a_procedural_macro_say_that_they_are_unchecked() {
    let output = PROJECT.workmem("test -p answer --lib").run();
    output.exits_with(0).says("test in_the_macro ... ok").says("runs unchecked");
}
