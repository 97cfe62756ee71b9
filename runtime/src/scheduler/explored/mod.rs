//! The back end that runs each thread as a coroutine, all on one OS thread.
//!
//! A thread announces each step that another could tell, and takes it when the strategy gives it a
//! turn. Between two steps it runs undisturbed.

#![allow(unsafe_code)]

mod condition;
mod driver;
mod execution;
mod fiber;
mod locals;
mod panics;

use std::cell::{Cell, RefCell};
use std::io;
use std::mem::ManuallyDrop;
use std::panic;
use std::rc::Rc;

use workmem_detector::{ObjectId, Site, ThreadKey};

use super::search::{ChoiceKind, Outcome, Step, StepKind};
use super::{Effect, Stop, TokenVersion, Wait};
pub(super) use condition::Condition;
use condition::Listed;
pub(crate) use driver::{Ending, Explorer};
pub(crate) use execution::Rules;
use execution::{Execution, Thread, Waiting};
use fiber::Fiber;
pub(crate) use locals::{destroy_locals, local};
pub(crate) use panics::catch;
pub(super) use panics::{hold_panic, note_panic};

/// What std gives a thread.
const STACK_SIZE: usize = 2 << 20;

/// A run of spin hints, or of accesses to cells, is one yield for each this many.
const IDLING_PER_YIELD: u32 = 256;

thread_local! {
    static IS_EXPLORING: Cell<bool> = const { Cell::new(false) };
    // With no destructor, it can be used from other variables' destructors.
    static EXECUTION: RefCell<ManuallyDrop<Option<Box<Execution>>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
}

/// Keeps an execution current on this OS thread.
struct Installed;

impl Installed {
    fn new(execution: Box<Execution>) -> Self {
        EXECUTION.with_borrow_mut(|current| **current = Some(execution));
        IS_EXPLORING.set(true);
        Self
    }

    fn remove(self) -> Box<Execution> {
        EXECUTION.with_borrow_mut(|current| current.take()).expect("it was installed")
    }
}

impl Drop for Installed {
    fn drop(&mut self) {
        IS_EXPLORING.set(false);
        // One is left only after a panic in workmem itself. Its threads must never run again.
        std::mem::forget(EXECUTION.with_borrow_mut(|current| current.take()));
    }
}

/// `f` must not run the user's code, or take a step.
#[inline]
fn with<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    EXECUTION.with_borrow_mut(|current| f(current.as_mut().expect("an exploration is running")))
}

/// Whether the current thread is one of an exploration's coroutines.
#[inline]
pub(crate) fn is_exploring() -> bool {
    IS_EXPLORING.get()
}

/// Returns when the current thread may take `step`. It must then call [`performed`].
pub(super) fn arrive(step: Step) {
    if !with(|execution| execution.arrive(step, None)) {
        fiber::suspend();
    }
}

/// Like [`arrive`], for a step that the thread can be unwound from instead.
pub(super) fn arrive_or_unwind(step: Step) {
    arrive(step);
    unwind_if_stopping();
}

/// Like [`arrive`], for a step that waits until `condition` is met or it times out.
pub(super) fn wait(object: ObjectId, wait: Wait, can_time_out: bool, condition: &dyn Condition) {
    // A wait that may time out is always possible, and so says nothing of what came before it.
    let (kind, effect) = match wait.effect {
        effect if !can_time_out => (StepKind::Wait, effect),
        _ => (StepKind::Primitive, Effect::Write),
    };
    let step = Step { kind, object: Some(object), effect, site: wait.site.into() };
    // SAFETY: it is unlisted below, or else this frame is leaked with the rest of the schedule.
    let waiting = Waiting { condition: unsafe { Listed::new(condition) }, wait, can_time_out };
    if !with(|execution| execution.arrive(step, Some(waiting))) {
        fiber::suspend();
    }
    let must_unwind = with(|execution| {
        execution.stop_waiting();
        execution.must_unwind()
    });
    if must_unwind && wait.interruptible {
        panic::resume_unwind(Box::new(Stop));
    }
}

pub(crate) fn performed(outcome: Outcome) {
    with(|execution| execution.performed(outcome));
}

/// Unwinds the current thread if its schedule has been given up, and it is sure not to be
/// unwinding already. It must have run none of the user's code since its last step.
pub(super) fn unwind_if_stopping() {
    if with(Execution::must_unwind) {
        panic::resume_unwind(Box::new(Stop));
    }
}

pub(crate) fn choose(options: usize, kind: ChoiceKind) -> usize {
    with(|execution| execution.choose(options, kind))
}

/// The version of the token that is being replayed, or else the latest.
#[inline]
pub(crate) fn token_version() -> TokenVersion {
    with(|execution| execution.rules.token_version)
}

/// Calls `f` with the schedule's one `T`, which all its threads share and no other schedule sees.
/// `f` may [`choose`], but must not take a step, run the user's code or ask for the same `T`.
#[allow(dead_code)]
#[inline]
pub(crate) fn with_schedule_state<T: Default + 'static, R>(f: impl FnOnce(&mut T) -> R) -> R {
    let state = with(|execution| {
        let all = &mut execution.state.attachments;
        let found = all.iter().find_map(|state| Rc::clone(state).downcast().ok());
        found.unwrap_or_else(|| {
            let state = Rc::<RefCell<T>>::default();
            all.push(state.clone());
            state
        })
    });
    f(&mut state.borrow_mut())
}

pub(super) fn yield_now(site: Site) {
    count(|thread| &mut thread.yields);
    let site = site.into();
    arrive_or_unwind(Step { kind: StepKind::Yield, object: None, effect: Effect::Read, site });
    performed(Outcome::of(Effect::Read));
}

pub(super) fn spin_loop(site: Site) {
    if count(|thread| &mut thread.idling.hints).is_multiple_of(IDLING_PER_YIELD) {
        yield_now(site);
    }
}

pub(super) fn cell_access(site: Site) {
    if count(|thread| &mut thread.idling.cell_accesses) % IDLING_PER_YIELD == IDLING_PER_YIELD - 1 {
        yield_now(site);
    }
}

/// Adds one to a counter of the current thread, and returns what it was.
fn count(counter: fn(&mut Thread) -> &mut u32) -> u32 {
    with(|execution| {
        let counter = counter(execution.current());
        std::mem::replace(counter, counter.wrapping_add(1))
    })
}

/// How often the current thread has yielded.
pub(crate) fn yields() -> u32 {
    with(|execution| execution.current().yields)
}

pub(super) fn is_unwinding() -> bool {
    with(|execution| execution.is_unwinding())
}

pub(super) fn is_stopping() -> bool {
    with(|execution| execution.state.is_stopping)
}

/// Says whether the search is to try no alternatives from here on.
pub(crate) fn set_fixed(is_fixed: bool) {
    with(|execution| execution.state.is_fixed = is_fixed);
}

/// Notes a logical thread that can only run as part of this schedule.
pub(crate) fn note_own_thread(thread: ThreadKey) {
    with(|execution| execution.own_threads.push(thread));
}

pub(super) fn publish_findings() {
    with(|execution| {
        let count = execution.run.findings.lock().count();
        if std::mem::replace(&mut execution.findings_seen, count) != count {
            execution.publish_early();
        }
    });
}

/// Starts a thread. `main` must not unwind.
///
/// # Safety
/// What `main` borrows must stay alive until it has last used it.
pub(super) unsafe fn spawn(
    stack_size: Option<usize>,
    main: Box<dyn FnOnce() + '_>,
) -> io::Result<()> {
    // A panic's backtrace and workmem's own reports need room too.
    let stack_size = stack_size.map_or(STACK_SIZE, |size| size.max(STACK_SIZE));
    let started = with(|execution| {
        // SAFETY: the caller's promise.
        let fiber = unsafe { Fiber::new(&mut execution.stacks, stack_size, main) };
        fiber.map(|fiber| execution.add_thread(fiber))
    });
    started.map_err(|(error, _main)| error)
}
