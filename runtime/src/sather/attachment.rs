//! What the four attach classes are made of: a lock, a queue, and threads that fill the queue.

use std::collections::VecDeque;
use std::mem;
use std::panic::Location;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use workmem_detector::{Hold, Site};

use super::held::Lock;
use super::lock_state::{Condition, LockState, Mode, Terms};
use super::lockable::{Class, Lockable};
use crate::edges::{self, Cause, SyncClock};
use crate::scheduler::{Effect, Wait};
use crate::thread::ThreadGroup;

/// What becomes of an attached thread's result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Results {
    Ignored,
    /// There is one thread at a time, and only the last one's result is kept.
    Latest,
    Queued,
}

/// An [`Attachment`], made on first use since a `const fn` cannot allocate.
pub(super) struct LazyAttachment<T> {
    attachment: OnceLock<Arc<Attachment<T>>>,
    class: &'static Class,
    results: Results,
    made_at: Site,
}

impl<T> LazyAttachment<T> {
    #[track_caller]
    pub(super) const fn new(class: &'static Class, results: Results) -> Self {
        Self { attachment: OnceLock::new(), class, results, made_at: Location::caller() }
    }

    pub(super) fn get(&self) -> &Arc<Attachment<T>> {
        self.attachment.get_or_init(|| {
            Arc::new(Attachment {
                lockable: Lockable::exclusive(self.class, self.made_at),
                queue: Mutex::default(),
                group: ThreadGroup::new(self.made_at, None),
                results: self.results,
            })
        })
    }
}

/// `None` stands for the result of a thread that panicked.
type Queue<T> = VecDeque<Option<T>>;

/// The part of an object that its attached threads keep alive.
pub(super) struct Attachment<T> {
    pub(super) lockable: Lockable,
    /// Only used within steps on `lockable`, whose lock_state counts it.
    queue: Mutex<Queue<T>>,
    group: ThreadGroup,
    results: Results,
}

impl<T> Attachment<T> {
    pub(super) fn lock_when(&self, condition: Condition) -> Lock<'_> {
        Lock { lockable: &self.lockable, terms: Terms::when(condition) }
    }

    /// Looks at the lock_state, whoever holds the lock. This orders nothing.
    #[track_caller]
    pub(super) fn look<R>(&self, f: impl FnOnce(&LockState) -> R) -> R {
        self.lockable.lock_state.step(Effect::Read, Location::caller(), |lock_state| f(lock_state))
    }

    #[track_caller]
    pub(super) fn sync(&self) {
        self.group.sync(self.class().noun());
    }

    #[track_caller]
    pub(super) fn enqueue(&self, value: T) {
        self.exclusively(Condition::Always, "enqueue on a gate", |lock_state, queue| {
            queue.push_back(Some(value));
            lock_state.values += 1;
        });
    }

    #[track_caller]
    pub(super) fn set(&self, value: T) {
        self.exclusively(Condition::Always, "set the head of a gate", |lock_state, queue| {
            let replaced = queue.pop_front();
            queue.push_front(Some(value));
            lock_state.values += usize::from(replaced.is_none());
            replaced
        });
    }

    #[track_caller]
    pub(super) fn dequeue(&self) -> T {
        let head =
            self.exclusively(Condition::NotEmpty, "dequeue from a gate", |lock_state, queue| {
                let head = queue.pop_front();
                lock_state.values -= usize::from(head.is_some());
                lock_state.failed &= !matches!(head, Some(None));
                head
            });
        self.expect_value(head)
    }

    /// The user's `clone` cannot run within a step, so this keeps the lock and borrows the head.
    #[track_caller]
    pub(super) fn get(&self) -> T
    where
        T: Clone,
    {
        let by = Hold { thread: edges::current_thread(), since: Location::caller() };
        let wants = "get a value from a gate or a future";
        let borrowed = self.exclusively(Condition::NotEmpty, wants, |lock_state, queue| {
            lock_state.add_hold(by, Mode::Exclusive);
            let head = queue.pop_front();
            lock_state.failed &= !matches!(head, Some(None));
            BorrowedHead { attachment: self, by, head }
        });
        self.expect_value(borrowed.head.clone())
    }

    #[track_caller]
    fn expect_value(&self, head: Option<Option<T>>) -> T {
        let noun = self.class().noun();
        match head {
            Some(Some(value)) => value,
            Some(None) => panic!("a thread attached to this {noun} panicked"),
            None => panic!("the `clone` of a {noun}'s value asked for that same value"),
        }
    }

    /// An exclusive operation that takes one step.
    #[track_caller]
    fn exclusively<R>(
        &self,
        condition: Condition,
        wants: &'static str,
        f: impl FnOnce(&mut LockState, &mut Queue<T>) -> R,
    ) -> R {
        let by = Hold { thread: edges::current_thread(), since: Location::caller() };
        let (class, object) = (self.class(), self.lockable.object());
        let export = SyncClock::exported(Cause::new(&class.operation_begins, object, by.since));
        let wait = Wait::to(wants, Effect::Write, by.since);
        let (result, exports) =
            self.lockable.in_turn(by, Terms::when(condition), wait, |lock_state| {
                lock_state.add_export(Mode::Exclusive, &export);
                (f(lock_state, &mut self.queue.lock()), lock_state.exports_for(Mode::Exclusive))
            });
        exports.import(Cause::new(&class.operation_returns, object, by.since));
        result
    }

    /// Waits until nobody else holds the lock, and attaches a thread that the caller must start.
    /// Returns what that thread is to run.
    #[track_caller]
    pub(super) fn attach<F: FnOnce() -> T>(self: &Arc<Self>, f: F) -> impl FnOnce() + use<T, F> {
        let by = Hold { thread: edges::current_thread(), since: Location::caller() };
        let wait = Wait::to("attach a thread", Effect::Write, by.since);
        let replaced = self.lockable.in_turn(by, Terms::EXCLUSIVE, wait, |lock_state| {
            let mut replaced = Queue::new();
            if self.results == Results::Latest {
                if lock_state.threads > 0 {
                    return None;
                }
                mem::swap(&mut replaced, &mut self.queue.lock());
                lock_state.values -= replaced.len();
                lock_state.failed = false;
            }
            lock_state.threads += 1;
            Some(replaced)
        });
        assert!(
            replaced.is_some(),
            "a second thread was attached to a Future whose first has not ended"
        );
        self.group.keep_place(by.since);
        let thread =
            Attached { attachment: Arc::clone(self), site: by.since, hold: None, result: None };
        move || thread.run(f)
    }

    fn class(&self) -> &'static Class {
        self.lockable.class(Mode::Exclusive)
    }
}

/// The destructors of values that nobody took may use what their makers wrote.
impl<T> Drop for Attachment<T> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() && !self.queue.get_mut().is_empty() {
            let exports = self.lockable.lock_state.get_mut().exports_for(Mode::Exclusive);
            let (reason, object) = (&self.class().operation_returns, self.lockable.object());
            exports.import(Cause::new(reason, object, object.made_at));
        }
    }
}

/// Puts back the head that `get` took, and frees the lock.
struct BorrowedHead<'a, T> {
    attachment: &'a Attachment<T>,
    by: Hold,
    head: Option<Option<T>>,
}

impl<T> Drop for BorrowedHead<'_, T> {
    fn drop(&mut self) {
        // What `clone` did was done under the lock.
        let (lockable, site) = (&self.attachment.lockable, self.by.since);
        let cause = Cause::new(&self.attachment.class().operation_begins, lockable.object(), site);
        let export = SyncClock::exported_quietly(cause);
        lockable.change(Effect::Release, site, |lock_state| {
            lock_state.add_export(Mode::Exclusive, &export);
            if let Some(head) = self.head.take() {
                self.attachment.queue.lock().push_front(head);
            }
            lock_state.remove_hold(self.by, Mode::Exclusive);
        });
    }
}

/// An attached thread. Dropping this detaches it, even if it panicked or never started.
struct Attached<T> {
    attachment: Arc<Attachment<T>>,
    site: Site,
    hold: Option<Hold>,
    result: Option<T>,
}

impl<T> Attached<T> {
    fn run(mut self, f: impl FnOnce() -> T) {
        self.take_place();
        self.result = Some(f());
    }

    fn take_place(&mut self) -> Hold {
        *self.hold.get_or_insert_with(|| {
            let hold = Hold { thread: edges::current_thread(), since: self.site };
            self.attachment.group.take_place(hold);
            hold
        })
    }
}

impl<T> Drop for Attached<T> {
    fn drop(&mut self) {
        let hold = self.take_place();
        let Attachment { lockable, queue, group, results } = &*self.attachment;
        let mut export = SyncClock::new();
        let ends = Cause::new(&self.attachment.class().thread_ends, lockable.object(), self.site);
        let _garbage = export.export(ends);
        group.leave(hold, &export);
        // Holding the lock does not keep attached threads from ending.
        lockable.change(Effect::Write, self.site, |lock_state| {
            lock_state.add_export(Mode::Exclusive, &export);
            lock_state.threads -= 1;
            lock_state.failed |= self.result.is_none();
            if *results != Results::Ignored {
                queue.lock().push_back(self.result.take());
                lock_state.values += 1;
            }
        });
    }
}
