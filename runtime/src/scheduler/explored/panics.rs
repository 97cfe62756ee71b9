//! Follows each panic of an explored thread, from the panic hook to where it is caught.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use workmem_detector::SourcePosition;

use super::carrier;
use super::current::{try_with, with};
use super::execution::{Execution, Next, Phase};
use crate::context::Context;
use crate::scheduler::TokenVersion;
use crate::scheduler::watchdog::{self, Panic};
use crate::unwind;

/// What std panics with, just before it aborts, when a panic leaves a destructor during unwinding.
const PANIC_IN_CLEANUP: &str = "panic in a destructor during cleanup";

/// The same, when a panic reaches an `extern "C"` function. It hides the panic that caused it.
const PANIC_CANNOT_UNWIND: &str = "panic in a function that cannot unwind";

static HAS_HOOK: AtomicBool = AtomicBool::new(false);

/// Puts a hook in front of the program's, unless it is there. Only a hook learns where a panic was.
pub(super) fn install_hook() {
    /// Tells when the program has replaced the hook.
    struct Installed;

    impl Drop for Installed {
        fn drop(&mut self) {
            HAS_HOOK.store(false, Relaxed);
        }
    }

    // Until the hook is in place, no other exploration may start.
    static INSTALLING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _installing = INSTALLING.lock();
    if !std::thread::panicking() && !HAS_HOOK.swap(true, Relaxed) {
        let (earlier, installed) = (panic::take_hook(), Installed);
        panic::set_hook(Box::new(move |info| {
            let _keep = &installed;
            // If no abort follows, libtest's hook must not run: it would lock the output for good.
            if !averts_abort(info) {
                // It may take seconds to print a backtrace.
                watchdog::pause(|| earlier(info));
                note_raised(info);
            }
        }));
    }
}

fn note_raised(info: &PanicHookInfo<'_>) {
    if matches!(info.payload_as_str(), Some(PANIC_IN_CLEANUP | PANIC_CANNOT_UNWIND)) {
        return;
    }
    try_with(|execution| {
        let position =
            info.location().map(|at| SourcePosition::new(at.file(), at.line(), at.column()));
        let panic = Panic { position, ..describe(info.payload())? };
        execution.state.raised.push((execution.state.running, panic.clone()));
        execution.note_pending_panic(panic, false);
        Some(())
    });
}

/// If std is about to abort because a destructor has panicked during unwinding, arranges that only
/// the current thread is lost. That must wait for the abort: until then std holds the hook's lock.
fn averts_abort(info: &PanicHookInfo<'_>) -> bool {
    let avert = |execution: &mut Execution| {
        // The thread's last panic was the destructor's, and the one before it the cause.
        let state = &execution.state;
        let own = state.raised.iter().rev().filter(|raised| raised.0 == state.running);
        if let Some((_, cause)) = own.take(2).last().cloned() {
            execution.note_pending_panic(cause, false);
        }
        execution.state.failure.is_some() && watchdog::instead_of_abort(abandon_current_thread)
    };
    info.payload_as_str() == Some(PANIC_IN_CLEANUP) && try_with(avert) == Some(true)
}

/// Leaves the current thread where it is for good, and lets the rest of the schedule end.
fn abandon_current_thread() {
    with(|execution| {
        let (me, state) = (execution.state.running, &mut execution.state);
        state.enabled.set(me, false);
        state.unwinding.set(me, false);
        state.next = Some(Next::Abandoned);
        execution.current().is_abandoned = true;
    });
    carrier::suspend();
}

/// Runs `f`. If it panics, that is a finding.
pub(crate) fn catch(f: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(f)) {
        note_panic(&*payload);
        unwind::contain(|| drop(payload));
    }
}

/// Notes the panic that has ended the current thread.
pub(in crate::scheduler) fn note_panic(payload: &(dyn Any + Send)) {
    let panic = describe_caught(payload);
    with(|execution| execution.report_panic(panic));
}

/// Calls `wait`, for which the current thread has put off a panic.
pub(in crate::scheduler) fn hold_panic(payload: &(dyn Any + Send), wait: impl FnOnce()) {
    let panic = describe_caught(payload);
    let is_first = with(|execution| {
        let panic = panic.filter(|_| execution.state.held_panic.is_none())?;
        execution.note_pending_panic(panic.clone(), true);
        execution.state.held_panic = Some(panic);
        Some(())
    });
    wait();
    // From here on it may yet be caught.
    with(|execution| {
        if let Some(panic) = execution.state.held_panic.take_if(|_| is_first.is_some()) {
            execution.note_pending_panic(panic, false);
        }
    });
}

/// Whether the schedule has failed, or a `panic!` in it may yet fail it.
pub(in crate::scheduler) fn may_have_failed() -> bool {
    with(|execution| {
        let state = &execution.state;
        state.phase == Phase::Stopping
            || state.failure.is_some()
            || !state.raised.is_empty()
            || !HAS_HOOK.load(Relaxed)
            || execution.rules.token_version == TokenVersion::V1
    })
}

fn describe(payload: &(dyn Any + Send)) -> Option<Panic> {
    let thread = Context::with_current(|thread| Some(thread?.member.evidence()))?;
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    let message = text.unwrap_or("a payload that is not text").to_owned();
    Some(Panic { thread, message, position: None })
}

/// A payload does not say where it came from, so this looks for it among the panics raised.
fn describe_caught(payload: &(dyn Any + Send)) -> Option<Panic> {
    let panic = describe(payload)?;
    let position = with(|execution| {
        let alike = execution.state.raised.iter().filter(|it| it.1.message == panic.message);
        alike.max_by_key(|raised| raised.0 == execution.state.running)?.1.position
    });
    Some(Panic { position, ..panic })
}
