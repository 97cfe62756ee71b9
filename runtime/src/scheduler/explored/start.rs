//! Starts a thread of the running schedule, on the back end that the rules name.

#![allow(unsafe_code)]

use std::{io, mem, thread};

use super::baton::OsThread;
use super::carrier::Carrier;
use super::current::{self, Loan, with};
use super::execution::Execution;
use super::fiber::Fiber;

/// What `main` must be for an OS thread.
struct Sendable(Box<dyn FnOnce()>);

// SAFETY: the promise made to `spawn`.
unsafe impl Send for Sendable {}

impl Sendable {
    fn run(self) {
        (self.0)();
    }
}

/// Starts a thread. `main` must not unwind.
///
/// # Safety
/// What `main` borrows must stay alive until it has last used it, or the schedule is over. If the
/// rules ask for OS threads, `main` must be `Send`.
pub(in crate::scheduler) unsafe fn spawn<'a>(
    name: Option<&str>,
    stack_size: usize,
    main: Box<dyn FnOnce() + 'a>,
) -> io::Result<()> {
    // SAFETY: only the lifetime changes, for which the caller answers.
    let main = unsafe { mem::transmute::<Box<dyn FnOnce() + 'a>, Box<dyn FnOnce()>>(main) };
    let carrier = if with(|execution| execution.rules.on_os_threads) {
        Carrier::OsThread(start_os_thread(name, stack_size, Sendable(main))?)
    } else {
        let stack = with(|execution| execution.stacks.take(stack_size))?;
        Carrier::Fiber(Fiber::new(stack, main))
    };
    with(|execution| execution.add_thread(carrier));
    Ok(())
}

fn start_os_thread(name: Option<&str>, stack_size: usize, main: Sendable) -> io::Result<OsThread> {
    let builder = thread::Builder::new().stack_size(stack_size);
    let builder = name.into_iter().fold(builder, |builder, name| builder.name(name.to_owned()));
    let execution = Loan::new();
    let main = move || {
        // SAFETY: an `OsThread` runs this, and all up to `on_exit`, only when it is resumed.
        unsafe { execution.enter() };
        main.run();
        with(|execution| execution.current().is_exiting = true);
    };
    let on_exit = || {
        with(Execution::before_thread_ends);
        current::leave();
    };
    OsThread::spawn(builder, main, on_exit)
}

impl Execution {
    /// Lets go of what belongs to the running thread's OS thread.
    #[inline]
    pub(super) fn before_thread_ends(&mut self) {
        if self.state.failure.is_some() || self.current().is_unwinding {
            self.note_unwinding(false);
        }
        // As in std, a value that is made too late is never dropped.
        let late = self.current().locals.drain(..).filter(|local| local.has_destructor);
        late.for_each(mem::forget);
    }
}
