//! Runs the schedule of a token again.

use std::env;
use std::io::{self, Write};
use std::sync::Arc;

use workmem_detector::Finding;

use super::Plan;
use super::session::Session;
use crate::run::Run;
use crate::scheduler::search::{Replay, Token};
use crate::settings::Settings;

const VARIABLE: &str = "WORKMEM_REPLAY";

/// The token that the environment asks for.
///
/// # Panics
/// If it cannot be read.
#[track_caller]
pub(super) fn requested() -> Option<Token> {
    let value = env::var_os(VARIABLE)?;
    let text = value.to_string_lossy();
    match text.trim() {
        "" => None,
        token => match token.parse() {
            Ok(token) => Some(token),
            Err(error) => panic!("workmem: {VARIABLE} is {value:?}, but {error}"),
        },
    }
}

/// Gives the run of the token's schedule, unless the program no longer takes its steps.
fn follow(plan: &Plan, token: &Token, settings: &Settings, body: &dyn Fn()) -> Option<Arc<Run>> {
    // The original may have found statics already set up by the schedules before it.
    (0..2).find_map(|_| {
        let settings = Settings { cache: token.cache, ..settings.clone() };
        let mut session = Session::new(plan, settings, !plan.wants_stacks, body);
        session.explorer.limit_fingerprint(token.fingerprint.steps);
        session.explorer.set_token_version(token.version);
        let ending = session.run_with(Replay::of(&token.recipe));
        let run = session.finish();
        (ending.fingerprint == token.fingerprint).then_some(run)
    })
}

/// Replays the token that the user asked for. Gives `None` if it is for another exploration of the
/// same test.
///
/// # Panics
/// If it is stale.
#[track_caller]
pub(super) fn on_request(plan: &Plan, token: &Token, body: &dyn Fn()) -> Option<Arc<Run>> {
    let earlier_stacks = plan.settings.earlier_stacks || plan.wants_stacks;
    let run = follow(plan, token, &Settings { earlier_stacks, ..plan.settings.clone() }, body);
    assert!(
        run.is_some() || plan.call != token.call,
        "workmem: the token in {VARIABLE} is stale: the program did not take the steps that it \
         took then. It has changed since, or is not deterministic, or the token is another \
         test's. Run only the test that printed the token, or unset {VARIABLE} to search again."
    );
    let note = match &run {
        None => "is stale, or for another exploration of this test; this one searches as usual",
        Some(run) if run.findings.lock().count() == 0 => "was replayed, and its schedule is clean",
        Some(_) => return run,
    };
    // Not captured, since the test may pass.
    _ = io::stderr().write_all(format!("workmem: the token in {VARIABLE} {note}\n").as_bytes());
    run
}

/// Gets both stacks of each of the run's races, by replaying its schedule with them recorded.
pub(super) fn add_stacks(plan: &Plan, run: &Run, body: &dyn Fn()) {
    let report = run.findings.lock().report();
    let races = report.findings().iter().filter(|it| matches!(it, Finding::Race(_)));
    let mut tokens: Vec<_> = races.filter_map(|race| race.replay_token()).collect();
    tokens.dedup();
    let settings = Settings { earlier_stacks: true, ..plan.settings.clone() };
    for token in tokens.iter().filter_map(|token| token.parse().ok()) {
        if let Some(replayed) = follow(plan, &token, &settings, body) {
            run.findings.lock().adopt_stacks(&replayed.findings.lock());
        }
    }
}
