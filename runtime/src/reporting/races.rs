//! Turns a race that the memory has seen into a finding, unless it is known or set aside.

use std::collections::HashMap;
use std::sync::Arc;

use workmem_detector::{AccessEvidence, Operation, RaceEvidence, RaceKey, Subject, Suppression};

use super::{Urgency, environment, stacks, stop};
use crate::context::Context;
use crate::memory::RawRace;
use crate::run::{Run, process};

/// Reports a race that the current thread has just run into.
#[cold]
pub(crate) fn race(context: &Context, race: RawRace) {
    let RawRace { variable, index, first, second, stale, is_drop } = race;
    let subject = Subject::Variable { label: variable, index };
    let own = context.run.owner_of(first.epoch).map(|member| (Arc::clone(&context.run), member));
    let (other_run, other) = own.or_else(|| process::owner_of(first.epoch)).unzip();

    let mut runs: Vec<&Run> = vec![&context.run];
    runs.extend(other_run.as_deref().filter(|run| run.id != context.run.id && run.is_awaited()));
    let across_runs = runs.len() > 1 && !context.run.is_ambient();

    let sites = [first.site, second.site];
    let key = RaceKey::new(&variable, sites);
    let concerned = runs.clone();
    runs.retain(|run| !run.findings.lock().count_repeat(&key));
    if runs.is_empty() {
        return;
    }
    let markers = concerned.iter().flat_map(|run| run.findings.lock().known_races().to_vec());
    let markers: Vec<_> = markers.collect();
    let mut rules = markers.iter().chain(environment::suppressions());
    let accesses = [first, second].map(AccessEvidence::of);
    let covers = |rule: &&Suppression| {
        rule.covers_subject(&subject) || accesses.iter().any(|access| rule.covers_line(access))
    };
    if let Some(rule) = rules.find(covers) {
        return runs.iter().for_each(|run| run.findings.lock().suppress(key, rule));
    }
    if !environment::suppressions().is_empty() {
        let whole = [(first, stacks::of(first)), (second, stacks::current())];
        let whole =
            whole.map(|(touch, stack)| AccessEvidence { stack, ..AccessEvidence::of(touch) });
        let covers = |rule: &&Suppression| whole.iter().any(|access| rule.covers_stack(access));
        if let Some(rule) = environment::suppressions().iter().find(covers) {
            return runs.iter().for_each(|run| run.findings.lock().suppress_by_stack(key, rule));
        }
    }
    runs.retain(|run| {
        let mut findings = run.findings.lock();
        !stop::has_stopped(run, &findings) && !findings.count_if_full()
    });
    let Some((printing, others)) = runs.split_last() else { return };

    // The journals come first, since the other thread goes on while stacks are looked up.
    let threads = (other.map(|member| member.evidence()), Some(context.member.evidence()));
    let [early, mut late] = accesses;
    if is_drop {
        late.operation = Operation::Drop;
    }
    let evidence = RaceEvidence {
        subject,
        first: AccessEvidence { thread: threads.0, stack: stacks::of(first), ..early },
        second: AccessEvidence { thread: threads.1, stack: stacks::now(context), ..late },
        objects: HashMap::new(),
        stale,
        across_runs,
    };
    for run in others {
        // It counts in both runs, and is published once.
        let mut findings = run.findings.lock();
        if findings.add_race(evidence.clone()).is_some() && !findings.is_held_back() {
            findings.take_unpublished();
        }
    }
    // What this thread prints is captured for its own test, if any, which may well pass.
    let urgency = if printing.id == context.run.id { Urgency::Normal } else { Urgency::MayHang };
    super::add(printing, urgency, |findings| findings.add_race(evidence));
    stop::after_race(context);
}
