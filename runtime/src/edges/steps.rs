//! The steps that every export and import is made of.

use tracing::Level;
use workmem_detector::{Action, AnySite, SyncEvent, ThreadClock, Time, VectorClock};

use super::Cause;
use crate::context::{Context, State};
use crate::memory::{Garbage, Notices, Place};
use crate::scheduler::{self, Effect};
use crate::{host, reporting, trace};

/// Runs `f` on the thread's state, and then reports and logs what that came across.
#[inline(always)]
pub(super) fn with_memory<R>(context: &Context, f: impl FnOnce(&mut State) -> R) -> R {
    let tracing = trace::wants_transfers(context);
    let mut state = context.state.borrow_mut();
    state.memory.set_tracing(tracing);
    let result = f(&mut state);
    let notices = state.memory.take_notices();
    drop(state);
    if let Some(notices) = notices {
        deliver(context, notices);
    }
    result
}

#[cold]
#[expect(clippy::boxed_local, reason = "callers would each have the code to unbox it")]
fn deliver(context: &Context, notices: Box<Notices>) {
    let has_races = !notices.races.is_empty();
    notices.races.into_iter().for_each(|race| reporting::race(context, race));
    if has_races {
        scheduler::note_finding(&context.run);
    }
    if let Some((variable, site)) = &notices.endless_loop {
        reporting::endless_loop(context, variable, site);
    }
    notices.transfers.iter().for_each(|transfer| trace::transfer(context, transfer));
}

/// The values that the thread has replaced since this was last called.
#[inline(always)]
pub(super) fn garbage(context: &Context) -> Garbage {
    context.state.borrow_mut().memory.take_garbage()
}

/// Puts the thread's accesses on record, as it must before its clock changes.
#[inline(always)]
pub(super) fn close_interval(context: &Context) {
    if context.state.borrow().memory.has_open_interval() {
        close_open_interval(context);
    }
}

#[inline(never)]
fn close_open_interval(context: &Context) {
    // A subscriber is the user's code, and may open more.
    while context.state.borrow().memory.has_open_interval() {
        with_memory(context, |state| state.memory.close_interval(&state.clock));
    }
}

/// Writes back all that the thread has assigned, and returns how many variables that was.
#[inline(always)]
pub(super) fn flush(context: &Context, cause: Cause) -> usize {
    if is_flushed(context) { 0 } else { write_back_all(context, cause.site) }
}

#[inline(always)]
fn is_flushed(context: &Context) -> bool {
    let memory = &context.state.borrow().memory;
    !memory.has_open_interval() && !memory.has_dirty()
}

#[inline(never)]
fn write_back_all(context: &Context, site: AnySite) -> usize {
    let mut written = 0;
    // A subscriber may assign more.
    loop {
        written += if scheduler::is_exploring() {
            close_interval(context);
            write_back_in_steps(context, site)
        } else {
            with_memory(context, |state| state.memory.flush(&state.clock))
        };
        if is_flushed(context) {
            return written;
        }
    }
}

#[inline(never)]
fn write_back_in_steps(context: &Context, site: AnySite) -> usize {
    let places = context.state.borrow_mut().memory.dirty_places();
    places.into_iter().map(|place| write_back(context, place, site)).sum()
}

/// Writes back one variable, as a step that a scheduler can see.
pub(super) fn write_back(context: &Context, place: Place, site: AnySite) -> usize {
    scheduler::step(|| place.element_id(), Effect::Write, site);
    with_memory(context, |state| state.memory.write_back(place))
}

/// Hands the thread's clock to `publish`, and ends the epoch, whose time it returns.
///
/// The thread must have flushed.
#[inline(always)]
pub(super) fn release(
    context: &Context,
    state: &mut State,
    publish: impl FnOnce(&VectorClock),
) -> Time {
    if host::IS_PRESENT {
        trade_with_host(state, host::export, host::explored_export);
    }
    let ending = state.clock.now();
    // Explicit imports must see this export before anyone can pass it on.
    if host::IS_PRESENT {
        context.member.hosted_export.lock().catch_up_with(state.clock.known());
    } else if std::mem::take(&mut state.learned_from_outside) {
        context.run.add_outside_knowledge(state.clock.known());
    }
    context.member.set_exported(ending);
    publish(state.clock.known());
    state.clock.tick();
    state.memory.renew_stamp();
    ending.time()
}

/// Takes in `source` and the run's explicit exports, and returns the thread's time.
///
/// The thread must have closed its interval.
#[inline(always)]
pub(super) fn acquire(
    context: &Context,
    state: &mut State,
    source: &VectorClock,
    from_outside: bool,
) -> Time {
    state.clock.acquire(source);
    state.learned_from_outside |= from_outside;
    context.run.acquire_explicit_exports(&mut state.clock, &mut state.explicit_exports_seen);
    if host::IS_PRESENT {
        trade_with_host(state, host::import, || ());
    }
    state.memory.count_import();
    state.memory.renew_stamp();
    state.clock.now().time()
}

/// Under `cargo workmem`, makes an export or import one of the hooks' too.
fn trade_with_host(state: &mut State, trade: fn(&mut ThreadClock), if_explored: fn()) {
    if scheduler::is_exploring() {
        return if_explored();
    }
    trade(&mut state.clock);
}

/// Writes an operation in the thread's journal, and in the trace.
#[inline(always)]
pub(super) fn log(context: &Context, action: Action, cause: Cause, time: Time, wrote_back: usize) {
    let Cause { reason, object, site } = cause;
    let step = context.state.borrow_mut().clock.take_step();
    context.member.journal.lock().push(SyncEvent { action, reason, object, site, time, step });
    if trace::may_want(Level::DEBUG) && matches!(action, Action::Export | Action::Import) {
        trace::edge(context, &SyncEvent { action, reason, object, site, time, step }, wrote_back);
    }
}

/// A whole export, for a thread's clock to go wherever `publish` puts it.
#[inline(always)]
pub(super) fn export(
    context: &Context,
    cause: Cause,
    publish: impl FnOnce(&VectorClock),
) -> Garbage {
    let wrote_back = flush(context, cause);
    let time = release(context, &mut context.state.borrow_mut(), publish);
    log(context, Action::Export, cause, time, wrote_back);
    garbage(context)
}

/// A whole import, whose clock part `take_in` does by calling [`acquire`].
#[inline(always)]
pub(super) fn import(context: &Context, cause: Cause, take_in: impl FnOnce(&mut State) -> Time) {
    close_interval(context);
    let time = take_in(&mut context.state.borrow_mut());
    log(context, Action::Import, cause, time, 0);
}
