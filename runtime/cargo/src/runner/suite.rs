//! Runs each test of a libtest executable in a process of its own, so that it has its own verdict,
//! statics and deadlock.

use std::fs;
use std::process::{Child, ExitStatus, Stdio};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::options::Options;
use super::printer::{self, Printer, TestResult, Verdict};
use super::program::{Harness, Program};
use super::transcript::Transcript;
use crate::outcome::{OutcomeFile, describe_findings};
use crate::process::{self, Exit};
use crate::session::Mode;

/// How often we look at what the running tests have printed.
const POLL: Duration = Duration::from_millis(100);
/// When libtest says that a test is slow.
const SLOW: Duration = Duration::from_secs(60);

pub(super) fn run(program: &Program, options: &Options) -> Result<Exit> {
    let selection = [&options.filters[..], &options.for_each_test].concat();
    let names = list(program, &selection)?;
    let all = if selection.is_empty() { names.len() } else { list(program, &[])?.len() };
    let jobs = options.threads / names.len().clamp(1, options.threads);

    let started = Instant::now();
    let mut printer = Printer::start(options, names.len());
    let (exits, exited) = mpsc::channel();
    let (mut waiting, mut running) = (names.iter(), Vec::<Test>::new());
    loop {
        for name in waiting.by_ref().take(options.threads - running.len()) {
            running.push(Test::start(program, options, name, jobs, exits.clone())?);
        }
        if running.is_empty() {
            break;
        }
        if let Ok((process, status)) = exited.recv_timeout(POLL) {
            let index = running.iter().position(|test| test.process == process);
            printer.add(running.remove(index.expect("it was started here")).finish(status?)?);
            continue;
        }
        for test in &mut running {
            test.relay_output()?;
            if test.started.elapsed() > SLOW && !std::mem::replace(&mut test.is_slow, true) {
                printer.slow(test.name, SLOW.as_secs());
            }
        }
        if let Mode::Explore(_) = program.session.mode {
            let names: Vec<_> = running.iter().map(|test| test.name).collect();
            printer.progress(&names, started.elapsed());
        }
    }
    let has_passed = printer.finish(all.saturating_sub(names.len()), started.elapsed());
    Ok(if has_passed { Exit::SUCCESS } else { Exit::FAILURE })
}

fn list(program: &Program, selection: &[String]) -> Result<Vec<String>> {
    let mut command = program.command();
    command.args(["--list", "--format=terse"]).args(selection).env_remove("WORKMEM_REPLAY");
    let listing = process::output_of(&mut command).context("cannot list the tests")?;
    let names = listing
        .lines()
        .filter_map(|it| it.strip_suffix(": test").or(it.strip_suffix(": benchmark")));
    Ok(names.map(str::to_owned).collect())
}

/// A test that is running. Its standard error, and so its findings, go straight to ours.
struct Test<'a> {
    name: &'a str,
    process: u32,
    started: Instant,
    is_slow: bool,
    outcome: OutcomeFile,
    /// Not a pipe, which a process that the test leaves behind would hold open.
    stdout: NamedTempFile,
    /// How long that file was when we last read it.
    seen: u64,
    /// How much of the uncaptured output we have printed.
    relayed: usize,
}

impl<'a> Test<'a> {
    fn start(
        program: &Program,
        options: &Options,
        name: &'a str,
        jobs: usize,
        exits: Sender<(u32, std::io::Result<ExitStatus>)>,
    ) -> Result<Self> {
        let folder = &program.session.folder;
        let outcome = OutcomeFile::create(folder, &format!("{} {name}", program.name()))?;
        let stdout = tempfile::Builder::new().append(true).tempfile_in(folder)?;
        let mut command = program.command();
        command.args(["--exact", name, "--test-threads=1", "--show-output", "--color=never"]);
        command.args(&options.for_each_test).stdout(Stdio::from(stdout.as_file().try_clone()?));
        outcome.attach(&mut command);
        program.explore_if_asked(&mut command, Harness::Libtest, jobs);
        let child = process::end_with_us(&mut command).spawn();
        let mut child: Child = child.with_context(|| process::cannot_start(&command))?;
        let process = child.id();
        thread::spawn(move || exits.send((process, child.wait())));
        Ok(Self {
            name,
            process,
            started: Instant::now(),
            is_slow: false,
            outcome,
            stdout,
            seen: 0,
            relayed: 0,
        })
    }

    fn relay_output(&mut self) -> Result<()> {
        let length = self.stdout.as_file().metadata()?.len();
        if std::mem::replace(&mut self.seen, length) != length {
            let text = self.read_stdout()?;
            self.relay(&Transcript::parse(&text, self.name, false));
        }
        Ok(())
    }

    fn relay(&mut self, transcript: &Transcript) {
        let new = transcript.uncaptured.get(self.relayed..).unwrap_or_default();
        printer::print(new);
        self.relayed += new.len();
    }

    fn read_stdout(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(&self.stdout)?).into_owned())
    }

    fn finish(mut self, status: ExitStatus) -> Result<TestResult> {
        let text = self.read_stdout()?;
        let transcript = Transcript::parse(&text, self.name, true);
        self.relay(&transcript);
        let findings = self.outcome.read()?.findings;
        let mut output = transcript.captured.to_owned();
        if !output.is_empty() && !output.ends_with('\n') {
            output.push('\n');
        }
        let verdict = match transcript.verdict {
            _ if !findings.is_empty() => {
                output += &format!(
                    "workmem found {}; see the report above\n",
                    describe_findings(&findings)
                );
                Verdict::Failed
            }
            Some(words) if status.success() && words.starts_with("ignored") => {
                Verdict::Ignored(words.to_owned())
            }
            Some("FAILED") => Verdict::Failed,
            _ if status.success() => Verdict::Passed,
            _ => {
                output += &format!("the test's process ended with {status}\n");
                Verdict::Failed
            }
        };
        Ok(TestResult {
            name: self.name.to_owned(),
            qualifier: transcript.qualifier.to_owned(),
            verdict,
            output,
        })
    }
}
