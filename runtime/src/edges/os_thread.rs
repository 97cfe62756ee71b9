//! Gives every OS thread a logical thread, from its first use of workmem to its very end.
//!
//! The end comes in a thread-local destructor. On a thread that workmem started, that is the first
//! registered, and so the last to run. On a foreign thread others can follow it and use workmem.
//! Each such use runs as a brief new thread that starts where the last one ended.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use workmem_detector::{Action, Reason, Role, ThreadKey, VectorClock};

use super::{Cause, SyncClock, explicit, hosted, steps};
use crate::context::{Context, DefaultContext};
use crate::run::{Origin, Run, RunId, process};
use crate::scheduler::{self, explored};
use crate::{trace, unwind};

const FOREIGN_END: Reason = Reason::new("foreign thread ends", "thread", Role::Join);

/// How many OS threads can be between their end and their last destructor at once.
const REMEMBERED_ENDS: usize = 256;

/// How long a live run waits for destructors, which may be waiting for something that comes later.
const WAIT_FOR_DESTRUCTORS: Duration = Duration::from_secs(2);

/// Ends an OS thread's logical thread when it is dropped.
struct ThreadExit {
    /// Taken only by `Drop`.
    context: Option<DefaultContext>,
    end: Cause,
    on_end: Option<OnEnd>,
    /// The run that has this thread in `EXITING`.
    exiting_in: Option<RunId>,
}

/// Gets a thread's last export.
type OnEnd = Box<dyn FnOnce(SyncClock)>;

/// What an OS thread had, when its logical thread ended.
struct EndedThread {
    thread: ThreadKey,
    run: Arc<Run>,
    name: Option<Arc<str>>,
    known: VectorClock,
}

static ENDED_THREADS: Mutex<VecDeque<EndedThread>> = Mutex::new(VecDeque::new());

/// The run of each thread that has left its scope and still runs its destructors.
static EXITING: Mutex<Vec<RunId>> = Mutex::new(Vec::new());
static HAS_EXITED: Condvar = Condvar::new();

thread_local! {
    static THREAD_EXIT: RefCell<Option<ThreadExit>> = const { RefCell::new(None) };
    static ENDED_AS: Cell<Option<ThreadKey>> = const { Cell::new(None) };
}

/// Calls `f` with the current logical thread. An OS thread that has none gets one.
#[inline]
pub(crate) fn with_thread<R>(f: impl FnOnce(&Context) -> R) -> R {
    Context::with_current(|current| match current {
        Some(context) => f(context),
        None => {
            let (mut f, mut result) = (Some(f), None);
            attach(&mut |context| result = f.take().map(|f| f(context)));
            result.expect("`attach` calls its argument")
        }
    })
}

/// Which logical thread this is.
#[inline]
pub(crate) fn current_thread() -> ThreadKey {
    with_thread(|context| context.member.key)
}

#[cold]
fn attach(f: &mut dyn FnMut(&Context)) {
    // A coroutine whose thread has ended must not replace the thread that started the exploration.
    if ENDED_AS.get().is_some() || scheduler::is_exploring() {
        return run_after_end(f);
    }
    let name = std::thread::current().name().map(Arc::from);
    let context = foreign(Arc::clone(Run::ambient()), name, VectorClock::new());
    let publish = |last: SyncClock| explicit::publish_outside_runs(&last.clock);
    install(context, foreign_end(), Some(Box::new(publish)));
    Context::with_current(|current| f(current.expect("a context is installed")));
}

/// Makes the current OS thread, which has not used workmem yet, the first thread of `run`.
pub(crate) fn adopt_main_thread(run: &Arc<Run>) {
    trace::prepare();
    let mut known = VectorClock::new();
    hosted::learn_from_host(&mut known);
    let context = Context::new(Arc::clone(run), None, Origin::Root, known, None);
    install(context, foreign_end(), None);
}

fn foreign(run: Arc<Run>, name: Option<Arc<str>>, mut known: VectorClock) -> Box<Context> {
    known.rebase(&process::baseline());
    hosted::learn_from_host(&mut known);
    trace::prepare();
    Context::new(run, name, Origin::Foreign, known, None)
}

fn foreign_end() -> Cause {
    Cause::without_object(&FOREIGN_END, Location::caller())
}

/// Makes `context` the current OS thread's for the rest of its life.
pub(super) fn install(context: Box<Context>, end: Cause, on_end: Option<OnEnd>) {
    let context = Some(DefaultContext::new(context));
    THREAD_EXIT.set(Some(ThreadExit { context, end, on_end, exiting_in: None }));
}

fn with_exit(f: impl FnOnce(&mut ThreadExit)) {
    THREAD_EXIT.with_borrow_mut(|exit| f(exit.as_mut().expect("a context is installed")));
}

/// Says who gets the last export of the installed thread.
pub(super) fn on_end(on_end: OnEnd) {
    with_exit(|exit| exit.on_end = Some(on_end));
}

/// Makes [`wait_for_destructors`] wait for the installed thread, which is one of `run`.
pub(super) fn note_exiting(run: &Run) {
    EXITING.lock().push(run.id);
    with_exit(|exit| exit.exiting_in = Some(run.id));
}

/// Waits for the destructors that the scopes of `run` have left running, so that their races count.
pub(super) fn wait_for_destructors(run: &Run) {
    let is_pending = |runs: &mut Vec<RunId>| runs.contains(&run.id);
    HAS_EXITED.wait_while_for(&mut EXITING.lock(), is_pending, WAIT_FOR_DESTRUCTORS);
}

impl Drop for ThreadExit {
    fn drop(&mut self) {
        trace::mute_this_thread();
        if self.on_end.is_some() && scheduler::is_exploring() {
            // The destructors of std's variables may have made some of workmem's.
            explored::destroy_locals();
        }
        let Some(context) = self.context.take() else { return };
        let Some(last) = context.leave(|context| end_and_remember(context, self.end)) else {
            // The process is exiting, and an exploration may yet switch back to this context.
            return std::mem::forget(context);
        };
        if let Some(on_end) = self.on_end.take() {
            on_end(last);
        }
        if let Some(run) = self.exiting_in {
            let mut exiting = EXITING.lock();
            let at = exiting.iter().position(|other| *other == run).expect("it was listed");
            exiting.swap_remove(at);
            HAS_EXITED.notify_all();
        }
    }
}

/// Writes back and frees the current thread's working copies. Returns how many it wrote back.
pub(super) fn free_working_copies(context: &Context, cause: Cause) -> usize {
    // The values dropped here may assign variables or panic, and the thread must end all the same.
    // Such a panic has been printed, and has nobody to go to.
    let mut wrote_back = 0;
    while !context.state.borrow().memory.is_unused() {
        unwind::contain(|| {
            wrote_back += steps::flush(context, cause);
            steps::with_memory(context, |state| state.memory.leave());
            drop(steps::garbage(context));
        });
    }
    wrote_back
}

/// Makes the current thread's last export, frees its working copies and gives up its slot.
pub(super) fn end_current(context: &Context, cause: Cause, logged: bool) -> SyncClock {
    let wrote_back = free_working_copies(context, cause);
    let mut last = SyncClock::new();
    let time =
        steps::release(context, &mut context.state.borrow_mut(), |known| last.add(context, known));
    if logged {
        steps::log(context, Action::Export, cause, time, wrote_back);
    }
    context.run.dismiss(&context.member, &context.state.borrow().clock);
    last
}

fn end_and_remember(context: &Context, cause: Cause) -> SyncClock {
    let foreign = context.member.origin == Origin::Foreign;
    let last = end_current(context, cause, foreign);
    let Context { run, member, .. } = context;
    ENDED_AS.set(Some(member.key));
    let mut ended_threads = ENDED_THREADS.lock();
    if ended_threads.len() == REMEMBERED_ENDS {
        ended_threads.pop_front();
    }
    let (name, known) = (member.name.clone(), last.clock.clone());
    ended_threads.push_back(EndedThread { thread: member.key, run: Arc::clone(run), name, known });
    last
}

fn run_after_end(f: &mut dyn FnMut(&Context)) {
    let ended = {
        let mut ended_threads = ENDED_THREADS.lock();
        let at = ended_threads.iter().rposition(|ended| Some(ended.thread) == ENDED_AS.get());
        at.and_then(|at| ended_threads.remove(at))
    };
    let context = match ended {
        Some(EndedThread { run, name, known, .. }) => foreign(run, name, known),
        None => foreign(Arc::clone(Run::ambient()), None, VectorClock::new()),
    };
    context.enter(|| {
        f(&context);
        explicit::publish_outside_runs(&end_and_remember(&context, foreign_end()).clock);
    });
}
