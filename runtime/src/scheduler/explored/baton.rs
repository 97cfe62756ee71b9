//! The faithful back end: an OS thread for each thread, which runs only while it holds a baton.
//!
//! Each such thread shares a baton with the driver. Only the side that holds it runs, and only that
//! side changes it:
//!
//! - `Driver` to `Thread`, in [`OsThread::resume`];
//! - `Thread` to `Driver`, in [`suspend`];
//! - `Thread` to `Ended`, in the thread's last thread-local destructor. So the program's own
//!   destructors run under the baton too.
//!
//! The driver resumes one thread at a time, and the baton's lock orders all that one did before all
//! that the next does. A thread that is never resumed stays blocked, with its stack and its
//! thread-local variables intact.

use std::cell::{Cell, OnceCell};
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::{Condvar, Mutex};

use crate::context::Context;
use crate::run::Member;

enum Holder {
    /// With the logical thread that was current on the other side.
    Driver(Option<Arc<Member>>),
    Thread,
    Ended,
}

struct Baton {
    holder: Mutex<Holder>,
    passed: Condvar,
}

impl Baton {
    fn pass(&self, to: Holder) {
        let mut holder = self.holder.lock();
        debug_assert!(matches!(*holder, Holder::Thread) != matches!(to, Holder::Thread));
        *holder = to;
        drop(holder);
        self.passed.notify_one();
    }

    fn wait_as_thread(&self) {
        self.passed.wait_while(&mut self.holder.lock(), |it| !matches!(it, Holder::Thread));
    }
}

/// The thread's side of the baton. std destroys it last, since it is the first to be made.
struct ThreadSide {
    baton: Arc<Baton>,
    /// Set once the thread's closure has returned. `process::exit` runs destructors before that.
    on_exit: Cell<Option<fn()>>,
}

thread_local!(static THREAD_SIDE: OnceCell<ThreadSide> = const { OnceCell::new() });

impl Drop for ThreadSide {
    fn drop(&mut self) {
        if let Some(on_exit) = self.on_exit.get() {
            on_exit();
            self.baton.pass(Holder::Ended);
        }
    }
}

/// The driver's side of the baton.
pub(super) struct OsThread {
    baton: Arc<Baton>,
    handle: JoinHandle<()>,
}

impl OsThread {
    /// A thread that will run `main`, which must not unwind, then its destructors, then `on_exit`.
    pub(super) fn spawn(
        builder: thread::Builder,
        main: impl FnOnce() + Send + 'static,
        on_exit: fn(),
    ) -> io::Result<Self> {
        let holder = Mutex::new(Holder::Driver(None));
        let baton = Arc::new(Baton { holder, passed: Condvar::new() });
        let side = ThreadSide { baton: Arc::clone(&baton), on_exit: Cell::new(None) };
        let handle = builder.spawn(move || {
            THREAD_SIDE.with(|slot| {
                let side = slot.get_or_init(|| side);
                side.baton.wait_as_thread();
                main();
                side.on_exit.set(Some(on_exit));
            });
        })?;
        Ok(Self { baton, handle })
    }

    /// Lets the thread run until it calls [`suspend`], or ends. Returns whether it has ended.
    pub(super) fn resume(&self) -> bool {
        self.baton.pass(Holder::Thread);
        let mut holder = self.baton.holder.lock();
        self.baton.passed.wait_while(&mut holder, |it| matches!(it, Holder::Thread));
        matches!(*holder, Holder::Ended)
    }

    /// The logical thread that was current when the thread was suspended.
    pub(super) fn member(&self) -> Option<Arc<Member>> {
        match &*self.baton.holder.lock() {
            Holder::Driver(member) => member.clone(),
            Holder::Thread | Holder::Ended => None,
        }
    }

    /// Frees the stack of a thread that has ended.
    pub(super) fn join(self) {
        _ = self.handle.join();
    }
}

/// Makes the current thread's [`OsThread::resume`] return.
#[inline(never)]
pub(super) fn suspend() {
    let member = Context::with_current(|context| context.map(|it| Arc::clone(&it.member)));
    THREAD_SIDE.with(|side| {
        let baton = &side.get().expect("only an explored thread takes steps").baton;
        baton.pass(Holder::Driver(member));
        baton.wait_as_thread();
    });
}
