//! The seam through which everything blocks, yields or starts a thread.
//!
//! A primitive keeps its state in a [`Guarded`], and says what each step on it does. That is all
//! that it needs to work both on OS threads and under exploration.

pub(crate) mod explored;
mod guarded;
mod live;
pub(crate) mod search;
mod signals;
mod spawn;
mod stack_size;
mod token_version;
mod wait;
mod watchdog;

pub(crate) use explored::is_exploring;
pub(crate) use guarded::Guarded;
pub(crate) use live::snapshot;
pub(crate) use spawn::{Spawned, spawn};
pub(crate) use token_version::TokenVersion;
pub(crate) use wait::{Deadline, Effect, Holders, Stop, SyncState, Wait};

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use workmem_detector::{AnySite, ObjectId, Site};

use crate::context::Context;
use crate::run::Run;
use search::{ChoiceKind, Outcome, Step, StepKind};

thread_local!(static HAS_LOCAL_DESTRUCTORS: Cell<bool> = const { Cell::new(false) });

impl Deadline {
    pub(crate) fn now() -> Self {
        Self::after(Duration::ZERO)
    }

    pub(crate) fn after(timeout: Duration) -> Self {
        let now = if is_exploring() { explored::now() } else { Instant::now() };
        now.checked_add(timeout).map_or(Self::Never, Self::At)
    }

    /// Whether an exploration lets a wait give up at any point, and not only when no thread can run.
    pub(crate) fn may_pass_at_any_point(self) -> bool {
        matches!(self, Self::At(deadline) if is_exploring() && !explored::is_long(deadline))
    }
}

/// A point where another thread may run, just before a step on something that has no [`Guarded`].
#[inline]
pub(crate) fn step(object: impl FnOnce() -> ObjectId, effect: Effect, site: impl Into<AnySite>) {
    if is_exploring() {
        let site = site.into();
        whole_step(Step { kind: StepKind::Variable, object: Some(object()), effect, site });
    }
}

/// The same, before an explicit export or import.
pub(crate) fn explicit_step(site: AnySite) {
    if is_exploring() {
        whole_step(Step { kind: StepKind::Explicit, object: None, effect: Effect::Read, site });
    }
}

fn whole_step(step: Step) {
    explored::arrive(step);
    explored::performed(Outcome::of(step.effect));
    // A write may be part of an unlock's export, which must not be cut short.
    if step.effect == Effect::Read {
        explored::unwind_if_stopping();
    }
}

/// In an exploration, waits for the turn to operate on an atomic, or to pass a fence. The caller
/// then says what it has [`performed`](explored::performed).
pub(crate) fn atomic_step(object: Option<ObjectId>, effect: Effect, site: AnySite) {
    explored::arrive_or_unwind(Step { kind: StepKind::Atomic, object, effect, site });
}

/// Whether a version 1 token is being replayed, so that later steps and choices must be left out.
#[inline]
pub(crate) fn replays_version_1() -> bool {
    is_exploring() && explored::token_version() == TokenVersion::V1
}

/// Has the exploration pick a number below `options`. A live run picks 0.
pub(crate) fn choose(options: usize) -> usize {
    if is_exploring() { explored::choose(options, ChoiceKind::Ordinary) } else { 0 }
}

/// Whether an operation that is allowed to fail or wake for no reason does so this time.
#[inline]
pub(crate) fn spurious() -> bool {
    is_exploring() && explored::choose(2, ChoiceKind::Spurious) == 1
}

/// Whether the current thread is unwinding from a panic, and not because its run has been given up.
#[inline]
pub(crate) fn panicking() -> bool {
    std::thread::panicking() && !is_given_up()
}

#[cold]
fn is_given_up() -> bool {
    if is_exploring() {
        return explored::is_stopping();
    }
    Context::with_current(|thread| thread.is_some_and(|thread| live::is_doomed(&thread.run)))
}

/// Whether the current thread is to be spared news of other threads' panics, such as poison. It is
/// unwinding in a run that has failed anyway, and an `unwrap` in a destructor would abort the process.
#[cold]
pub(crate) fn hides_failures() -> bool {
    std::thread::panicking()
        && if is_exploring() { explored::may_have_failed() } else { is_given_up() }
}

/// Calls `wait`, for which the current thread has put off the panic in `result`, if there is one.
pub(crate) fn wait_before_panic<T>(result: &std::thread::Result<T>, wait: impl FnOnce()) {
    match result {
        Err(payload) if is_exploring() => explored::hold_panic(&**payload, wait),
        _ => wait(),
    }
}

/// Notes the panic that has ended the current thread. In an exploration it is a finding.
pub(crate) fn note_panic(payload: &(dyn Any + Send)) {
    if is_exploring() {
        explored::note_panic(payload);
    }
}

/// Publishes the findings that an exploration holds back, before an access that might crash.
#[inline]
pub(crate) fn publish_findings() {
    if is_exploring() {
        explored::note_findings(true);
    }
}

/// Notes that `run`, the current thread's, may have a new finding. A crash then cannot lose it, and
/// an explored schedule only goes on for so long.
#[cold]
pub(crate) fn note_finding(run: &Arc<Run>) {
    if is_exploring() {
        explored::note_findings(false);
    } else if run.findings.lock().count() > 0 {
        watchdog::guard(run);
    }
}

/// Notes that the current live thread has a `workmem::thread_local!` value with a destructor.
pub(crate) fn note_local_destructor() {
    HAS_LOCAL_DESTRUCTORS.set(true);
}

/// Whether the program could tell the current thread's end from the end of its closure.
pub(crate) fn has_local_destructors() -> bool {
    if is_exploring() { explored::has_local_destructors() } else { HAS_LOCAL_DESTRUCTORS.get() }
}

/// An access to a cell is no step. But a loop of nothing else must let other threads run.
#[inline]
pub(crate) fn cell_access(site: Site) {
    if is_exploring() {
        explored::cell_access(site);
    }
}

pub(crate) fn yield_now(site: Site) {
    if is_exploring() { explored::yield_now(site) } else { std::thread::yield_now() }
}

#[inline]
pub(crate) fn spin_loop(site: Site) {
    if is_exploring() { explored::spin_loop(site) } else { std::hint::spin_loop() }
}

pub(crate) fn sleep(duration: Duration, site: Site) {
    if is_exploring() { explored::yield_now(site) } else { std::thread::sleep(duration) }
}
