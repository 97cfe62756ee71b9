//! Takes each finding to the runs that it concerns, and from there to the terminal and the file.

mod environment;
mod file;
pub(crate) mod instrumented;
mod output;
mod races;
mod stacks;
mod stop;
mod symbols;

use std::sync::OnceLock;

use parking_lot::MutexGuard;
use workmem_detector::{Finding, Findings, Report, Site, Text, VariableLabel};

use crate::context::Context;
use crate::run::Run;

pub(crate) use environment::prepare;
pub(crate) use output::{Urgency, warn};
pub(crate) use races::race;
pub(crate) use stacks::{remember_stack, wants_stacks};
pub(crate) use stop::stop_if_due;

/// Adds a finding to a run, and publishes it if it is new and not held back.
pub(crate) fn add(
    run: &Run,
    urgency: Urgency,
    add: impl FnOnce(&mut Findings) -> Option<&Finding>,
) {
    // Output is only worth capturing for a test that has yet to end.
    let can_wait = run.is_awaited() && !run.settings.stop_at_first;
    let mut findings = run.findings.lock();
    if !stop::has_stopped(run, &findings)
        && add(&mut findings).is_some()
        && !findings.is_held_back()
    {
        publish_new(run, findings, if can_wait { urgency } else { Urgency::MayHang });
    }
}

/// Reports that the loop at `site` kept reading a stale value of a variable that has raced.
#[cold]
pub(crate) fn endless_loop(context: &Context, variable: &VariableLabel, site: Site) {
    let mut findings = context.run.findings.lock();
    let race = findings.add_endless_loop(variable, site.into()).cloned();
    let Some(race) = race.filter(|_| !findings.is_held_back()) else { return };
    let report = findings.report();
    drop(findings);
    if let Some(file) = environment::report_file() {
        file.revise(context.run.id, report.findings());
    }
    if let Some(warning) = output::style().endless_loop(&race) {
        output::print(&warning, Urgency::MayHang);
    }
}

/// Prints and writes the findings that were held back.
pub(crate) fn publish(run: &Run) {
    publish_new(run, run.findings.lock(), Urgency::Normal);
}

/// Prints all of the run's findings past any capture of output, since the process is about to end.
pub(crate) fn publish_before_exit(run: &Run, heading: &str) {
    output::warn(heading);
    let findings = run.findings.lock();
    for finding in findings.published() {
        output::print(&output::style().finding(finding), Urgency::MayHang);
    }
    publish_new(run, findings, Urgency::MayHang);
}

fn publish_new(run: &Run, mut findings: MutexGuard<'_, Findings>, urgency: Urgency) {
    let new = findings.take_unpublished().to_vec();
    let (from, is_explored) = (findings.count() - new.len(), findings.is_held_back());
    drop(findings);
    if let Some(file) = environment::report_file().filter(|_| !new.is_empty()) {
        file.append(run.id, from, &new);
    }
    for finding in &new {
        output::print(&output::style().finding(finding), urgency);
        if let Some(listener) = LISTENER.get()
            && (run.is_ambient() || !is_explored && !run.is_awaited())
        {
            let (brief, report) = (Text::brief(finding), Text::Plain.finding(finding));
            listener(&format!("{} {brief}\n\n{report}", finding.kind()));
        }
    }
}

static LISTENER: OnceLock<fn(&str)> = OnceLock::new();

/// Has `listener` told of each finding that no `check` or `explore` will return, once it is printed.
/// It gets the finding's kind, a space, its headline, an empty line and its report. Only the first
/// call counts.
pub(crate) fn on_published(listener: fn(&str)) {
    _ = LISTENER.set(listener);
}

/// The report of a run that has ended. Prints what its findings, as first printed, leave out.
pub(crate) fn summarize(run: &Run) -> Report {
    let mut findings = run.findings.lock();
    if stop::has_stopped(run, &findings) {
        findings.set_stopped_at_first();
    }
    let report = findings.report();
    drop(findings);
    if let Some(file) = environment::report_file() {
        file.revise(run.id, report.findings());
        file.forget(run.id);
    }
    if let Some(remarks) = output::style().remarks(&report) {
        output::print(&remarks, Urgency::Normal);
    }
    report
}

/// Ends a program that has findings, with ThreadSanitizer's and Go's exit code.
pub(crate) fn exit_with_findings(report: &Report) -> ! {
    eprintln!("{}", Text::verdict(report));
    std::process::exit(66)
}
