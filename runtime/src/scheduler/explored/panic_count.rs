//! Gives each coroutine a panic count of its own.
//!
//! std counts the panics in flight per OS thread. `thread::panicking()` and the poisoning of locks
//! read that count, and a panic aborts the process if the OS thread is already formatting one. So
//! when a coroutine is suspended in the middle of a panic, its panics must be taken off the count,
//! and put back when it is resumed.
//!
//! std changes the count in just two ways: starting a panic adds one on the thread that starts it,
//! and catching one takes one off on the thread that catches it. An [`InFlight`] is a panic of our
//! own, suspended between the two on a small stack. To take one off the count we catch an `InFlight`
//! that a helper thread has started, and to put it back we start a new one, which serves the next
//! time. In the end each helper gets one to catch, so that every count is as it was.
//!
//! Invariant: there are as many helpers as spare panics and hidden ones together.

#![allow(unsafe_code)]

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

/// Enough for the unwinder.
const STACK_SIZE: usize = 256 << 10;

/// More than any thread has in flight. It bounds the loop if std should ever count otherwise.
const MOST_PANICS: usize = 1000;

/// A panic that has started and has not been caught.
struct InFlight(Coroutine<(), (), ()>);

// SAFETY: its stack holds only the frames below, which keep nothing that belongs to an OS thread.
unsafe impl Send for InFlight {}

impl InFlight {
    fn start(stack: Option<DefaultStack>) -> Self {
        struct Suspend<'a>(&'a Yielder<(), ()>);

        impl Drop for Suspend<'_> {
            fn drop(&mut self) {
                self.0.suspend(());
            }
        }

        // Apart from its caller, which must not reuse the address of this OS thread's count.
        #[inline(never)]
        fn raise() {
            panic::resume_unwind(Box::new(()));
        }

        let stack = stack.unwrap_or_else(|| DefaultStack::new(STACK_SIZE).expect("out of memory"));
        let mut coroutine = Coroutine::with_stack(stack, |yielder: &Yielder<(), ()>, ()| {
            _ = panic::catch_unwind(AssertUnwindSafe(|| {
                let _suspend = Suspend(yielder);
                raise();
            }));
        });
        coroutine.resume(());
        Self(coroutine)
    }

    fn catch(mut self) -> DefaultStack {
        self.0.resume(());
        self.0.into_stack()
    }
}

/// How many panics have been taken off the count.
#[derive(Default)]
#[must_use]
pub(super) struct Hidden(usize);

/// Takes panics off the current OS thread's count, and puts them back.
#[derive(Default)]
pub(super) struct PanicCount {
    spare: Vec<InFlight>,
    stacks: Vec<DefaultStack>,
    helpers: Vec<(mpsc::Sender<InFlight>, JoinHandle<()>)>,
}

impl PanicCount {
    /// Makes the count zero.
    #[inline]
    pub(super) fn hide(&mut self) -> Hidden {
        let mut hidden = 0;
        while thread::panicking() {
            assert!(hidden < MOST_PANICS, "workmem: use `explore_on_os_threads` with this std");
            self.take_one_off();
            hidden += 1;
        }
        Hidden(hidden)
    }

    #[inline]
    pub(super) fn restore(&mut self, hidden: Hidden) {
        (0..hidden.0).for_each(|_| self.put_one_back());
    }

    #[cold]
    fn take_one_off(&mut self) {
        let panic = self.spare.pop().unwrap_or_else(|| {
            let ((lend, lent), (give_back, given_back)) = (mpsc::channel(), mpsc::channel());
            let helper = thread::spawn(move || {
                _ = lend.send(InFlight::start(None));
                _ = given_back.recv().map(InFlight::catch);
            });
            self.helpers.push((give_back, helper));
            lent.recv().expect("the helper sends a panic")
        });
        self.stacks.push(panic.catch());
    }

    #[cold]
    fn put_one_back(&mut self) {
        self.spare.push(InFlight::start(self.stacks.pop()));
        debug_assert!(self.spare.len() <= self.helpers.len());
    }
}

impl Drop for PanicCount {
    fn drop(&mut self) {
        for (give_back, helper) in self.helpers.drain(..) {
            // There is none for the panics of a coroutine that was never resumed.
            _ = self.spare.pop().map(|panic| give_back.send(panic));
            drop(give_back);
            _ = helper.join();
        }
    }
}
