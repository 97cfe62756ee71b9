//! Checks work that runs on another library's threads, such as rayon's or tokio's.
//!
//! workmem cannot see how such a pool hands work over, and its threads are not the program's
//! tasks: one worker runs many, and one task may move between workers. [`wrap`] and
//! [`wrap_future`] make a task a thread of its own, wherever it runs. [`Handoff`] and [`SyncPoint`]
//! describe an order that something else brings about.
//!
//! ```
//! use workmem::{Shared, task};
//!
//! let report = workmem::check(|| {
//!     let (left, right) = (Shared::new(0), Shared::new(0));
//!     let done = rayon::join(task::wrap(|| left.set(1)), task::wrap(|| right.set(2)));
//!     done.0.take();
//!     done.1.take();
//!     assert_eq!(left.get() + right.get(), 3);
//! });
//! assert!(report.is_clean());
//! ```

use std::future::poll_fn;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::task::ready;
use std::{fmt, mem};

use workmem_detector::{Object, Primitive, Reason, Role, Site};

use crate::edges::{self, Cause, ForkReasons, LogicalThread, SyncClock};
use crate::identity::Identity;
use crate::scheduler::{self, Effect};

const TASK: ForkReasons = ForkReasons {
    fork: Reason::new("wrap", "task", Role::Fork),
    start: Reason::new("task starts", "task", Role::Fork).through(Primitive::Task),
    end: Reason::new("task ends", "task", Role::Join).through(Primitive::Task),
};
const TAKE_RESULT: Reason = Reason::new("take", "task", Role::Join);
const HAND_OFF: Reason =
    Reason::new("hand-off", "Handoff", Role::Signal).through(Primitive::Handoff);
const TAKE: Reason = Reason::new("take", "Handoff", Role::Signal);
const RELEASE: Reason =
    Reason::new("release", "SyncPoint", Role::Signal).through(Primitive::SyncPoint);
const ACQUIRE: Reason = Reason::new("acquire", "SyncPoint", Role::Signal);

/// Makes `work` a thread of its own, forked here, for any OS thread to run.
///
/// It belongs to the current run. Two wrapped tasks race even if one worker runs both. Taking the
/// result is the task's join; a task that panics has none.
#[track_caller]
pub fn wrap<F: FnOnce() -> T, T>(work: F) -> impl FnOnce() -> Handoff<T> {
    let mut task = Task::fork(work);
    move || {
        let result = task.enter(|work| work.take().expect("a task runs once")());
        task.finish(result)
    }
}

/// Makes `future` a thread of its own, forked here, for any executor to poll.
///
/// It is the same thread on every worker that polls it, and when it is dropped unfinished.
///
/// ```
/// use workmem::{Shared, task};
///
/// static ANSWER: Shared<u32> = Shared::new(0);
///
/// let runtime = tokio::runtime::Runtime::new().unwrap();
/// let report = workmem::check(|| {
///     let task = runtime.spawn(task::wrap_future(async {
///         ANSWER.set(41);
///         tokio::task::yield_now().await;
///         ANSWER.update(|n| *n += 1);
///     }));
///     runtime.block_on(task).unwrap().take();
///     assert_eq!(ANSWER.get(), 42);
/// });
/// assert!(report.is_clean());
/// ```
#[track_caller]
pub fn wrap_future<F: Future>(future: F) -> impl Future<Output = Handoff<F::Output>> {
    let mut task = Task::fork(Box::pin(future));
    poll_fn(move |waker| {
        let poll = task.enter(|future| future.as_mut().expect(FINISHED).as_mut().poll(waker));
        task.finish(ready!(poll)).into()
    })
}

const FINISHED: &str = "a wrapped future was polled after it had finished";

/// Work, and the thread as which it is run and dropped.
struct Task<W> {
    thread: Option<LogicalThread>,
    work: Option<W>,
}

impl<W> Task<W> {
    #[track_caller]
    fn fork(work: W) -> Self {
        Self {
            thread: Some(LogicalThread::fork(None, &TASK, Location::caller())),
            work: Some(work),
        }
    }

    fn enter<R>(&mut self, f: impl FnOnce(&mut Option<W>) -> R) -> R {
        self.thread.as_mut().expect(FINISHED).enter(|| f(&mut self.work))
    }

    fn finish<T>(&mut self, result: T) -> Handoff<T> {
        self.enter(|work| *work = None);
        let thread = self.thread.take().expect(FINISHED);
        let object = thread.object();
        Handoff::after(thread.finish(), &TAKE_RESULT, object, result)
    }
}

impl<W> Drop for Task<W> {
    fn drop(&mut self) {
        if self.work.is_some() {
            self.enter(|work| *work = None);
        }
    }
}

/// A value on its way to another thread, by means that workmem cannot see.
///
/// Making it exports, and taking it imports. If it is dropped instead and the value has a
/// destructor, it imports before that runs.
///
/// ```
/// use workmem::{Shared, par, task::Handoff};
///
/// let report = workmem::check(|| {
///     let answer = Shared::new(0);
///     let (done, is_done) = std::sync::mpsc::channel(); // std's, so invisible
///     par(|p| {
///         p.fork(|| {
///             answer.set(42);
///             done.send(Handoff::new(())).unwrap();
///         });
///         is_done.recv().unwrap().take();
///         assert_eq!(answer.get(), 42);
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Handoff<T> {
    // Declared first, to be dropped first.
    edge: Edge,
    value: T,
}

struct Edge {
    export: SyncClock,
    import: &'static Reason,
    object: Object,
    imports_on_drop: bool,
}

impl<T> Handoff<T> {
    /// Exports, to whoever takes `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let object = Identity::new().object();
        let export = SyncClock::exported(Cause::new(&HAND_OFF, object, object.made_at));
        Self::after(export, &TAKE, object, value)
    }

    /// Imports from where the value was handed off, and gives it.
    #[track_caller]
    pub fn take(mut self) -> T {
        self.edge.import(Location::caller());
        self.value
    }

    fn after(export: SyncClock, import: &'static Reason, object: Object, value: T) -> Self {
        Self {
            edge: Edge { export, import, object, imports_on_drop: mem::needs_drop::<T>() },
            value,
        }
    }
}

impl Edge {
    fn import(&mut self, site: Site) {
        self.imports_on_drop = false;
        self.export.import(Cause::new(self.import, self.object, site));
    }
}

impl Drop for Edge {
    fn drop(&mut self) {
        if self.imports_on_drop {
            self.import(self.object.made_at);
        }
    }
}

impl<T> fmt::Debug for Handoff<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handoff").finish_non_exhaustive()
    }
}

/// Describes a lock, semaphore or signal of another library's.
///
/// Each [`release`](Self::release) is ordered before every later [`acquire`](Self::acquire). It
/// never waits: the real primitive must make the acquire come later.
///
/// ```
/// use workmem::{Shared, parloop, task::SyncPoint};
///
/// let report = workmem::check(|| {
///     let lock = std::sync::Mutex::new(()); // std's, so invisible
///     let (order, count) = (SyncPoint::new(), Shared::new(0));
///     parloop(0..2, |_| {
///         let _guard = lock.lock().unwrap();
///         order.acquire();
///         count.update(|n| *n += 1);
///         order.release();
///     });
///     assert_eq!(count.get(), 2);
/// });
/// assert!(report.is_clean());
/// ```
pub struct SyncPoint {
    identity: Identity,
    releases: edges::SyncPoint,
}

impl SyncPoint {
    /// One that nothing has been released to.
    #[must_use]
    #[track_caller]
    pub const fn new() -> Self {
        Self { identity: Identity::new(), releases: edges::SyncPoint::new() }
    }

    /// Exports. Call it just before the real primitive lets another thread go on.
    #[track_caller]
    pub fn release(&self) {
        self.releases.export(self.step(&RELEASE, Effect::Count));
    }

    /// Imports from every release so far. Call it just after the real primitive lets this thread on.
    #[track_caller]
    pub fn acquire(&self) {
        self.releases.import(self.step(&ACQUIRE, Effect::Read));
    }

    #[track_caller]
    fn step(&self, reason: &'static Reason, effect: Effect) -> Cause {
        let site = Location::caller();
        scheduler::step(|| self.identity.id(), effect, site);
        Cause::new(reason, self.identity.object(), site)
    }
}

impl Default for SyncPoint {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for SyncPoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SyncPoint").finish_non_exhaustive()
    }
}

impl UnwindSafe for SyncPoint {}
impl RefUnwindSafe for SyncPoint {}
