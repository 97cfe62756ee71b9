//! Builds the workloads in each way, and runs them.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{self, SCRATCH, output_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Build {
    Optimized,
    /// As `cargo test` builds. The workloads run for a tenth as long.
    Unoptimized,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Native,
    Sanitizer,
    Workmem,
}

/// One build of the workloads.
pub struct Subject {
    pub title: &'static str,
    pub role: Role,
    program: PathBuf,
    build: Build,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub nanoseconds: f64,
    pub peak_mib: f64,
    pub checksum: u64,
}

/// Leaves ThreadSanitizer out where it cannot be built.
pub fn build_all(build: Build) -> Result<Vec<Subject>, String> {
    let subject = |title, role, program| Subject { title, role, program, build };
    let mut subjects = vec![subject("native", Role::Native, on_pthreads(build, false)?)];
    match on_pthreads(build, true) {
        Ok(program) => subjects.push(subject("TSan", Role::Sanitizer, program)),
        Err(error) => eprintln!("ThreadSanitizer is left out, since {error}"),
    }
    let profile = if build == Build::Optimized { "release" } else { "dev" };
    let mut ours = vec![
        ("plain", checked("on-pthreads", profile)?),
        ("library", unchecked("on-workmem", profile)?),
    ];
    if build == Build::Unoptimized {
        ours.push(("tuned", unchecked("on-workmem", "tuned")?));
        ours.push(("hosted", checked("on-workmem", profile)?));
    }
    subjects.extend(ours.into_iter().map(|(title, path)| subject(title, Role::Workmem, path)));
    Ok(subjects)
}

fn on_pthreads(build: Build, sanitized: bool) -> Result<PathBuf, String> {
    let suffix = if sanitized { "tsan" } else { "native" };
    let program = Path::new(SCRATCH).join(format!("{build:?}-{suffix}"));
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--edition=2024", "benches/workloads/src/on_pthreads.rs", "-o"]).arg(&program);
    if build == Build::Optimized {
        rustc.arg("-Copt-level=3");
    }
    if sanitized {
        rustc.env("RUSTC_BOOTSTRAP", "1");
        rustc.args(["-Zsanitizer=thread", "-Cunsafe-allow-abi-mismatch=sanitizer"]);
    }
    output_of(&mut rustc).map(|_| program)
}

/// Builds one of the workloads' two programs under `cargo workmem`.
fn checked(program: &str, profile: &str) -> Result<PathBuf, String> {
    // `run` is the verb that builds a binary. With no arguments, this one only lists its workloads.
    support::build(support::cargo_workmem()?.arg("run").args(selecting(program, profile)))
}

fn unchecked(program: &str, profile: &str) -> Result<PathBuf, String> {
    support::build(support::cargo().arg("build").args(selecting(program, profile)))
}

fn selecting<'a>(program: &'a str, profile: &'a str) -> [&'a str; 5] {
    ["--package=workmem-workloads", "--bin", program, "--profile", profile]
}

impl Subject {
    pub fn workloads(&self) -> Result<Vec<String>, String> {
        Ok(output_of(&mut Command::new(&self.program))?.lines().map(String::from).collect())
    }

    /// A report from either detector makes the program fail, and so is an error.
    pub fn run(&self, workload: &str) -> Result<Sample, String> {
        let divisor = if self.build == Build::Optimized { "1" } else { "10" };
        let output = output_of(Command::new(&self.program).env_clear().args([workload, divisor]))?;
        let mut fields = output.split_whitespace();
        let mut parse = || {
            Some(Sample {
                nanoseconds: fields.next()?.parse().ok()?,
                peak_mib: fields.next()?.parse::<f64>().ok()? / 1024.0,
                checksum: fields.next()?.parse().ok()?,
            })
        };
        parse().ok_or_else(|| format!("`{workload}` printed {output:?}"))
    }
}
