//! Runs the programs that cargo has built.

mod options;
mod printer;
mod program;
mod suite;
mod test_process;
mod transcript;

use std::env;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result};

use self::options::Options;
use self::program::{Harness, Program};
use crate::compile::Marker;
use crate::files::{self, file_name};
use crate::messages;
use crate::outcome::OutcomeFile;
use crate::process::{self, Exit};
use crate::session::{Mode, Role, Session};

/// Checked code has larger frames, and recursion that fits without workmem must fit with it.
const STACK_GROWTH: u64 = 8;

/// Where the harness that rustdoc builds from many examples finds itself, to run each of them.
const DOCTEST_PROGRAM: &str = "RUSTDOC_DOCTEST_BIN_PATH";
/// Set when that harness runs one example.
const DOCTEST_NUMBER: &str = "RUSTDOC_DOCTEST_RUN_NB_TEST";
/// Where that harness really is, while it takes the runner for itself.
const REAL_DOCTEST_PROGRAM: &str = "WORKMEM_DOCTESTS";

/// `arguments` starts with the executable.
pub fn main(session: &Session, arguments: Vec<OsString>) -> Result<Exit> {
    let mut arguments = arguments.into_iter();
    let path = arguments.next().or_else(|| env::var_os(REAL_DOCTEST_PROGRAM));
    let program = Program { session, path: path.context("no program is named")?.into() };
    let arguments: Vec<_> = arguments.collect();
    if env::var_os(REAL_DOCTEST_PROGRAM).is_none() {
        process::grow_stack_limit(STACK_GROWTH);
    }
    // nextest ends its tests itself, and the thread that starts one may end before the test does.
    if env::var_os("NEXTEST").is_none() {
        process::end_with_parent();
    }

    let is_listing = arguments.iter().any(|word| word == "--list");
    match (Marker::of(&program.path), &session.mode) {
        (None, _) => {
            if !is_listing {
                messages::warning(format!(
                    "`{}` runs unchecked: cargo builds it for the compiler's use, as it does a procedural macro",
                    file_name(&program.path)
                ));
            }
            process::stand_in_for(program.command().args(arguments))
        }
        (Some(Marker::Libtest), Mode::Test | Mode::Explore(_)) => {
            match Options::parse(&arguments) {
                Some(options) => suite::run(&program, &options),
                None => run_whole(&program, &arguments, (!is_listing).then_some(Harness::Libtest)),
            }
        }
        (_, Mode::Explore(_)) if is_doctest_harness() => {
            let mut command = program.command_in_session();
            command.env(DOCTEST_PROGRAM, session.installation.program(Role::Runner));
            process::stand_in_for(command.env(REAL_DOCTEST_PROGRAM, &program.path).args(arguments))
        }
        _ => run_whole(&program, &arguments, (!is_listing).then_some(Harness::None)),
    }
}

fn is_doctest_harness() -> bool {
    env::var_os(DOCTEST_PROGRAM).is_some() && env::var_os(DOCTEST_NUMBER).is_none()
}

fn run_whole(program: &Program, arguments: &[OsString], harness: Option<Harness>) -> Result<Exit> {
    let outcome = OutcomeFile::create(&program.session.folder, &subject(program))?;
    let mut command = program.command();
    outcome.attach(command.args(arguments));
    if let Some(harness) = harness {
        program.explore_if_asked(&mut command, harness, files::cores());
    }
    let exit = process::stand_in_for(&mut command)?;
    // The finding may be a child's.
    Ok(if outcome.read()?.findings.is_empty() { exit } else { Exit::FINDING })
}

fn subject(program: &Program) -> String {
    let is_doctest = |folder: &Path| file_name(folder).starts_with("rustdoctest");
    match (env::var("NEXTEST_TEST_NAME"), env::var(DOCTEST_NUMBER)) {
        (Ok(test), _) => format!("{} {test}", program.name()),
        (_, Ok(number)) => format!("doctest {number}"),
        _ if program.path.ancestors().any(is_doctest) => "doctests".to_owned(),
        _ => program.name().to_owned(),
    }
}
