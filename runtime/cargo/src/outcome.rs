//! What checked processes have found. Each appends lines to the file that `WORKMEM_OUTCOME` names.

use std::fs::{self, File};
use std::io::Write;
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
        Ok(Outcome { held_stderr, ..Outcome::parse(&text(files::read(&self.0)?)) })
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
    pub notes: Vec<String>,
    pub held_stderr: String,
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
