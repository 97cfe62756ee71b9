//! The lock statement.

use std::fmt;
use std::panic::Location;

use smallvec::{SmallVec, smallvec};
use workmem_detector::Hold;

use super::acquire::{self, Request, Requests};
use super::held::{Held, Locks};
use super::lock_state::Availability;
use crate::edges;

/// Waits until all of `locks` can be taken, takes them at once, and imports.
///
/// It holds none of them while it waits, so their order does not matter. A thread may take a lock
/// that it already holds. For branches and `else`, see [`lock!`](super::lock!).
///
/// ```
/// use workmem::sather::{Mutex, RwLock, lock};
///
/// let (account, rates) = (Mutex::new(), RwLock::fair());
/// let _held = lock((&account, rates.reader()));
/// ```
#[track_caller]
pub fn lock<'a>(locks: impl Locks<'a>) -> Held<'a> {
    LockStatement::new().when(locks).enter()
}

/// Takes all of `locks` if that can be done now, as a statement with an `else` does.
///
/// If it cannot, it takes none and orders nothing.
#[track_caller]
#[must_use = "if unused the lock statement ends at once"]
pub fn try_lock<'a>(locks: impl Locks<'a>) -> Option<Held<'a>> {
    LockStatement::new().when(locks).try_enter()
}

/// A lock statement whose branches are not known until it runs. [`lock!`](super::lock!) expands to one.
///
/// ```
/// use workmem::sather::{Gate, LockStatement};
///
/// let inboxes = [Gate::new(), Gate::new(), Gate::new()];
/// inboxes[1].enqueue("mail");
/// let statement = inboxes.iter().fold(LockStatement::new(), |s, inbox| s.when(inbox.not_empty()));
/// let held = statement.enter();
/// assert_eq!(inboxes[held.branch()].dequeue(), "mail");
/// ```
#[derive(Clone, Default)]
#[must_use = "a lock statement does nothing until it is entered"]
pub struct LockStatement<'a> {
    requests: Requests<'a>,
    branches: usize,
    /// The branches whose guards were true.
    open: SmallVec<[usize; 4]>,
}

impl<'a> LockStatement<'a> {
    /// A statement with no branch yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a branch that needs all of `locks`.
    pub fn when(self, locks: impl Locks<'a>) -> Self {
        self.guarded(true, || locks)
    }

    /// Adds a branch with a guard. If that is false, the branch is never entered and `locks` is not called.
    pub fn guarded<L: Locks<'a>>(mut self, guard: bool, locks: impl FnOnce() -> L) -> Self {
        let branch = self.branches;
        self.branches += 1;
        if guard {
            self.open.push(branch);
            locks().for_each_lock(&mut |lock| {
                let place = self.requests.len();
                self.requests.push(Request {
                    branch,
                    place,
                    lock: lock.lockable,
                    terms: lock.terms,
                });
            });
        }
        self
    }

    /// Waits until a branch can be entered, and enters it.
    ///
    /// # Panics
    /// If there is no branch whose guard is true.
    #[track_caller]
    pub fn enter(self) -> Held<'a> {
        assert!(
            !self.open.is_empty(),
            "the lock statement has no branch whose guard is true, and no `else`"
        );
        let by = Hold { thread: edges::current_thread(), since: Location::caller() };
        let entry = match self.sole_request() {
            Some(only) => {
                let grant = only.lock.acquire(by, only.terms, "enter a lock statement");
                Some((only.branch, smallvec![(only, grant)]))
            }
            None => acquire::enter(self.requests, &self.open, by, false),
        };
        Held::new(entry.expect("a statement without `else` waits"), by)
    }

    /// Enters a branch if one can be entered now. `None` stands for `else`, and orders nothing.
    #[track_caller]
    #[must_use = "if unused the lock statement ends at once"]
    pub fn try_enter(self) -> Option<Held<'a>> {
        let by = Hold { thread: edges::current_thread(), since: Location::caller() };
        let entry =
            match self.sole_request().map(|only| (only, only.lock.try_acquire(by, only.terms))) {
                Some((only, Ok(grant))) => (only.branch, smallvec![(only, grant)]),
                Some((_, Err(Availability::Busy))) => return None,
                _ => acquire::enter(self.requests, &self.open, by, true)?,
            };
        Some(Held::new(entry, by))
    }

    /// One branch with one lock needs no freeze.
    fn sole_request(&self) -> Option<Request<'a>> {
        (self.open.len() == 1 && self.requests.len() == 1).then(|| self.requests[0])
    }
}

impl fmt::Debug for LockStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("LockStatement");
        fields.field("branches", &self.branches).field("open", &self.open).finish_non_exhaustive()
    }
}

/// The lock statement, with branches. It runs one, and gives that branch's value.
///
/// A branch is `when (locks) as held if guard => { .. }`, where `as held` and `if guard` are
/// optional. `held` is the branch's [`Held`](crate::sather::Held), for an early `unlock`. Each guard is
/// evaluated once, first. Among the branches that can be entered, none is always passed over. If
/// there is none, the statement runs its `else`, or waits if it has no `else`.
///
/// ```
/// use workmem::sather::{Gate, Mutex, lock};
///
/// let (jobs, printer, paper) = (Gate::new(), Mutex::new(), 10);
/// jobs.enqueue("report");
/// let printed = lock! {
///     when (jobs.not_empty(), &printer) as held if paper > 0 => {
///         let job = jobs.dequeue();
///         held.unlock(&jobs);
///         Some(job)
///     }
///     else => { None }
/// };
/// assert_eq!(printed, Some("report"));
/// ```
///
/// # Panics
/// If every guard is false and there is no `else`.
#[doc(hidden)]
#[macro_export]
macro_rules! __sather_lock {
    (
        $(when ($($lock:expr),+ $(,)?) $(as $held:ident)? $(if $guard:expr)? => $body:block $(,)?)+
        $(else => $otherwise:block $(,)?)?
    ) => {{
        let statement = $crate::sather::LockStatement::new();
        $(
            let guard = $crate::__sather_lock!(@first $({ $guard })? { true });
            let statement = statement.guarded(guard, || ($($lock,)+));
        )+
        let entered = $crate::__sather_lock!(@enter statement $($otherwise)?);
        let mut branches = 0usize..;
        match entered {
            $(
                ::core::option::Option::Some(_held)
                    if branches.next() == ::core::option::Option::Some(_held.branch()) =>
                {
                    $(#[allow(unused_mut)] let mut $held = _held;)?
                    $body
                }
            )+
            _ => $crate::__sather_lock!(@first $($otherwise)? { ::core::unreachable!() }),
        }
    }};
    (when $($rest:tt)*) => {
        ::core::compile_error!(
            "a branch is written `when (lock, ..) [as held] [if guard] => { .. }`, \
             with the parentheses even for one lock"
        )
    };
    (@first $first:block $($rest:block)?) => { $first };
    (@enter $statement:ident) => { ::core::option::Option::Some($statement.enter()) };
    (@enter $statement:ident $otherwise:block) => { $statement.try_enter() };
}
