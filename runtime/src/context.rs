//! A logical thread's state, behind a thread-local pointer that can be swapped.
//!
//! An OS thread usually runs one logical thread. A `check`, a wrapped task or a coroutine puts
//! another in its place for a while.

#![allow(unsafe_code)]

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;

use workmem_detector::{ThreadClock, VectorClock};

use crate::memory::{Stamp, WorkingMemory};
use crate::run::{Member, Origin, Run};
use crate::settings::Cache;

/// One logical thread.
pub(crate) struct Context {
    pub(crate) run: Arc<Run>,
    pub(crate) member: Arc<Member>,
    /// Never borrowed while the user's code runs, or across a scheduling point.
    pub(crate) state: RefCell<State>,
    /// What `thread::current` returns.
    pub(crate) handle: OnceCell<Arc<dyn Any + Send + Sync>>,
    /// The subscriber that was in force where the thread was forked.
    pub(crate) subscriber: Option<tracing::Dispatch>,
}

pub(crate) struct State {
    pub(crate) clock: ThreadClock,
    pub(crate) memory: WorkingMemory,
    /// Made by the first fence or relaxed atomic operation.
    pub(crate) fences: Option<Box<Fences>>,
    /// How many of the run's explicit exports `clock` has.
    pub(crate) explicit_exports_seen: u64,
    /// Whether `clock` has learned of other runs since the last export.
    pub(crate) learned_from_outside: bool,
    /// The source of `Cache::Random`'s choices in a live run.
    pub(crate) rng: fastrand::Rng,
}

/// What a thread's fences give to, and get from, its relaxed operations.
#[derive(Default)]
pub(crate) struct Fences {
    /// The thread's clock at its last release fence.
    pub(crate) released: VectorClock,
    /// What relaxed loads have read, for acquire fences.
    pub(crate) read: VectorClock,
}

thread_local!(static CURRENT: Cell<Option<NonNull<Context>>> = const { Cell::new(None) });

impl Context {
    /// A new thread of `run` that starts after all that `known` covers.
    pub(crate) fn new(
        run: Arc<Run>,
        name: Option<Arc<str>>,
        origin: Origin,
        known: VectorClock,
        subscriber: Option<tracing::Dispatch>,
    ) -> Box<Self> {
        let (member, clock) = run.admit(name, origin, known);
        let state = RefCell::new(State {
            clock,
            memory: WorkingMemory::new(member.number, run.settings.cache == Cache::Random),
            fences: None,
            explicit_exports_seen: 0,
            learned_from_outside: !matches!(origin, Origin::Forked(_)),
            rng: fastrand::Rng::with_seed(run.settings.seed ^ member.number.reverse_bits()),
        });
        Box::new(Self { run, member, state, handle: OnceCell::new(), subscriber })
    }

    /// Calls `f` with the current logical thread, if there is one.
    #[inline(always)]
    pub(crate) fn with_current<R>(f: impl FnOnce(Option<&Self>) -> R) -> R {
        // SAFETY: the pointer is set by `enter`, whose frame is below this one on the same stack,
        // or by `DefaultContext`, which clears it before it lets go of the context.
        f(CURRENT.get().map(|context| unsafe { context.as_ref() }))
    }

    /// Makes this the current logical thread while `f` runs.
    #[inline]
    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        let _restore = Restore(swap_current(Some(NonNull::from(self))));
        f()
    }
}

struct Restore(Option<NonNull<Context>>);

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        swap_current(self.0);
    }
}

#[inline]
fn swap_current(context: Option<NonNull<Context>>) -> Option<NonNull<Context>> {
    // SAFETY: callers pass a context that is alive, and that this OS thread may use.
    let stamp = context.map(|context| unsafe { context.as_ref() }.state.borrow().memory.stamp());
    Stamp::make_current(stamp);
    CURRENT.replace(context)
}

/// The logical thread that is current on a stack that is not running.
pub(crate) struct Paused(Option<NonNull<Context>>);

impl Paused {
    pub(crate) const fn none() -> Self {
        Self(None)
    }

    /// Trades places with the current logical thread.
    ///
    /// # Safety
    /// Until the next swap, only the stack on which this thread was entered runs.
    #[inline]
    pub(crate) unsafe fn swap(&mut self) {
        self.0 = swap_current(self.0);
    }

    /// # Safety
    /// The frame that entered this thread has not returned.
    pub(crate) unsafe fn get(&self) -> Option<&Context> {
        // SAFETY: that frame borrows the context.
        self.0.map(|context| unsafe { context.as_ref() })
    }
}

/// The logical thread that is current on an OS thread whenever no other has been entered.
///
/// It must be kept in a thread-local variable, so that no frame that uses it can outlast it.
pub(crate) struct DefaultContext(NonNull<Context>);

impl DefaultContext {
    /// # Panics
    /// If a logical thread is current.
    pub(crate) fn new(context: Box<Context>) -> Self {
        assert!(CURRENT.get().is_none(), "an OS thread has one default context");
        let context = NonNull::from(Box::leak(context));
        swap_current(Some(context));
        Self(context)
    }

    /// Calls `end` with this context, and then makes no logical thread current.
    ///
    /// `process::exit` runs thread-local destructors in the middle of whatever called it. If
    /// another logical thread is current then, this does nothing.
    pub(crate) fn leave<R>(&self, end: impl FnOnce(&Context) -> R) -> Option<R> {
        let _restore = (CURRENT.get() == Some(self.0)).then(|| Restore(None))?;
        Context::with_current(|context| context.map(end))
    }
}

impl Drop for DefaultContext {
    fn drop(&mut self) {
        if CURRENT.get() == Some(self.0) {
            swap_current(None);
        }
        // SAFETY: the pointer came from a box in `new`, and is no longer current.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
