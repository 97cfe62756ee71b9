//! What the attributes expand to when they have the `explore` option.

use std::process::{ExitCode, Termination};

use workmem_detector::Report;

use super::Config;
use super::attributes::{conclude_main, conclude_test};
use super::explore::Threading;
use super::facade::Extras;

/// `#[workmem::test(explore)]`.
#[track_caller]
pub fn explore_test<T: Termination>(
    config: Config,
    parallel: bool,
    os_threads: bool,
    body: fn() -> T,
) {
    conclude_test(&explore(&config, Threading { parallel, os_threads }, body));
}

/// `#[workmem::main(explore)]`.
#[track_caller]
pub fn explore_main<T: Termination>(
    config: Config,
    parallel: bool,
    os_threads: bool,
    body: fn() -> T,
) {
    conclude_main(&explore(&config, Threading { parallel, os_threads }, body), Ok(()));
}

#[track_caller]
fn explore<T: Termination>(config: &Config, threading: Threading, body: fn() -> T) -> Report {
    let schedule =
        || assert!(body().report() == ExitCode::SUCCESS, "the function returned an error");
    let extras = Extras { body_is_static: true, ..Extras::default() };
    config.explore_shared(extras, threading, &schedule)
}
