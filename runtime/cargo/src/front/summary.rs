//! The last lines of a run.

use std::collections::BTreeMap;
use std::io::{self, Write};

use crate::messages::{self, count};
use crate::outcome::{Exploration, Extent, Outcome, describe_findings};

pub(super) fn print(outcomes: &[Outcome]) {
    for outcome in outcomes.iter().filter(|outcome| !outcome.findings.is_empty()) {
        _ = io::stderr().write_all(outcome.held_stderr.as_bytes());
    }
    for outcome in outcomes {
        if let Some(exploration) = outcome.exploration {
            let text = describe(exploration, !outcome.findings.is_empty());
            messages::status("Explored", format!("{}: {text}", outcome.subject));
        }
    }

    let mut notes = BTreeMap::<_, usize>::new();
    for note in outcomes.iter().flat_map(|outcome| &outcome.notes) {
        *notes.entry(note).or_default() += 1;
    }
    for (note, times) in notes {
        match times {
            1 => messages::note(note),
            _ => messages::note(format!("{note} (in {times} processes)")),
        }
    }

    let failed: Vec<_> = outcomes.iter().filter(|outcome| !outcome.findings.is_empty()).collect();
    if !failed.is_empty() {
        let total = describe_findings(failed.iter().flat_map(|outcome| &outcome.findings));
        let lines = failed
            .iter()
            .map(|it| format!("\n    {}: {}", it.subject, describe_findings(&it.findings)));
        messages::error(format!("workmem found {total}{}", lines.collect::<String>()));
    }
}

fn describe(Exploration { schedules, extent }: Exploration, has_finding: bool) -> String {
    let schedules = count(schedules, "schedule");
    let remark = match extent {
        Extent::Single => "as it has one thread",
        Extent::All => "which are all that can differ",
        Extent::Some | Extent::Stopped if has_finding => "with a finding",
        Extent::Some => "which are not all",
        Extent::Stopped => "which are not all: raise `--seconds` or `--schedules` for the rest",
        Extent::Long => "as it is too long to explore well",
        Extent::Unrepeatable => "which may not replay, as it depends on the world outside",
    };
    format!("{schedules}, {remark}")
}
