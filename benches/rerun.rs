//! `cargo workmem explore` beside running the plain test executable again and again.
//!
//! `cargo bench --bench rerun`

mod support;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

const TESTS: [&str; 3] =
    ["--manifest-path=runtime/cargo/tests/explore/project/Cargo.toml", "--test=bugs", "--no-run"];
const SMALL_TEST: &str = "a_lost_update::mended";
const RUNS: usize = 3000;
/// How long the loop gets for each bug.
const PATIENCE: Duration = Duration::from_secs(10);
/// A plain run that takes so long has found its deadlock.
const HANG: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    support::main(|| {
        let plain = support::build(support::cargo().arg("test").args(TESTS))?;
        let checked = support::build(support::cargo_workmem()?.arg("explore").args(TESTS))?;
        let executables = Executables { plain, checked };
        executables.compare_rates()?;
        executables.compare_times_to_find()
    })
}

struct Executables {
    plain: PathBuf,
    checked: PathBuf,
}

impl Executables {
    fn compare_rates(&self) -> Result<(), String> {
        let rerun = || (0..RUNS).all(|_| passes(&mut one_test(&self.plain, SMALL_TEST)));
        let explore = || passes(&mut self.explore(SMALL_TEST, &format!("schedules={RUNS}")));
        let [(true, theirs), (true, ours)] = [timed(rerun), timed(explore)] else {
            return Err(format!("`{SMALL_TEST}` failed"));
        };
        println!(
            "\n{:.0} schedules a second, and {:.0} plain runs; {:.2} of the time\n",
            RUNS as f64 / ours,
            RUNS as f64 / theirs,
            ours / theirs
        );
        Ok(())
    }

    fn compare_times_to_find(&self) -> Result<(), String> {
        let list = support::output_of(Command::new(&self.plain).arg("--list"))?;
        println!("| Bug | Explored | Rerun |\n|---|--:|--:|");
        for bug in list.lines().filter_map(|line| line.strip_suffix("::buggy: test")) {
            let (test, start) = (format!("{bug}::buggy"), Instant::now());
            let mut runs = (0..).take_while(|_| start.elapsed() < PATIENCE);
            let rerun = timed(|| runs.all(|_| passes_soon(&mut one_test(&self.plain, &test))));
            let explored = timed(|| passes(&mut self.explore(&test, "on")));
            let [ours, theirs] = [explored, rerun].map(|(is_missed, seconds)| match is_missed {
                true => format!("missed in {seconds:.0} s"),
                false => format!("{seconds:.2} s"),
            });
            println!("| {} | {ours} | {theirs} |", bug.replace('_', " "));
        }
        Ok(())
    }

    /// As the runner of `cargo workmem explore` starts a test, but on one core, as the loop is.
    fn explore(&self, test: &str, options: &str) -> Command {
        let mut command = one_test(&self.checked, test);
        command.env("WORKMEM_EXPLORE", options);
        command
    }
}

fn one_test(executable: &Path, test: &str) -> Command {
    let mut command = Command::new(executable);
    command.args(["--exact", test]).env_clear().stdout(Stdio::null()).stderr(Stdio::null());
    command
}

fn timed<R>(work: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn passes(command: &mut Command) -> bool {
    command.status().expect("the executable has just been built").success()
}

fn passes_soon(command: &mut Command) -> bool {
    let mut child = command.stdout(Stdio::piped()).spawn().expect("it has just been built");
    let (mut output, (ended, has_ended)) = (child.stdout.take().unwrap(), mpsc::channel::<()>());
    thread::spawn(move || (std::io::copy(&mut output, &mut std::io::sink()), drop(ended)));
    if has_ended.recv_timeout(HANG) == Err(mpsc::RecvTimeoutError::Timeout) {
        child.kill().expect("it has not been waited for");
    }
    child.wait().is_ok_and(|status| status.success())
}
