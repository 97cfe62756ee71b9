//! What cannot be checked is refused, with the reason and the way out.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Output, Project};

fn project(name: &str) -> Project {
    Project::new(name, "").file("src/main.rs", "fn main() {}")
}

/// Runs with a rustc that describes itself as this one does, after `edit`, a script for sed.
fn with_other_rustc(name: &str, edit: &str) -> Output {
    let project = project(name).file("rustc", &format!("#!/bin/sh\nrustc \"$@\" | sed '{edit}'\n"));
    let rustc = project.folder.join("rustc");
    fs::set_permissions(&rustc, Permissions::from_mode(0o755)).unwrap();
    project.workmem("setup").env("RUSTC", rustc).run()
}

#[test]
fn another_target() {
    let project = project("other-target");
    let refusal = "cannot check programs for `aarch64-apple-darwin`. It supports only `x86_64-unknown-linux-gnu`";
    project.workmem("test --target aarch64-apple-darwin").run().exits_with(101).says(refusal);
    project
        .workmem("run")
        .env("CARGO_BUILD_TARGET", "aarch64-apple-darwin")
        .run()
        .exits_with(101)
        .says(refusal);
}

#[test]
fn a_toolchain_that_does_not_fit() {
    with_other_rustc("old-rust", "s/^release: .*/release: 1.70.0/")
        .exits_with(101)
        .says("needs Rust 1.89 or later");
    with_other_rustc("odd-llvm", "s/^LLVM version: .*/LLVM version: 99.1.0/")
        .exits_with(101)
        .says("needs this toolchain's LLVM 99 as a shared library. Use a toolchain from rustup");
}

#[test]
fn flags_that_would_hide_accesses() {
    let project = project("blinding");
    let with = |flags| project.workmem("run --target-dir built").env("RUSTFLAGS", flags).run();
    with("-Ctarget-feature=+crt-static").exits_with(101).says("Take `+crt-static` out");
    with("-Cprefer-dynamic").exits_with(101).says("links std dynamically");
    let output = project.workmem("run --config build.rustc-wrapper='env'").run();
    output.exits_with(101).says("`rustc-wrapper` that is set by `--config`");
}

#[test]
fn a_mistaken_command_line() {
    let project = project("mistakes");
    for (arguments, error) in [
        ("tset", "there is no command `tset`"),
        ("nextest list", "only `cargo workmem nextest run`"),
        ("test --target", "`--target` needs a value"),
        ("explore --strategy best", "`--strategy` takes random, pct or exhaustive, not `best`"),
        ("explore --schedules=0", "`--schedules` takes a whole number above 0"),
        ("explore --partition 3/2", "`--partition` takes I/N"),
        ("test --manifest-path absent/Cargo.toml", "absent/Cargo.toml` does not exist"),
    ] {
        project.workmem(arguments).run().exits_with(101).says(error);
    }
}
