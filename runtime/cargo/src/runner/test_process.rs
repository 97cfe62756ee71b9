//! One test, in a process of its own.

use std::process::{ExitStatus, Stdio};
use std::sync::mpsc::Sender;
use std::time::Instant;
use std::{env, fs, io, mem, thread};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::options::Options;
use super::printer::{self, TestResult, Verdict};
use super::program::{Harness, Program};
use super::transcript::Transcript;
use crate::outcome::{Outcome, OutcomeFile, describe_findings};
use crate::process;
use crate::session::Mode;

/// A process's id, and how it has ended.
pub(super) type Ending = (u32, io::Result<ExitStatus>);

pub(super) struct TestProcess<'a> {
    pub(super) name: &'a str,
    pub(super) id: u32,
    pub(super) started: Instant,
    pub(super) is_slow: bool,
    options: &'a Options,
    outcome: OutcomeFile,
    stdout: Recording,
    /// An exploration turns libtest's capture off, so we hold its output back in libtest's stead.
    /// Any other test writes its standard error, and so its findings, straight to ours.
    holds_stderr: bool,
}

impl<'a> TestProcess<'a> {
    /// `jobs` is how many cores an exploration may use.
    pub(super) fn start(
        program: &Program,
        options: &'a Options,
        name: &'a str,
        jobs: usize,
        endings: Sender<Ending>,
    ) -> Result<Self> {
        let outcome =
            OutcomeFile::create(&program.session.folder, &format!("{} {name}", program.name()))?;
        let stdout = Recording::new(program)?;
        let holds_stderr = matches!(program.session.mode, Mode::Explore(_))
            && options.captures()
            && env::var_os("RUST_LOG").is_none();

        let mut command = program.command();
        command.args(["--exact", name, "--test-threads=1", "--show-output", "--color=never"]);
        command.args(&options.for_each_test).stdout(stdout.writer()?);
        if holds_stderr {
            command.stderr(outcome.hold_stderr()?);
        }
        outcome.attach(&mut command);
        program.explore_if_asked(&mut command, Harness::Libtest, jobs);
        let child = process::end_with_us(&mut command).spawn();
        let mut child = child.with_context(|| process::cannot_start(&command))?;
        let id = child.id();
        thread::Builder::new().spawn(move || endings.send((id, child.wait())))?;
        Ok(Self {
            name,
            id,
            started: Instant::now(),
            is_slow: false,
            options,
            outcome,
            stdout,
            holds_stderr,
        })
    }

    /// Passes on what should not wait for the test's end, which may never come.
    pub(super) fn relay_output(&mut self) -> Result<()> {
        if self.holds_stderr {
            if !self.outcome.read()?.findings.is_empty() {
                self.outcome.release_stderr()?;
            }
        } else if self.stdout.has_grown()? {
            let text = self.stdout.read()?;
            printer::print(
                self.stdout.unshown(Transcript::parse(&text, self.name, false).uncaptured),
            );
        }
        Ok(())
    }

    pub(super) fn finish(mut self, status: ExitStatus) -> Result<TestResult> {
        let text = self.stdout.read()?;
        let transcript = Transcript::parse(&text, self.name, true);
        let mut output = transcript.captured.to_owned();
        match self.holds_stderr {
            true => output.insert_str(0, transcript.uncaptured),
            false => printer::print(self.stdout.unshown(transcript.uncaptured)),
        }
        if !output.is_empty() && !output.ends_with('\n') {
            output.push('\n');
        }

        let Outcome { findings, headlines, .. } = self.outcome.read()?;
        let verdict = match transcript.verdict {
            _ if !findings.is_empty() => {
                eprint!("{}", self.outcome.unseen_reports()?);
                output +=
                    &format!("workmem found {}, reported above\n", describe_findings(&findings));
                output.extend(headlines.iter().map(|headline| format!("    {headline}\n")));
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
        if verdict == Verdict::Failed || self.options.shows_output {
            self.outcome.release_stderr()?;
        }
        Ok(TestResult {
            name: self.name.to_owned(),
            qualifier: transcript.qualifier.to_owned(),
            verdict,
            output,
        })
    }
}

/// An output of the test's. It is no pipe, which a process that the test leaves would hold open.
struct Recording {
    file: NamedTempFile,
    length: u64,
    shown: usize,
}

impl Recording {
    fn new(program: &Program) -> Result<Self> {
        let file = tempfile::Builder::new().append(true).tempfile_in(&program.session.folder)?;
        Ok(Self { file, length: 0, shown: 0 })
    }

    fn writer(&self) -> Result<Stdio> {
        Ok(self.file.as_file().try_clone()?.into())
    }

    fn has_grown(&mut self) -> Result<bool> {
        let length = self.file.as_file().metadata()?.len();
        Ok(mem::replace(&mut self.length, length) != length)
    }

    fn read(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(&self.file)?).into_owned())
    }

    /// What `text` has gained since the last call.
    fn unshown<'t>(&mut self, text: &'t str) -> &'t str {
        let new = text.get(self.shown..).unwrap_or_default();
        self.shown += new.len();
        new
    }
}
