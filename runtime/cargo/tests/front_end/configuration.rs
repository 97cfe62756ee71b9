//! The user's profiles, flags and tools.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::{Project, RACY_AND_CLEAN};

fn racy_program(name: &str, manifest: &str, first: &str) -> Project {
    Project::new(name, manifest)
        .file("src/main.rs", &format!("fn main() {{ {first}; racy() }}{RACY_AND_CLEAN}"))
}

/// A script that notes its arguments in a file beside it, and then runs `command` on them.
fn with_spy(project: Project, name: &str, command: &str) -> Project {
    let project = project
        .file(name, &format!("#!/bin/sh\necho \"$@\" >>\"$0.log\"\nexec {command} \"$@\"\n"));
    fs::set_permissions(project.folder.join(name), Permissions::from_mode(0o755)).unwrap();
    _ = fs::remove_file(project.folder.join(format!("{name}.log")));
    project
}

#[test]
fn a_profile_for_shipping_is_checked_with_source_lines() {
    let profile =
        "[profile.release]\nlto = \"fat\"\npanic = \"abort\"\nstrip = true\ndebug = false";
    let project = racy_program("shipping", profile, r#"assert!(cfg!(panic = "abort"))"#);
    project
        .workmem("run --release")
        .run()
        .exits_with(66)
        .says("`shipping::COUNT`")
        .says("src/main.rs:7");
}

#[test]
fn the_users_flags_and_tools_are_used() {
    let config = r#"
        build = { rustflags = ["--cfg", "from_config", "-Clink-arg=-s"], rustc-wrapper = "./wrapper" }
        target.x86_64-unknown-linux-gnu = { linker = "./linker", runner = "./runner" }
    "#;
    let first = r#"println!("{} {}", cfg!(from_config), cfg!(from_variable))"#;
    let project = racy_program("tools", "[lints.rust]\nunexpected_cfgs = \"allow\"", first);
    let project = project.file(".cargo/config.toml", config);
    let project =
        with_spy(with_spy(with_spy(project, "wrapper", ""), "linker", "cc"), "runner", "");
    _ = fs::remove_dir_all(project.folder.join("built"));

    project
        .workmem("run --target-dir built")
        .run()
        .exits_with(66)
        .says("true false")
        .says("src/main.rs:7");
    let log = |name: &str| fs::read_to_string(project.folder.join(name)).unwrap();
    assert!(log("wrapper.log").contains("--crate-name tools"));
    assert!(log("linker.log").contains("/deps/tools-"));
    assert!(log("runner.log").contains("built/workmem/"));

    let output =
        project.workmem("run --target-dir built").env("RUSTFLAGS", "--cfg from_variable").run();
    output.exits_with(66).says("false true");
}

#[test]
fn tests_are_told_apart_under_gnu_ld() {
    let tests = "#[test] fn races() { racy() } #[test] fn passes() { clean() }";
    let project =
        Project::new("gnu_ld", "").file("src/lib.rs", &format!("{tests}{RACY_AND_CLEAN}"));
    let output = project.workmem("test --lib").env("RUSTFLAGS", "-Clink-arg=-fuse-ld=bfd").run();
    output.exits_with(101).fails_exactly(&["races"]).never_says("unchecked");
}

#[test]
fn the_ordinary_build_stays_fresh_and_so_does_ours() {
    let project = racy_program("fresh", "", "()");
    let target = project.folder.join("target");
    let build = || {
        let mut cargo = Command::new("cargo");
        cargo.args(["build", "--target=x86_64-unknown-linux-gnu"]).current_dir(&project.folder);
        String::from_utf8(cargo.env("CARGO_TARGET_DIR", &target).output().unwrap().stderr).unwrap()
    };
    let check = || project.workmem("run --offline").env("CARGO_TARGET_DIR", &target).run();
    build();
    check().exits_with(66);
    let log = build();
    assert!(log.contains("Finished") && !log.contains("Compiling"), "{log}");
    check().exits_with(66).never_says("Compiling").never_says("Preparing");
}

#[test]
fn a_report_file_is_named_from_where_the_command_was_typed() {
    let project = Project::new("reporter", "[workspace]\nmembers = [\"inner\"]")
        .file("src/lib.rs", "")
        .file("inner/Cargo.toml", "[package]\nname = \"inner\"\nedition = \"2024\"\n")
        .file("inner/src/lib.rs", &format!("#[test] fn races() {{ racy() }}{RACY_AND_CLEAN}"));
    let report = project.folder.join("races.jsonl");
    _ = fs::remove_file(&report);
    project
        .workmem("test -p inner --lib")
        .env("WORKMEM_REPORT", "races.jsonl")
        .run()
        .exits_with(101);
    assert!(fs::read_to_string(report).unwrap().contains("data-race"));
}
