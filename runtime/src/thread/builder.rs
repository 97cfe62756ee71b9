//! Threads that borrow nothing.

#![allow(unsafe_code)]

use std::panic::Location;
use std::{fmt, io};

use super::outcome::excuse;
use super::spawn::{Joinable, Options};
use super::{Result, Thread};

/// Starts a thread that runs `f`.
///
/// ```
/// use workmem::{Shared, thread};
///
/// static ANSWER: Shared<u32> = Shared::new(0);
///
/// thread::spawn(|| ANSWER.set(42)).join().unwrap();
/// assert_eq!(ANSWER.get(), 42);
/// ```
///
/// # Panics
/// If the OS cannot make a thread. [`Builder::spawn`] returns that error instead.
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(f).expect("failed to spawn thread")
}

/// Sets a thread's name and stack size before it starts.
#[derive(Default)]
#[must_use = "must eventually spawn the thread"]
pub struct Builder(pub(super) Options);

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { name, stack_size } = &self.0;
        f.debug_struct("Builder").field("name", name).field("stack_size", stack_size).finish()
    }
}

impl Builder {
    /// A builder with no name and the default stack size.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the thread, in panic messages, traces and reports.
    pub fn name(self, name: String) -> Self {
        Self(Options { name: Some(name), ..self.0 })
    }

    /// Sets the size of the thread's stack, in bytes.
    pub fn stack_size(self, size: usize) -> Self {
        Self(Options { stack_size: Some(size), ..self.0 })
    }

    /// Starts a thread that runs `f`.
    ///
    /// # Panics
    /// If the name has a null byte.
    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        // SAFETY: `F` and `T` borrow nothing.
        unsafe { self.spawn_unchecked(f) }
    }

    /// Like [`spawn`](Self::spawn), for a closure that borrows.
    ///
    /// # Safety
    /// What `f` and its result borrow must stay alive until the thread has ended.
    #[track_caller]
    pub unsafe fn spawn_unchecked<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        // SAFETY: the caller's promise.
        unsafe { Joinable::spawn(self.0, None, Location::caller(), f) }.map(JoinHandle)
    }
}

/// The right to join a thread. Dropping it detaches the thread.
pub struct JoinHandle<T>(Joinable<T>);

// SAFETY: a handle is only ever made for a `T` that is `Send`, and gives no access to it through a
// shared reference. std has the same impls, so that generic code needs no bound.
unsafe impl<T> Send for JoinHandle<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for JoinHandle<T> {}

impl<T> JoinHandle<T> {
    /// The thread.
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }

    /// Waits for the thread to end, thread-local destructors included, and imports from it. Gives
    /// its result, or what it panicked with.
    #[track_caller]
    pub fn join(self) -> Result<T> {
        self.0.join(Location::caller()).or_else(excuse)
    }

    /// Whether the thread's closure has returned. This orders nothing.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished(Location::caller())
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
