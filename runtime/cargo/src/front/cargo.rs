//! Runs cargo, with this program as its compiler wrapper, its rustdoc and its runner.

use std::ffi::OsString;
use std::path::{self, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anstream::ColorChoice;
use anyhow::{Context, Result, bail};
use cargo_config2::Config;
use serde::Deserialize;

use super::arguments::{Check, Verb};
use super::summary;
use crate::outcome::Outcome;
use crate::process::{self, Exit};
use crate::session::{Mode, Role, Session, UserTools};
use crate::setup;
use crate::toolchain::{TARGET, Toolchain, ensure_supported};

const RUNNER_VARIABLE: &str = "CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER";

/// Where cargo puts what it builds.
#[derive(Deserialize)]
struct Folders {
    target_directory: PathBuf,
    /// For what is not a final product, if the user keeps that apart.
    build_directory: Option<PathBuf>,
}

pub(super) fn run(check: &Check, toolchain: Toolchain, config: &Config) -> Result<Exit> {
    match check.color.as_deref() {
        Some("always") => ColorChoice::Always.write_global(),
        Some("never") => ColorChoice::Never.write_global(),
        _ => {}
    }
    refuse_what_would_be_blind(check, config)?;
    let Some(folders) = Folders::of(check)? else { return Ok(Exit::FAILURE) };
    let installation = setup::prepare(toolchain, check.is_quiet)?;
    let scratch = tempfile::Builder::new()
        .prefix("workmem-")
        .tempdir()
        .context("cannot make a temporary folder")?;

    let mut cargo = cargo_command(check, &folders);
    // cargo splits the runner's variable at spaces, so it holds a bare name that is on the path.
    let path = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths(env::split_paths(&path).chain([installation.role_folder.clone()]))
        .context(
        "the cache's path has a `:`, so it cannot be on the PATH: set XDG_CACHE_HOME",
    )?;
    let mut variables: Vec<(_, OsString)> = vec![
        ("PATH", path),
        (RUNNER_VARIABLE, Role::Runner.name().into()),
        ("RUSTC_WRAPPER", installation.program(Role::Rustc).into()),
        ("RUSTDOC", installation.program(Role::Rustdoc).into()),
    ];
    variables
        .extend(folders.build_directory.map(|folder| ("CARGO_BUILD_BUILD_DIR", folder.into())));
    let mode = match check.verb {
        Verb::Test => Mode::Test,
        Verb::Explore => Mode::Explore(check.explore_options.clone()),
        Verb::Run | Verb::Nextest => Mode::Whole,
    };
    let (user, folder) = (user_tools(config)?, path::absolute(scratch.path())?);
    let mut session = Session { installation, mode, user, folder, user_variables: Vec::new() };
    session.start(&mut cargo, variables)?;

    let exit = process::stand_in_for(&mut cargo)?;
    let outcomes = Outcome::all_in(scratch.path())?;
    summary::print(&outcomes);
    let has_finding = outcomes.iter().any(|outcome| !outcome.findings.is_empty());
    Ok(match (has_finding, check.verb, exit) {
        (true, Verb::Run, _) => Exit::FINDING,
        // rustdoc takes a finding in a `should_panic` example for the panic.
        (true, _, Exit::SUCCESS) => Exit::FAILURE,
        _ => exit,
    })
}

fn cargo_command(check: &Check, folders: &Folders) -> Command {
    let mut cargo = cargo(
        check,
        match check.verb {
            Verb::Test | Verb::Explore => &["test"],
            Verb::Nextest => &["nextest", "run"],
            Verb::Run => &["run"],
        },
    );
    cargo.args(["--target", TARGET, "--target-dir"]).arg(&folders.target_directory);
    cargo.args(&check.passed_on);
    cargo.envs(check.seed.iter().map(|seed| ("WORKMEM_SEED", seed)));
    // Each test starts in its own package's folder.
    for name in ["WORKMEM_REPORT", "WORKMEM_SUPPRESS"] {
        let path = env::var(name).ok().and_then(|path| path::absolute(path.trim()).ok());
        cargo.envs(path.map(|path| (name, path)));
    }
    cargo
}

/// cargo, with the options that all its commands share.
fn cargo(check: &Check, command: &[&str]) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(command);
    cargo.args(check.manifest_path.iter().flat_map(|path| ["--manifest-path", path]));
    cargo.args(check.configs.iter().flat_map(|config| ["--config", config]));
    cargo.args(check.color.iter().flat_map(|color| ["--color", color]));
    cargo
}

impl Folders {
    /// Ours, inside the user's. `None` if cargo has reported that it cannot read the project.
    fn of(check: &Check) -> Result<Option<Self>> {
        let mut metadata =
            cargo(check, &["metadata", "--no-deps", "--format-version=1", "--quiet"]);
        let output = metadata.stderr(Stdio::inherit()).output();
        let output = output.with_context(|| process::cannot_start(&metadata))?;
        if !output.status.success() {
            return Ok(None);
        }
        let users: Self = serde_json::from_slice(&output.stdout)?;
        let build = users.build_directory.filter(|folder| *folder != users.target_directory);
        let target = check.target_dir.as_ref().map_or(users.target_directory, PathBuf::from);
        let ours = |folder: PathBuf| folder.join("workmem");
        Ok(Some(Self { target_directory: ours(target), build_directory: build.map(ours) }))
    }
}

fn refuse_what_would_be_blind(check: &Check, config: &Config) -> Result<()> {
    let targets = config.build_target_for_cli(&check.targets)?;
    targets
        .iter()
        .filter(|target| *target != "host-tuple")
        .try_for_each(|it| ensure_supported(it))?;
    for option in &check.configs {
        let text = fs::read_to_string(option).unwrap_or_else(|_| option.clone());
        let keys =
            text.lines().filter_map(|line| line.split_once('=')?.0.trim().rsplit('.').next());
        for key in keys {
            if ["runner", "rustc", "rustc-wrapper", "rustdoc"].contains(&key) {
                bail!(
                    "workmem cannot work with a `{key}` that is set by `--config`. Set it in \
                     .cargo/config.toml or in the environment."
                );
            }
        }
    }
    Ok(())
}

fn user_tools(config: &Config) -> Result<UserTools> {
    let runner = config
        .runner(TARGET)?
        .map(|runner| [runner.path.into()].into_iter().chain(runner.args).collect());
    Ok(UserTools {
        rustc_wrapper: config
            .build
            .rustc_wrapper
            .clone()
            .filter(|path| !path.as_os_str().is_empty()),
        rustdoc: config.build.rustdoc.clone(),
        runner: runner.unwrap_or_default(),
    })
}
