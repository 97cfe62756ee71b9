//! How findings are collected, merged and summed up.

use std::collections::HashMap;
use std::panic::Location;

use workmem_detector::{
    AccessEvidence, AccessKind, CodeOwner, Coverage, FileFormat, Findings, Frame, Journal, Lease,
    NotableKind, NotableStep, RaceEvidence, RaceKey, Site, Slot, SourcePosition, Subject,
    Suppression, ThreadClock, ThreadEvidence, ThreadKey, VariableLabel, VectorClock,
};

fn here() -> Site {
    Location::caller()
}

fn label(name: &'static str) -> VariableLabel {
    VariableLabel { name: Some(name), made_at: Location::caller(), may_tear: false }
}

fn thread(key: u64) -> ThreadEvidence {
    let (name, journal) = (format!("t{key}"), Journal::default());
    ThreadEvidence { key: ThreadKey(key), name, forked_at: None, foreign: false, journal }
}

/// A race whose threads are forgotten, with `caller` on both stacks if it is given.
fn race(name: &'static str, caller: Option<&str>) -> RaceEvidence {
    let [first, second] = [0, 1].map(|slot| {
        let mut clock = ThreadClock::start(Lease::fresh(Slot::new(slot)), VectorClock::new());
        let frame = caller.map(|function| Frame {
            function: function.to_owned(),
            position: None,
            owner: CodeOwner::Workspace,
        });
        let touch = clock.touch(AccessKind::Write, here());
        AccessEvidence { stack: Vec::from_iter(frame), ..AccessEvidence::of(touch) }
    });
    RaceEvidence {
        subject: Subject::Variable { label: label(name), index: None },
        objects: HashMap::new(),
        first,
        second,
        stale: None,
        across_runs: false,
    }
}

fn suppress(findings: &mut Findings, name: &'static str) {
    let marker = Suppression::marker("any", "harmless", here());
    findings.suppress(RaceKey::new(&label(name), [here(); 2]), &marker);
}

#[test]
fn a_finding_is_the_same_whichever_thread_has_it() {
    let mut findings = Findings::default();
    assert!(findings.add_panic(thread(1), "boom".into()).is_some());
    assert!(findings.add_panic(thread(2), "boom".into()).is_none());
    assert!(findings.add_panic(thread(2), "bang".into()).is_some());
    let (a, b) = (here(), Location::caller());
    assert!(findings.add_livelock(9, vec![(thread(1), a.into()), (thread(2), b.into())]).is_some());
    assert!(findings.add_livelock(9, vec![(thread(1), b.into()), (thread(2), a.into())]).is_none());
    assert_eq!(findings.report().to_string().matches("this was seen 2 times").count(), 2);
}

#[test]
fn each_finding_is_published_once() {
    let mut findings = Findings::default();
    findings.add_race(race("a", None));
    assert_eq!(findings.take_unpublished().len(), 1);
    findings.add_race(race("a", None));
    assert_eq!(findings.take_unpublished().len(), 0);
}

#[test]
fn a_workers_findings_are_merged_with_their_tokens_and_counts() {
    let [mut ours, theirs] =
        [("first", ["a", "b"]), ("second", ["b", "c"])].map(|(token, names)| {
            let mut findings = Findings::default();
            for name in names {
                findings.add_race(race(name, None));
                suppress(&mut findings, format!("known {name}").leak());
            }
            findings.set_replay_token(token);
            findings
        });
    ours.absorb(theirs);
    let report = ours.report();
    let counts: Vec<_> = report.races().map(|race| (race.variable(), race.count())).collect();
    assert_eq!(counts, [("a", 1), ("b", 2), ("c", 1)]);
    let tokens: Vec<_> =
        report.findings().iter().filter_map(|found| found.replay_token()).collect();
    assert_eq!(tokens, ["first", "first", "second"]);
    assert!(report.to_string().contains("suppressed 3 known races"), "{report}");
}

#[test]
fn stacks_come_from_the_first_replay_that_has_the_race() {
    let mut findings = Findings::default();
    findings.add_race(race("a", None));
    for (name, caller) in [("b", "unrelated"), ("a", "wanted"), ("a", "later")] {
        let mut replay = Findings::default();
        replay.add_race(race(name, Some(caller)));
        findings.adopt_stacks(&replay);
    }
    assert_eq!(findings.report().to_string().matches("0: wanted").count(), 2);
}

#[test]
fn a_flood_of_races_leaves_room_for_other_findings() {
    let mut findings = Findings::default();
    for number in 0..=Findings::CAP {
        findings.add_race(race(number.to_string().leak(), None));
    }
    assert!(findings.add_panic(thread(1), "boom".into()).is_some());
    assert_eq!(findings.count(), Findings::CAP + 1);
}

#[test]
fn the_summary_says_how_much_was_covered() {
    let summary = |complete, preemption_bound| {
        let mut findings = Findings::default();
        findings.set_coverage(Coverage { schedules: 12, complete, preemption_bound });
        findings.report().to_string().replace("workmem: no findings in 12 schedules; ", "")
    };
    assert_eq!(summary(true, None), "the search was exhaustive");
    assert_eq!(summary(true, Some(2)), "that is all with at most 2 preemptions");
    assert_eq!(summary(false, Some(2)), "others may remain");

    let mut findings = Findings::default();
    findings.set_slot_limit_reached();
    assert!(findings.report().to_string().starts_with("note: the slot limit was reached"));
}

#[test]
fn a_forgotten_thread_is_blamed_for_nothing() {
    let text = Findings::default().add_race(race("a", None)).unwrap().to_string();
    assert!(text.contains("the history has run out") && !text.contains("never"), "{text}");
}

#[test]
fn a_panics_message_stays_text() {
    let mut findings = Findings::default();
    let panic = findings.add_panic(thread(1), "<b>\x1b[2J\nerror: forged\r".into()).unwrap();
    let records =
        [FileFormat::JsonLines, FileFormat::Sarif, FileFormat::Html].map(|f| f.record(panic));
    assert!(
        records
            .iter()
            .all(|record| record.contains("forged") && !record.contains(char::is_control))
    );
    assert!(records[2].contains("&lt;b&gt;"));
    let text = panic.to_string();
    assert!(text.starts_with(r"error: `t1` panicked: <b>\u{1b}[2J"), "{text}");
    assert!(!text.contains("\nerror: forged") && !text.contains('\r'), "{text}");
}

#[test]
fn a_schedules_steps_are_shown_in_every_format() {
    let at = |line| SourcePosition::new("src/gone.rs", line, 5);
    let step = |line, kind| NotableStep { thread: "a".into(), at: at(line), kind };
    let mut findings = Findings::default();
    findings.add_panic_at(thread(1), "boom".into(), Some(at(9)));
    findings.set_steps(vec![
        step(1, NotableKind::Switch { to: "b".into() }),
        step(2, NotableKind::StaleLoad { missed: Some(("b".into(), at(7))) }),
    ]);
    findings.set_replay_token("v2-first");
    // A later schedule's steps are not this finding's.
    findings.set_steps(vec![step(3, NotableKind::TimeOut)]);

    let report = findings.report();
    let files = [FileFormat::JsonLines, FileFormat::Sarif, FileFormat::Html];
    let records = files.map(|format| format.record(&report.findings()[0]));
    for text in records.iter().chain([&report.to_string()]) {
        for phrase in ["panics here", "gone.rs:9:5", "stops here", "stale value", "gone.rs:7:5"] {
            assert!(text.contains(phrase), "{phrase:?} is not in {text}");
        }
        assert!(!text.contains("times out"), "{text}");
    }
    let json: serde_json::Value = serde_json::from_str(&records[0]).unwrap();
    assert!(json["at"]["line"] == 9 && json["schedule"][1]["missed"]["at"]["line"] == 7);
}
