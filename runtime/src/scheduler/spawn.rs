//! Starts a thread on whichever back end is in use.

#![allow(unsafe_code)]

use std::{io, mem, thread};

use super::{explored, stack_size};
use crate::unwind;

/// A thread that has been started. Dropping this detaches it.
pub(crate) struct Spawned(Option<thread::JoinHandle<()>>);

impl Spawned {
    /// Frees the resources of a thread that is known to have ended.
    pub(crate) fn reap(self) {
        _ = self.0.map(thread::JoinHandle::join);
    }
}

/// What a thread is to run. If it cannot be started, the caller must live to undo its preparations.
struct Main<'a>(Option<Box<dyn FnOnce() + Send + 'a>>);

impl Main<'_> {
    fn run(mut self) {
        self.0.take().expect("a thread runs once")();
    }
}

impl Drop for Main<'_> {
    fn drop(&mut self) {
        unwind::contain(|| self.0 = None);
    }
}

/// Starts a thread.
///
/// # Safety
/// What `main` borrows must stay alive until it has last used it.
pub(crate) unsafe fn spawn<'a>(
    name: Option<&str>,
    stack_size: Option<usize>,
    main: Box<dyn FnOnce() + Send + 'a>,
) -> io::Result<Spawned> {
    let main = Main(Some(main));
    if explored::is_exploring() {
        let main = Box::new(|| main.run());
        // SAFETY: the caller's promise.
        return unsafe { explored::spawn(name, stack_size::of_explored(stack_size), main) }
            .map(|()| Spawned(None));
    }
    // SAFETY: only the lifetime changes, for which the caller answers.
    let main = unsafe { mem::transmute::<Main<'a>, Main<'static>>(main) };
    let mut builder = thread::Builder::new();
    if let Some(name) = name {
        builder = builder.name(name.to_owned());
    }
    if let Some(size) = stack_size::of_live(stack_size) {
        builder = builder.stack_size(size);
    }
    builder.spawn(|| main.run()).map(Some).map(Spawned)
}
