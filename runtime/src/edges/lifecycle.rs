//! The edges at the start and the end of a logical thread.

use std::sync::Arc;

use workmem_detector::{Object, ObjectId, Reason, Site, ThreadKey, VectorClock};

use super::os_thread::{self, end_current};
use super::{Cause, SyncClock, steps, with_thread};
use crate::context::Context;
use crate::run::{Origin, Run, process};
use crate::scheduler::{self, explored};
use crate::{trace, unwind};

/// What traces and reports call the edges of one kind of thread.
pub(crate) struct ForkReasons {
    /// The parent's export.
    pub(crate) fork: Reason,
    /// The child's first import.
    pub(crate) start: Reason,
    /// The child's last export.
    pub(crate) end: Reason,
}

/// A thread as the detector sees it, which any OS thread can run for a while.
///
/// Dropping one ends it, with its last export going nowhere.
pub(crate) struct LogicalThread {
    /// Present until the thread ends.
    context: Option<Box<Context>>,
    reasons: &'static ForkReasons,
    object: Object,
    started: bool,
}

/// What a new thread gets from its parent's export.
#[derive(Clone)]
pub(crate) struct ForkState {
    known: VectorClock,
    subscriber: Option<tracing::Dispatch>,
    reasons: &'static ForkReasons,
    object: Object,
}

impl ForkState {
    fn of(parent: &Context, reasons: &'static ForkReasons, site: Site) -> Self {
        let object = Object { id: ObjectId(crate::identity::unique_numbers(1)), made_at: site };
        let mut known = VectorClock::new();
        steps::export(parent, Cause::new(&reasons.fork, object, site), |clock| known.join(clock));
        Self { known, subscriber: trace::subscriber_to_inherit(parent), reasons, object }
    }

    /// For a run's first threads: all that the current thread and every finished run have done.
    pub(crate) fn for_roots(reasons: &'static ForkReasons, site: Site) -> Self {
        let mut state = with_thread(|parent| Self::of(parent, reasons, site));
        state.known.rebase(&process::baseline());
        state
    }

    /// Makes the first thread of an exploration's next schedule, after all of the earlier ones.
    pub(crate) fn next_root(&self, run: &Arc<Run>, name: Option<Arc<str>>) -> LogicalThread {
        let mut state = self.clone();
        state.known.join(&run.next_schedule());
        state.into_thread(Arc::clone(run), name, Origin::Root)
    }

    fn into_thread(self, run: Arc<Run>, name: Option<Arc<str>>, origin: Origin) -> LogicalThread {
        let Self { known, subscriber, reasons, object } = self;
        let context = Context::new(run, name, origin, known, subscriber);
        if scheduler::is_exploring() {
            explored::note_own_thread(context.member.key);
        }
        LogicalThread { context: Some(context), reasons, object, started: false }
    }
}

impl LogicalThread {
    /// Makes a child of the current thread, in its run. This is the parent's export.
    pub(crate) fn fork(name: Option<Arc<str>>, reasons: &'static ForkReasons, site: Site) -> Self {
        with_thread(|parent| {
            let state = ForkState::of(parent, reasons, site);
            state.into_thread(Arc::clone(&parent.run), name, Origin::Forked(site.into()))
        })
    }

    /// Makes the first thread of `run`, after the current thread and every finished run.
    pub(crate) fn root(run: &Arc<Run>, reasons: &'static ForkReasons, site: Site) -> Self {
        let name = std::thread::current().name().map(Arc::from);
        ForkState::for_roots(reasons, site).into_thread(Arc::clone(run), name, Origin::Root)
    }

    pub(crate) fn context(&self) -> &Context {
        self.context.as_deref().expect("the thread has not ended")
    }

    pub(crate) fn key(&self) -> ThreadKey {
        self.context().member.key
    }

    /// Stands for the thread in the cause of an import from its end.
    pub(crate) fn object(&self) -> Object {
        self.object
    }

    /// Runs `f` as this thread. The first time, that is the thread's start.
    pub(crate) fn enter<R>(&mut self, f: impl FnOnce() -> R) -> R {
        let start =
            (!std::mem::replace(&mut self.started, true)).then(|| self.cause(&self.reasons.start));
        self.context().enter(|| {
            if let Some(start) = start {
                SyncClock::new().import(start);
            } else if scheduler::is_exploring() {
                // It may have armed copies while live, and the search must see every access.
                self.context().state.borrow_mut().memory.renew_stamp();
            }
            f()
        })
    }

    /// Ends the thread, and returns its last export.
    pub(crate) fn finish(mut self) -> SyncClock {
        let Context { run, member, .. } = self.context();
        if member.origin == Origin::Root && !scheduler::is_exploring() {
            os_thread::wait_for_destructors(run);
        }
        self.end().expect("the thread has not ended")
    }

    /// Exports from the current thread, whose closure has returned, for a scope that will not wait
    /// for its thread-local destructors.
    pub(crate) fn before_destructors(cause: Cause) -> SyncClock {
        with_thread(|context| {
            if !scheduler::is_exploring() {
                os_thread::note_exiting(&context.run);
            }
            // No copy of a value is left to be dropped after the scope.
            os_thread::free_working_copies(context, cause);
        });
        SyncClock::exported(cause)
    }

    /// Runs `main` as this thread, on one that the scheduler has just started. The thread ends, and
    /// `on_end` gets its last export, once its thread-local variables are destroyed.
    pub(crate) fn run_to_end(
        mut self,
        main: impl FnOnce(),
        on_end: impl FnOnce(SyncClock) + 'static,
    ) {
        if explored::is_coroutine() {
            self.enter(|| run_explored(main));
            return on_end(self.finish());
        }
        let context = self.context.take().expect("the thread has not ended");
        let (start, end) = (self.cause(&self.reasons.start), self.cause(&self.reasons.end));
        os_thread::install(context, end, None);
        unwind::contain(|| {
            SyncClock::new().import(start);
            if scheduler::is_exploring() {
                run_explored(main)
            } else {
                main()
            }
            // Nothing can be traced from a thread-local destructor, so the end is traced here.
            SyncClock::exported(end);
        });
        trace::mute_this_thread();
        // Only now: `process::exit` runs those destructors while `main` still has its borrows.
        os_thread::on_end(Box::new(on_end));
    }

    fn cause(&self, reason: &'static Reason) -> Cause {
        Cause::new(reason, self.object, self.object.made_at)
    }

    fn end(&mut self) -> Option<SyncClock> {
        let context = self.context.take()?;
        let cause = self.cause(&self.reasons.end);
        Some(context.enter(|| end_current(&context, cause, true)))
    }
}

impl Drop for LogicalThread {
    fn drop(&mut self) {
        self.end();
    }
}

fn run_explored(main: impl FnOnce()) {
    explored::catch(main);
    explored::destroy_locals();
}
