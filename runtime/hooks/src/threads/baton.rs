//! Lets one thread run at a time, in an exploration.
//!
//! # States
//!
//! | State | The thread | Leaves it for |
//! |---|---|---|
//! | `WAITING` | waits for its turn. | `IN_HOOK`, by the thread that passes the baton. |
//! | `IN_HOOK` | has the baton, and runs a hook. | `WAITING` or `IN_PROGRAM`, by itself. |
//! | `IN_PROGRAM` | has the baton, and runs the program. | `IN_HOOK` by itself, or `TAKEN` by any other. |
//! | `TAKEN` | blocked in a call that no hook knows, and lost the baton. | `WAITING`, at its next hook. |
//!
//! So only one thread is ever past the start of a hook, which shadow memory relies on.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64};
use std::time::Duration;

use crate::os::real;

const WAITING: u32 = 0;
const IN_HOOK: u32 = 1;
const IN_PROGRAM: u32 = 2;
const TAKEN: u32 = 3;

/// How often a thread that waits for its turn looks at the one that has it.
pub(crate) const WATCH_INTERVAL: Duration = Duration::from_millis(5);

static WATCH: OnceLock<fn()> = OnceLock::new();

/// Has waiting threads call `watch` now and then.
pub(crate) fn watch_with(watch: fn()) {
    _ = WATCH.set(watch);
}

/// One thread's hand for the baton.
#[derive(Default)]
pub(crate) struct Baton {
    state: AtomicU32,
    /// How many hooks it has left.
    hooks: AtomicU64,
    thread_id: AtomicI32,
}

impl Baton {
    /// Call on the thread itself, before it first waits.
    pub(crate) fn adopt(&self) {
        self.thread_id.store(real::thread_id(), Relaxed);
    }

    pub(crate) fn thread_id(&self) -> libc::pid_t {
        self.thread_id.load(Relaxed)
    }

    /// Changes whenever the thread has been in a hook.
    pub(crate) fn hooks(&self) -> u64 {
        self.hooks.load(Relaxed)
    }

    #[inline]
    pub(super) fn enter_hook(&self) {
        if self.state.compare_exchange(IN_PROGRAM, IN_HOOK, Acquire, Relaxed).is_err() {
            self.let_go();
            self.wait();
        }
    }

    #[inline]
    pub(super) fn leave_hook(&self) {
        self.hooks.store(self.hooks() + 1, Relaxed);
        self.state.store(IN_PROGRAM, Release);
    }

    /// Call before passing the baton on, since it may come back at once.
    pub(crate) fn let_go(&self) {
        self.state.store(WAITING, Release);
    }

    pub(crate) fn give(&self) {
        self.state.store(IN_HOOK, Release);
        real::futex_wake(&self.state);
    }

    pub(crate) fn wait(&self) {
        while self.state.load(Acquire) == WAITING {
            if !real::futex_wait(&self.state, WAITING, WATCH_INTERVAL) {
                WATCH.get().inspect(|watch| watch());
            }
        }
    }

    /// Returns whether the thread was running the program, and has now lost the baton.
    pub(crate) fn take_away(&self) -> bool {
        self.state.compare_exchange(IN_PROGRAM, TAKEN, AcqRel, Relaxed).is_ok()
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.state.load(Acquire) == WAITING
    }
}
