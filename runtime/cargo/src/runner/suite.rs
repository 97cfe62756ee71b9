//! Runs each test of a libtest executable in a process of its own, so that it has its own verdict,
//! statics and deadlock.

use std::mem;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::options::Options;
use super::printer::Printer;
use super::program::Program;
use super::test_process::TestProcess;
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
    let mut last_look = started;
    let mut printer = Printer::start(options, names.len());
    let (exits, exited) = mpsc::channel();
    let (mut waiting, mut running) = (names.iter(), Vec::<TestProcess>::new());
    loop {
        for name in waiting.by_ref().take(options.threads - running.len()) {
            running.push(TestProcess::start(program, options, name, jobs, exits.clone())?);
        }
        if running.is_empty() {
            break;
        }
        if let Ok((id, status)) = exited.recv_timeout(POLL) {
            let index = running.iter().position(|test| test.id == id);
            printer.add(running.remove(index.expect("it was started here")).finish(status?)?);
        }
        if last_look.elapsed() < POLL {
            continue;
        }
        last_look = Instant::now();
        for test in &mut running {
            test.relay_output()?;
            if test.started.elapsed() > SLOW && !mem::replace(&mut test.is_slow, true) {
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
