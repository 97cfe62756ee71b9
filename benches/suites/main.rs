//! Times published crates' own tests under workmem and under a peer.
//!
//! ```sh
//! cargo bench --bench suites -- sanitizer   # `cargo workmem test` against ThreadSanitizer
//! cargo bench --bench suites -- loom        # workmem-loom against loom
//! cargo bench --bench suites -- survey      # `cargo workmem test` against `cargo test`
//! ```
//!
//! More words pick the crates whose names contain one. The crates come from the registry.

mod lists;
mod package;
mod sanitizer;
#[path = "../support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Instant;

use lists::Suite;

/// What runs a suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Engine {
    Native,
    Sanitizer,
    Workmem,
    Loom,
    WorkmemLoom,
}

/// How a suite's run went.
struct Run {
    seconds: f64,
    passed: usize,
    failed: usize,
    findings: usize,
}

fn main() -> ExitCode {
    support::main(|| {
        let mut words = std::env::args().skip(1).filter(|word| !word.starts_with('-'));
        let (suites, engines) = match words.next().as_deref() {
            Some("sanitizer") | None => (lists::CORE, [Engine::Sanitizer, Engine::Workmem]),
            Some("loom") => (lists::LOOM, [Engine::Loom, Engine::WorkmemLoom]),
            Some("survey") => (lists::SURVEY, [Engine::Native, Engine::Workmem]),
            Some(other) => return Err(format!("`{other}` is not sanitizer, loom or survey")),
        };
        let words: Vec<_> = words.collect();
        let is_picked = |it: &&Suite| words.is_empty() || words.iter().any(|w| it.name.contains(w));
        print_table(suites.iter().filter(is_picked), engines)
    })
}

fn print_table<'a>(
    suites: impl Iterator<Item = &'a Suite>,
    [peer, ours]: [Engine; 2],
) -> Result<(), String> {
    println!("| Crate | Version | Passed | Failed | Findings | {peer:?}, s | workmem, s | Ratio |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    let mut logarithms = Vec::new();
    for suite in suites {
        let (theirs, Run { seconds, passed, failed, findings }) =
            (run(suite, peer)?, run(suite, ours)?);
        if theirs.failed > 0 {
            eprintln!("warning: {} of {}'s tests fail under {peer:?}", theirs.failed, suite.name);
        }
        let (Suite { name, version, .. }, ratio) = (suite, seconds / theirs.seconds);
        println!(
            "| {name} | {version} | {passed} | {failed} | {findings} | {:.1} | {seconds:.1} | {ratio:.2} |",
            theirs.seconds
        );
        logarithms.push(ratio.ln());
    }
    let mean = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
    println!("| Geometric mean | | | | | | | {mean:.2} |");
    Ok(())
}

/// Builds a suite, and then times it.
fn run(suite: &Suite, engine: Engine) -> Result<Run, String> {
    let folder = Path::new(support::SCRATCH).join(format!("suites/{engine:?}"));
    let package = package::unpack(suite, &folder, loom_for(engine))?;
    let test = |more: &[&str]| {
        let mut command = tester(engine)?;
        command.args(more).args(suite.arguments.split(' ')).current_dir(&package);
        command.env("CARGO_TARGET_DIR", folder.join("target")).env("RUST_BACKTRACE", "0");
        let started = Instant::now();
        let output = command.output().map_err(|error| format!("{command:?}: {error}"))?;
        let text = String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned();
        _ = std::fs::write(package.join("output.log"), &text);
        Ok::<_, String>((started.elapsed().as_secs_f64(), output.status, text))
    };
    let (_, status, text) = test(&["--no-run"])?;
    if !status.success() {
        return Err(format!("{} does not build for {engine:?}:\n{text}", suite.name));
    }
    let (seconds, _, text) = test(&["--no-fail-fast"])?;
    let total = |noun: &str| {
        let lines = text.lines().filter(|line| line.starts_with("test result: "));
        lines
            .filter_map(|it| it.split_once(noun)?.0.rsplit(' ').next()?.parse::<usize>().ok())
            .sum()
    };
    let findings = ["\nerror: data race", "\nerror: deadlock"].map(|it| text.matches(it).count());
    Ok(Run {
        seconds,
        passed: total(" passed"),
        failed: total(" failed"),
        findings: findings.iter().sum(),
    })
}

/// What a suite's `loom` dependency is to be.
fn loom_for(engine: Engine) -> Option<String> {
    let facade = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("runtime/loom");
    match engine {
        Engine::Loom => Some("version = \"0.7\"".to_owned()),
        Engine::WorkmemLoom => Some(format!("package = \"workmem-loom\"\npath = {facade:?}")),
        _ => None,
    }
}

/// A command that takes the arguments of `cargo test`.
fn tester(engine: Engine) -> Result<Command, String> {
    let mut command = match engine {
        Engine::Workmem => support::cargo_workmem()?,
        _ => support::cargo(),
    };
    command.arg("test");
    match engine {
        Engine::Native | Engine::Workmem => {}
        Engine::Sanitizer => sanitizer::apply_to(&mut command)?,
        Engine::Loom | Engine::WorkmemLoom => {
            command.arg("--release").env("CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS", "true");
            command.env("RUSTFLAGS", lists::LOOM_FLAGS).env("LOOM_MAX_PREEMPTIONS", "2");
        }
    }
    Ok(command)
}
