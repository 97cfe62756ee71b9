//! Builds the programs that the benchmarks time.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

pub const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs a benchmark, and prints its error.
pub fn main(benchmark: impl FnOnce() -> Result<(), String>) -> ExitCode {
    // `cargo test --all-targets` runs this too, without `--bench`.
    if std::env::args().any(|argument| argument == "--bench")
        && let Err(error) = benchmark()
    {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Runs `command` in the repository's root, and gives its standard output.
pub fn output_of(command: &mut Command) -> Result<String, String> {
    match command.current_dir(ROOT).stderr(Stdio::inherit()).output() {
        Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into()),
        Ok(output) => Err(format!("{command:?} ended with {}", output.status)),
        Err(error) => Err(format!("{command:?} did not start: {error}")),
    }
}

pub fn cargo() -> Command {
    Command::new(env!("CARGO"))
}

/// A release build of `cargo workmem`, as `cargo install` makes it.
pub fn cargo_workmem() -> Result<Command, String> {
    build(cargo().args(["build", "--release", "--package=cargo-workmem"])).map(Command::new)
}

/// Runs a command that takes cargo's arguments, and gives the executable that it built last.
pub fn build(command: &mut Command) -> Result<PathBuf, String> {
    let target = Path::new(SCRATCH).parent().expect("the scratch directory is in the target one");
    command.env("CARGO_TARGET_DIR", target).arg("--message-format=json-render-diagnostics");
    let messages = output_of(command)?;
    let path = messages.rsplit_once(r#""executable":""#).and_then(|it| it.1.split('"').next());
    path.map(PathBuf::from).ok_or_else(|| format!("{command:?} built no executable"))
}
