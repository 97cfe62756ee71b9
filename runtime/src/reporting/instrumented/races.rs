//! Turns a race on plain memory into a finding, unless it is known or set aside.

use std::collections::HashMap;
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use workmem_detector::{
    AccessEvidence, AnySite, CodeOwner, Epoch, MemoryLabel, ObjectId, Operation, RaceEvidence,
    RaceIndex, RaceKey, Region, Role, Subject,
};

use super::calls::method;
use super::memory::{self, Memory};
use super::{benign, lift};
use crate::context::Context;
use crate::reporting::{self, Urgency, environment};
use crate::run::RunId;

/// An access to plain memory. It precedes every operation that its thread journaled at its time.
#[derive(Clone, Copy, Debug)]
pub struct MemoryAccess {
    /// Who made it, and when.
    pub epoch: Epoch,
    /// Where.
    pub site: AnySite,
    /// What it did.
    pub kind: Operation,
    /// Whether it was atomic.
    pub is_atomic: bool,
    /// Whether a function of the C library made it, such as `free` or `read`.
    pub is_through_libc: bool,
}

/// What became of the last race between two stacks, so that a repeat needs no symbols.
#[derive(Clone, Copy)]
enum Outcome {
    Reported(RaceIndex),
    /// Every race between these stacks is set aside.
    Ignored,
    /// Races on these addresses are set aside by the memory's name. The stacks may race elsewhere.
    IgnoredWithin(usize, usize),
}

type StackPair = (RunId, [u64; 2]);

static OUTCOMES: LazyLock<Mutex<FxHashMap<StackPair, Outcome>>> = LazyLock::new(Mutex::default);

/// Reports a race on `size` bytes at `address` that the current thread has just run into.
///
/// `memory` names any address. The caller holds no lock on a journal.
pub(crate) fn race(
    context: &Context,
    address: usize,
    size: usize,
    first: MemoryAccess,
    second: MemoryAccess,
    memory: &dyn Fn(usize) -> Memory,
) {
    let pair = (context.run.id, [first.site.key(), second.site.key()]);
    let known = OUTCOMES.lock().get(&pair).copied();
    match known {
        Some(Outcome::Reported(race)) => context.run.findings.lock().count_again(race),
        Some(Outcome::Ignored) => {}
        Some(Outcome::IgnoredWithin(start, end)) if (start..end).contains(&address) => {}
        _ => {
            let outcome = examine(context, (address, size), [first, second], memory);
            OUTCOMES.lock().insert(pair, outcome);
        }
    }
}

#[cold]
fn examine(
    context: &Context,
    (address, size): (usize, usize),
    accesses: [MemoryAccess; 2],
    memory: &dyn Fn(usize) -> Memory,
) -> Outcome {
    let run = &context.run;
    // These come first, since the other thread goes on while stacks are looked up.
    let other = run.owner_of(accesses[0].epoch).map(|member| member.evidence());
    let mut label = memory::label(address, memory);
    if let Region::Heap { is_freed, .. } = &mut label.region {
        // The block was still there when the access that frees it began.
        *is_freed &= accesses[1].kind != Operation::Free;
    }
    let [mut first, mut second] = accesses.map(evidence);
    (first.thread, second.thread) = (other, Some(context.member.evidence()));
    let is_unchecked = |(evidence, access): (&AccessEvidence, MemoryAccess)| {
        is_inside_workmem(evidence) || access.is_through_libc && is_foreign(evidence)
    };
    if [&first, &second].into_iter().zip(accesses).any(is_unchecked)
        || is_on_checked_cell([&first, &second])
    {
        return Outcome::Ignored;
    }
    let named = label.extent().map_or((address, address + size), |e| (e.start, e.start + e.size));
    let subject = Subject::Memory { label, size };
    let key = RaceKey::of(&subject, [&first, &second]);

    let rules = environment::suppressions();
    let by_stack =
        rules.iter().find(|rule| rule.covers_stack(&first) || rule.covers_stack(&second));
    if let Some(rule) = by_stack.or_else(|| benign::rule_for([&first, &second])) {
        run.findings.lock().suppress(key, rule);
        return Outcome::Ignored;
    }
    if let Some(rule) = rules.iter().find(|rule| rule.covers_subject(&subject)) {
        run.findings.lock().suppress(key, rule);
        return Outcome::IgnoredWithin(named.0, named.1);
    }

    let mut findings = run.findings.lock();
    if let Some(race) = findings.index_of(&key) {
        findings.count_again(race);
        return Outcome::Reported(race);
    }
    if findings.count_if_full() {
        return Outcome::Ignored;
    }
    drop(findings);
    lift::for_race([&mut first, &mut second]);
    let objects = name_objects([&first, &second], memory);
    let race = RaceEvidence { subject, first, second, stale: None, across_runs: false, objects };
    reporting::add(run, Urgency::MayHang, |findings| findings.add_race(race));
    run.findings.lock().index_of(&key).map_or(Outcome::Ignored, Outcome::Reported)
}

fn evidence(MemoryAccess { epoch, site, kind, is_atomic, .. }: MemoryAccess) -> AccessEvidence {
    let stack = site.frames();
    let position = lift::innermost_position(&stack);
    let time = epoch.time();
    AccessEvidence { operation: kind, is_atomic, position, time, step: None, thread: None, stack }
}

/// Whether the access is one of the library's, in a project that links it. The library orders its
/// own memory in ways that are not all visible, and reports the user's races itself.
fn is_inside_workmem(access: &AccessEvidence) -> bool {
    // A frame without a position may be the hooks' own copy of the library.
    let mut frames = access.stack.iter().filter(|frame| frame.position.is_some());
    let innermost = frames.find(|frame| frame.owner != CodeOwner::Std);
    innermost.is_some_and(|frame| frame.owner == CodeOwner::Runtime)
}

/// Whether C code made the call. Its atomics are not seen, so nothing can be said of its order.
fn is_foreign(access: &AccessEvidence) -> bool {
    access.stack.first().is_some_and(|frame| frame.owner == CodeOwner::Foreign)
}

/// Whether both accesses are made by closures that one of the library's cells has lent its value
/// to, at least once for writing. The library then reports the race on the cell.
fn is_on_checked_cell(accesses: [&AccessEvidence; 2]) -> bool {
    let lenders = accesses.map(|access| {
        let mut outside_std = access.stack.iter().filter(|frame| frame.owner != CodeOwner::Std);
        let lender = outside_std.nth(1).filter(|frame| frame.owner == CodeOwner::Runtime)?;
        lender.position?.file.ends_with("cell/unsafe_cell.rs").then(|| method(lender))
    });
    matches!(
        lenders,
        [Some("with_mut"), Some("with" | "with_mut")] | [Some("with"), Some("with_mut")]
    )
}

/// Names the objects whose ids are addresses.
fn name_objects(
    accesses: [&AccessEvidence; 2],
    memory: &dyn Fn(usize) -> Memory,
) -> HashMap<ObjectId, MemoryLabel> {
    let threads = accesses.into_iter().flat_map(|access| &access.thread);
    let events = threads.flat_map(|thread| thread.journal.events());
    let in_memory = events.filter(|e| lift::is_on_lock(e) || e.reason.role == Role::Atomic);
    let mut objects = HashMap::new();
    for id in in_memory.filter_map(lift::id) {
        objects.entry(id).or_insert_with(|| memory::label(id.0 as usize, memory));
    }
    objects
}
