//! What checked processes have found. Each appends lines to the file that `WORKMEM_OUTCOME` names.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::files::{self, file_name};
use crate::messages::count;

const VARIABLE: &str = "WORKMEM_OUTCOME";
const PREFIX: &str = "outcome-";

/// The file for one test or program, and all the processes that it starts.
pub struct OutcomeFile(PathBuf);

impl OutcomeFile {
    pub fn create(folder: &Path, subject: &str) -> Result<Self> {
        let attempt = || {
            let (mut file, path) =
                tempfile::Builder::new().prefix(PREFIX).tempfile_in(folder)?.keep()?;
            file.write_all(format!("subject {}\n", subject.replace('\n', " ")).as_bytes())?;
            anyhow::Ok(Self(path))
        };
        attempt().with_context(|| format!("cannot write to `{}`", folder.display()))
    }

    pub fn attach(&self, command: &mut Command) {
        command.env(VARIABLE, &self.0);
    }

    /// A file for standard error, whose text becomes part of the outcome.
    pub fn hold_stderr(&self) -> Result<File> {
        Ok(File::options().append(true).create(true).open(self.stderr_path())?)
    }

    pub fn read(&self) -> Result<Outcome> {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        let held_stderr = fs::read(self.stderr_path()).map(text).unwrap_or_default();
        let outcome = Outcome::parse(&text(files::read(&self.0)?));
        let held_stderr = held_stderr.get(outcome.shown..).unwrap_or_default().to_owned();
        Ok(Outcome { held_stderr, ..outcome })
    }

    /// Passes on what is held of standard error. If we are killed first, the summary does.
    pub fn release_stderr(&self) -> Result<()> {
        let Outcome { held_stderr, shown, .. } = self.read()?;
        if !held_stderr.is_empty() {
            _ = io::stderr().write_all(held_stderr.as_bytes());
            let line = format!("shown {}\n", shown + held_stderr.len());
            File::options().append(true).open(&self.0)?.write_all(line.as_bytes())?;
        }
        Ok(())
    }

    /// The reports of processes whose standard error leads elsewhere, as when a test captures it.
    pub fn unseen_reports(&self) -> Result<String> {
        let id = |path: &Path| path.metadata().ok().map(|it| format!("{}:{}", it.dev(), it.ino()));
        let ours = [id(Path::new("/proc/self/fd/2")), id(&self.stderr_path())];
        let printed = self.read()?.printed.into_iter();
        let unseen = printed.filter(|(stream, _)| !ours.iter().flatten().any(|it| it == stream));
        Ok(unseen.map(|(_, line)| line + "\n").collect())
    }

    fn stderr_path(&self) -> PathBuf {
        self.0.with_file_name(format!("stderr-of-{}", file_name(&self.0)))
    }
}

/// How much of a test's behaviour an exploration has seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    /// It has one thread.
    Single,
    All,
    Some,
    /// An exhaustive search was stopped by a limit.
    Stopped,
    /// It is too long to explore well.
    Long,
    Unrepeatable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exploration {
    pub schedules: usize,
    pub extent: Extent,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The test or program.
    pub subject: String,
    /// The kind of each finding, in words.
    pub findings: Vec<String>,
    /// What each finding is about, in a line.
    pub headlines: Vec<String>,
    /// Each line of the reports, after the stream that it went to.
    printed: Vec<(String, String)>,
    pub notes: Vec<String>,
    /// What has not been passed on yet.
    pub held_stderr: String,
    shown: usize,
    pub exploration: Option<Exploration>,
}

impl Outcome {
    /// Those in a session's folder, by subject.
    pub fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let mut outcomes = Vec::new();
        for file in fs::read_dir(folder)? {
            let path = file?.path();
            if file_name(&path).starts_with(PREFIX) {
                outcomes.push(OutcomeFile(path).read()?);
            }
        }
        outcomes.sort_by(|a, b| a.subject.cmp(&b.subject));
        Ok(outcomes)
    }

    fn parse(text: &str) -> Self {
        let mut outcome = Self::default();
        for (key, value) in text.lines().filter_map(|line| line.split_once(' ')) {
            // Names come from the program, and must not reach a terminal as commands.
            let value = value.replace(char::is_control, "\u{FFFD}");
            match key {
                "subject" => outcome.subject = value,
                "finding" => outcome.findings.push(value.replace('-', " ")),
                "headline" => outcome.headlines.push(value),
                "printed" => {
                    let (stream, line) = value.split_once(' ').unwrap_or_default();
                    outcome.printed.push((stream.to_owned(), line.to_owned()));
                }
                "shown" => outcome.shown = value.parse().unwrap_or(0),
                "note" => outcome.notes.push(value),
                "explored" => outcome.add_exploration(&value),
                _ => {}
            }
        }
        outcome
    }

    fn add_exploration(&mut self, line: &str) {
        let (schedules, extent) = line.split_once(' ').unwrap_or_default();
        let extent = match extent {
            "single" => Extent::Single,
            "all" => Extent::All,
            "stopped" => Extent::Stopped,
            "long" => Extent::Long,
            "unrepeatable" => Extent::Unrepeatable,
            _ => Extent::Some,
        };
        let total = self.exploration.get_or_insert(Exploration { schedules: 0, extent });
        total.schedules = total.schedules.saturating_add(schedules.parse().unwrap_or(0));
        total.extent = total.extent.max(extent);
    }
}

/// Such as "2 data races and 1 deadlock".
pub fn describe_findings<'a>(kinds: impl IntoIterator<Item = &'a String>) -> String {
    let mut kinds: Vec<_> = kinds.into_iter().collect();
    kinds.sort();
    let counts = kinds.chunk_by(PartialEq::eq).map(|same| count(same.len(), same[0]));
    counts.collect::<Vec<_>>().join(" and ")
}
