//! What one `cargo workmem` command tells the copies of this program that cargo starts.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::files::file_name;
use crate::toolchain::Toolchain;

const VARIABLE: &str = "WORKMEM_SESSION";

/// Names the pass. cargo rebuilds everything when it changes.
pub const PASS_VARIABLE: &str = "WORKMEM_PASS_ID";
pub const PASS_ID: &str = env!("WORKMEM_PASS_HASH");
/// Names the runtime. cargo rebuilds the executables when it changes.
pub const RUNTIME_VARIABLE: &str = "WORKMEM_RUNTIME_ID";

/// A part that this program plays for cargo, when it is started through a link of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Rustc,
    Rustdoc,
    Linker,
    Runner,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Rustc, Self::Rustdoc, Self::Linker, Self::Runner];

    pub fn of(program: &Path) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name() == file_name(program))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rustc => "workmem-rustc",
            Self::Rustdoc => "workmem-rustdoc",
            Self::Linker => "workmem-linker",
            Self::Runner => "workmem-runner",
        }
    }
}

/// A toolchain, and what is cached for it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Installation {
    pub toolchain: Toolchain,
    /// Holds std's archives, instrumented.
    pub std_folder: PathBuf,
    /// Holds a link to this program for each [`Role`].
    pub role_folder: PathBuf,
    pub runtime_object: PathBuf,
    pub runtime_id: String,
}

impl Installation {
    pub fn program(&self, role: Role) -> PathBuf {
        self.role_folder.join(role.name())
    }
}

/// How programs are run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Mode {
    /// Each as it is.
    Whole,
    /// With a process for each test.
    Test,
    /// The same, over many schedules, with these `key=value` options for the runtime.
    Explore(Vec<String>),
}

/// The user's own choice of the programs that we stand in for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct UserTools {
    pub rustc_wrapper: Option<PathBuf>,
    pub rustdoc: Option<PathBuf>,
    /// A program and its first arguments, or nothing.
    pub runner: Vec<OsString>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Session {
    pub installation: Installation,
    pub mode: Mode,
    pub user: UserTools,
    /// A folder for this session's outcomes and scratch files.
    pub folder: PathBuf,
    /// What the variables that we set for cargo were before.
    pub user_variables: Vec<(String, Option<OsString>)>,
}

impl Session {
    pub fn inherited() -> Result<Self> {
        let text = env::var(VARIABLE).context("only `cargo workmem` starts this program")?;
        serde_json::from_str(&text).context("cargo-workmem was replaced while it ran")
    }

    /// Hands the session on to `command`, and sets `variables` for it.
    pub fn start(
        &mut self,
        command: &mut Command,
        mut variables: Vec<(&str, OsString)>,
    ) -> Result<()> {
        variables.push((PASS_VARIABLE, PASS_ID.into()));
        variables.push((RUNTIME_VARIABLE, self.installation.runtime_id.clone().into()));
        let names = variables.iter().map(|(name, _)| *name).chain([VARIABLE]);
        self.user_variables = names.map(|name| (name.to_owned(), env::var_os(name))).collect();
        command.envs(variables).env(VARIABLE, serde_json::to_string(self)?);
        Ok(())
    }

    /// Gives one of the user's programs the user's environment, as it may run cargo itself.
    pub fn leave(&self, command: &mut Command) {
        for (name, value) in &self.user_variables {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
    }
}
