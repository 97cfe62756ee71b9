//! What is said once, at the end of a run.

use super::finding::describe;
use super::names::access_noun;
use super::passage::{Passage, plural};
use super::race;
use crate::escape::Escaped;
use crate::findings::Findings;
use crate::report::{Coverage, Finding, Race, Report};
use crate::slots::SlotPool;

/// "workmem: 2 findings in 40 schedules, which were all that there are"
pub(crate) fn verdict(report: &Report) -> String {
    let findings = match report.findings.len() {
        0 => "no findings".to_owned(),
        count => plural(count, "finding"),
    };
    let Some(Coverage { schedules, complete, preemption_bound }) = report.coverage else {
        return format!("workmem: {findings}");
    };
    let extent = match (complete, preemption_bound) {
        (true, None) => "the search was exhaustive".to_owned(),
        (true, Some(bound)) => format!("that is all with at most {}", plural(bound, "preemption")),
        (false, _) => "others may remain".to_owned(),
    };
    format!("workmem: {findings} in {}; {extent}", plural(schedules, "schedule"))
}

/// A finding in one line.
pub(crate) fn brief(finding: &Finding) -> String {
    let mut line = match finding {
        Finding::Race(found) => format!("{}: {}", race::title(found), lines(found)),
        _ => describe(finding).swap_remove(0).text,
    };
    if let Some(token) = finding.replay_token() {
        line += &format!(" (WORKMEM_REPLAY={})", Escaped(token));
    }
    line
}

fn lines(found: &Race) -> String {
    let places = found.accesses.each_ref().map(|access| {
        format!("{} at {}:{}", access_noun(access), Escaped(access.file()), access.line())
    });
    places.join(", ")
}

/// The counts of races that were printed when first seen, and have repeated since.
pub(crate) fn repeats(report: &Report) -> impl Iterator<Item = Passage> {
    let live = report.races().filter(|found| found.seen.replay_token.is_none());
    live.filter(|found| found.count() > 1).map(|found| {
        let variable = race::subject(found);
        Passage::note(format!("{variable} raced {} times: {}", found.count(), lines(found)))
    })
}

/// What the findings leave out.
pub(crate) fn omissions(report: &Report) -> Vec<Passage> {
    let suppressed = report.suppressed.iter().map(|suppressed| {
        let races = plural(suppressed.races, "known race");
        format!("suppressed {races} by {}", Escaped(&suppressed.by))
    });
    let mut notes: Vec<String> = suppressed.collect();
    if report.stopped_at_first {
        notes.push("the run stopped at its first finding, as `keep_going(false)` asks".to_owned());
    }
    if report.beyond_cap > 0 {
        notes.push(format!(
            "the report stopped at its cap of {} findings of a kind, and left out {}",
            Findings::CAP,
            plural(report.beyond_cap, "more sighting"),
        ));
    }
    if report.slot_limit_reached {
        notes.push(format!(
            "the slot limit was reached: over {} threads ended without being joined,\n\
             so a race with one of the oldest could have been missed",
            SlotPool::LIMIT
        ));
    }
    notes.into_iter().map(Passage::note).collect()
}
