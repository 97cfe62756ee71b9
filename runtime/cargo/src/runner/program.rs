//! How one of the user's executables is started.

use std::path::PathBuf;
use std::process::Command;

use crate::files::file_name;
use crate::session::{Mode, Session};

const EXPLORE_VARIABLE: &str = "WORKMEM_EXPLORE";

/// Tells the runtime where a schedule starts.
#[derive(Clone, Copy)]
pub(super) enum Harness {
    /// Where the main thread starts the test's thread.
    Libtest,
    /// Before `main`.
    None,
}

pub(super) struct Program<'a> {
    pub(super) session: &'a Session,
    pub(super) path: PathBuf,
}

impl Program<'_> {
    /// Its name without cargo's hash.
    pub(super) fn name(&self) -> &str {
        let name = file_name(&self.path);
        let is_hash = |text: &str| text.len() == 16 && text.chars().all(|c| c.is_ascii_hexdigit());
        name.rsplit_once('-').filter(|(_, end)| is_hash(end)).map_or(name, |(start, _)| start)
    }

    pub(super) fn command(&self) -> Command {
        let mut command = self.command_in_session();
        self.session.leave(&mut command);
        command
    }

    /// For a program that is to start the runner again.
    pub(super) fn command_in_session(&self) -> Command {
        let Some((runner, arguments)) = self.session.user.runner.split_first() else {
            return Command::new(&self.path);
        };
        let mut command = Command::new(runner);
        command.args(arguments).arg(&self.path);
        command
    }

    /// `jobs` is how many cores the exploration may use.
    pub(super) fn explore_if_asked(&self, command: &mut Command, harness: Harness, jobs: usize) {
        if let Mode::Explore(options) = &self.session.mode {
            let harness = match harness {
                Harness::Libtest => "libtest",
                Harness::None => "none",
            };
            let ours = [format!("harness={harness}"), format!("jobs={jobs}")];
            command.env(EXPLORE_VARIABLE, [&ours, &options[..]].concat().join(","));
            // To look one up would take each failing schedule seconds. A replay prints it.
            if std::env::var_os("WORKMEM_REPLAY").is_none_or(|token| token.is_empty()) {
                command.env("RUST_BACKTRACE", "0");
            }
        }
    }
}
