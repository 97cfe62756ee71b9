//! The locks that a statement names, and those that it holds.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

use smallvec::SmallVec;
use workmem_detector::Hold;

use super::acquire::Entry;
use super::lock_state::{Mode, Terms};
use super::lockable::Lockable;
use crate::edges::Cause;

/// One lock, as a statement names it: Sather's `$LOCK`.
///
/// It comes from a reference to a [`Mutex`](super::Mutex) or an attach class, or from a method such
/// as [`RwLock::reader`](super::RwLock::reader) or [`Gate::not_empty`](super::Gate::not_empty).
#[derive(Clone, Copy)]
#[must_use = "this only names a lock: give it to a lock statement to take it"]
pub struct Lock<'a> {
    pub(super) lockable: &'a Lockable,
    pub(super) terms: Terms,
}

impl fmt::Debug for Lock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Terms { mode, condition } = self.terms;
        self.lockable.describe(f).field("mode", &mode).field("condition", &condition).finish()
    }
}

impl UnwindSafe for Lock<'_> {}
impl RefUnwindSafe for Lock<'_> {}

/// The locks of one branch: anything that converts to a [`Lock`], or a tuple, array or `Vec` of such.
///
/// Implement it to lock a type of your own by the locks that it contains.
pub trait Locks<'a> {
    /// Calls `f` with each lock.
    fn for_each_lock(self, f: &mut dyn FnMut(Lock<'a>));
}

impl<'a, L: Into<Lock<'a>>> Locks<'a> for L {
    fn for_each_lock(self, f: &mut dyn FnMut(Lock<'a>)) {
        f(self.into());
    }
}

impl<'a, L: Locks<'a>, const N: usize> Locks<'a> for [L; N] {
    fn for_each_lock(self, f: &mut dyn FnMut(Lock<'a>)) {
        self.into_iter().for_each(|locks| locks.for_each_lock(f));
    }
}

impl<'a, L: Locks<'a>> Locks<'a> for Vec<L> {
    fn for_each_lock(self, f: &mut dyn FnMut(Lock<'a>)) {
        self.into_iter().for_each(|locks| locks.for_each_lock(f));
    }
}

macro_rules! tuples {
    ($(($($name:ident $at:tt),+))+) => {$(
        impl<'a, $($name: Locks<'a>),+> Locks<'a> for ($($name,)+) {
            fn for_each_lock(self, f: &mut dyn FnMut(Lock<'a>)) {
                $(self.$at.for_each_lock(f);)+
            }
        }
    )+};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}

/// The locks of a branch that has been entered. Dropping this ends the statement, and frees them.
#[must_use = "if unused the lock statement ends at once"]
pub struct Held<'a> {
    branch: usize,
    locks: SmallVec<[Lock<'a>; 2]>,
    by: Hold,
    not_send: PhantomData<*const ()>,
}

impl<'a> Held<'a> {
    /// Imports from the locks that `by` has just taken.
    #[track_caller]
    pub(super) fn new((branch, grants): Entry<'a>, by: Hold) -> Self {
        let locks =
            grants.iter().map(|(taken, _)| Lock { lockable: taken.lock, terms: taken.terms });
        let held = Self { branch, locks: locks.collect(), by, not_send: PhantomData };
        for (taken, grant) in &grants {
            let class = taken.lock.class(taken.terms.mode);
            grant.exports.import(Cause::new(&class.branch_entered, taken.lock.object(), by.since));
            assert!(!grant.failed, "a thread attached to this {} panicked", class.noun());
        }
        held
    }

    /// Which branch was entered. They count from zero, whatever their guards.
    pub fn branch(&self) -> usize {
        self.branch
    }

    /// Exports, and frees one of the branch's locks before the statement ends.
    ///
    /// ```
    /// use workmem::sather::{Mutex, lock};
    ///
    /// let (from, to) = (Mutex::new(), Mutex::new());
    /// let mut held = lock((&from, &to));
    /// held.unlock(&from);
    /// ```
    ///
    /// # Panics
    /// If this statement does not hold `lock`, even if an enclosing one does.
    #[track_caller]
    pub fn unlock<'b>(&mut self, lock: impl Into<Lock<'b>>) {
        let Lock { lockable, terms: Terms { mode, .. } } = lock.into();
        let class = lockable.class(mode);
        let is_it =
            |held: &Lock<'_>| std::ptr::eq(held.lockable, lockable) && held.terms.mode == mode;
        let Some(at) = self.locks.iter().position(is_it) else {
            let side = if mode == Mode::Shared { "the reader of " } else { "" };
            let (noun, made_at) = (class.noun(), lockable.object().made_at);
            panic!(
                "`unlock` of {side}the {noun} made at {made_at}, which this lock statement does not hold"
            );
        };
        _ = self.locks.remove(at);
        lockable.release(self.by, mode, &class.unlock, Location::caller());
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        // Dropping the garbage runs the user's destructors, which must find every lock free.
        let release = |Lock { lockable, terms: Terms { mode, .. } }| {
            lockable.release(self.by, mode, &lockable.class(mode).statement_ends, self.by.since)
        };
        let _garbage: SmallVec<[_; 2]> = self.locks.drain(..).map(release).collect();
    }
}

impl fmt::Debug for Held<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Held").field("branch", &self.branch).field("locks", &self.locks).finish()
    }
}
