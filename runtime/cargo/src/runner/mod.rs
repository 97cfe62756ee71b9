//! Runs the programs that cargo has built.

mod options;
mod printer;
mod program;
mod suite;
mod test_process;
mod transcript;

use std::env;
use std::ffi::OsString;
use std::io::Write;

use anyhow::{Context, Result, bail};

use self::options::Options;
use self::program::{Harness, Program};
use crate::compile::Marker;
use crate::files;
use crate::messages;
use crate::outcome::{OutcomeFile, describe_findings};
use crate::process::{self, Exit};
use crate::session::{Mode, Role, Session};

/// Checked code has larger frames, and recursion that fits without workmem must fit with it.
const STACK_GROWTH: u64 = 8;

/// Where an executable of merged doctests finds itself, to run each of them.
const DOCTEST_PROGRAM: &str = "RUSTDOC_DOCTEST_BIN_PATH";
/// Set when it runs one of them.
const DOCTEST_NUMBER: &str = "RUSTDOC_DOCTEST_RUN_NB_TEST";
/// Where it really is, while it takes the runner for itself.
const REAL_DOCTEST_PROGRAM: &str = "WORKMEM_DOCTESTS";

/// `arguments` starts with the executable.
pub fn main(session: &Session, arguments: Vec<OsString>) -> Result<Exit> {
    // nextest ends its tests itself, and the thread that starts one may end before the test does.
    if env::var_os("NEXTEST").is_none() {
        process::end_with_parent();
    }
    let Some((path, arguments)) = arguments.split_first() else {
        let path = env::var_os(REAL_DOCTEST_PROGRAM).context("no program is named")?;
        let subject = format!("doctest {}", env::var(DOCTEST_NUMBER)?);
        return run_doctest(&Program { session, path: path.into() }, &subject);
    };
    let program = Program { session, path: path.into() };
    process::grow_stack_limit(STACK_GROWTH);

    if arguments.iter().any(|word| word == "--list") && !matches!(session.mode, Mode::Whole) {
        return process::stand_in_for(program.command().args(arguments));
    }
    match (Marker::of(&program.path), &session.mode) {
        (None, _) => {
            messages::warning(format!(
                "`{}` runs unchecked, since cargo has built it for the compiler's own use",
                program.name()
            ));
            process::stand_in_for(program.command().args(arguments))
        }
        (Some(Marker::Libtest), Mode::Test | Mode::Explore(_)) => match Options::parse(arguments) {
            Some(options) => suite::run(&program, &options),
            None if matches!(session.mode, Mode::Test) => run_whole(&program, arguments),
            None => {
                bail!("`explore` cannot run tests with these options of libtest's: {arguments:?}")
            }
        },
        (Some(Marker::Doctests), _) => {
            let mut command = program.command_in_session();
            command.env(DOCTEST_PROGRAM, session.installation.program(Role::Runner));
            process::stand_in_for(command.env(REAL_DOCTEST_PROGRAM, &program.path).args(arguments))
        }
        (Some(Marker::Doctest), _) => run_doctest(&program, "doctest"),
        _ => run_whole(&program, arguments),
    }
}

fn run_whole(program: &Program, arguments: &[OsString]) -> Result<Exit> {
    let test = env::var("NEXTEST_TEST_NAME").map(|test| format!(" {test}")).unwrap_or_default();
    let outcome =
        OutcomeFile::create(&program.session.folder, &format!("{}{test}", program.name()))?;
    let mut command = program.command();
    outcome.attach(command.args(arguments));
    program.explore_if_asked(&mut command, Harness::None, files::cores());
    let exit = process::stand_in_for(&mut command)?;
    // The finding may be a child's.
    eprint!("{}", outcome.unseen_reports()?);
    Ok(if outcome.read()?.findings.is_empty() { exit } else { Exit::FINDING })
}

/// rustdoc drops the output of a `should_panic` example that fails in any way. So a report is kept
/// from it, and printed with the summary.
fn run_doctest(program: &Program, subject: &str) -> Result<Exit> {
    let outcome = OutcomeFile::create(&program.session.folder, subject)?;
    let mut command = program.command();
    outcome.attach(command.stderr(outcome.hold_stderr()?));
    program.explore_if_asked(&mut command, Harness::None, 1);
    let exit = process::stand_in_for(&mut command)?;
    outcome.hold_stderr()?.write_all(outcome.unseen_reports()?.as_bytes())?;
    let outcome = outcome.read()?;
    if outcome.findings.is_empty() {
        eprint!("{}", outcome.held_stderr);
        return Ok(exit);
    }
    eprintln!(
        "workmem found {} in {subject}, reported below",
        describe_findings(&outcome.findings)
    );
    Ok(Exit::FINDING)
}
