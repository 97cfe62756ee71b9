//! The lock inside each of Sather's synchronization objects, and the steps on one lock at a time.

use std::{fmt, mem};

use workmem_detector::{Hold, Object, Primitive, Reason, Role, Site, WaitKind};

use super::lock_state::{Availability, Condition, LockState, Mode, Terms, Wakeups};
use crate::edges::{Cause, SyncClock};
use crate::memory::Garbage;
use crate::scheduler::{self, Effect, Guarded, Wait};

/// What traces and reports call the edges of one class of object.
pub(super) struct Class {
    pub(super) branch_entered: Reason,
    pub(super) unlock: Reason,
    pub(super) statement_ends: Reason,
    pub(super) operation_begins: Reason,
    pub(super) operation_returns: Reason,
    pub(super) thread_ends: Reason,
}

impl Class {
    pub(super) const fn named(noun: &'static str) -> Self {
        Self::with_role(noun, Role::Lock)
    }

    const fn with_role(noun: &'static str, role: Role) -> Self {
        Self {
            branch_entered: Reason::new("lock branch entered", noun, role),
            unlock: Reason::new("unlock", noun, role),
            statement_ends: Reason::new("lock statement ends", noun, role),
            operation_begins: Reason::new("exclusive operation begins", noun, Role::Signal),
            operation_returns: Reason::new("exclusive operation returns", noun, Role::Signal),
            thread_ends: Reason::new("attached thread ends", noun, Role::Join)
                .through(Primitive::Attachment),
        }
    }

    pub(super) fn noun(&self) -> &'static str {
        self.unlock.noun
    }
}

pub(super) const WRITER: Class = Class::named("RwLock");
const READER: Class = Class::with_role("RwLock", Role::ReadLock);

/// What a thread gets with a lock.
pub(super) struct Grant {
    pub(super) exports: SyncClock,
    /// Whether it waited for the attached threads to end, and one of them had panicked.
    pub(super) failed: bool,
}

impl Grant {
    pub(super) fn take(lock_state: &mut LockState, hold: Hold, terms: Terms) -> Self {
        lock_state.add_hold(hold, terms.mode);
        let failed = terms.condition == Condition::NoThreads && mem::take(&mut lock_state.failed);
        Self { exports: lock_state.exports_for(terms.mode), failed }
    }
}

pub(super) struct Lockable {
    pub(super) lock_state: Guarded<LockState>,
    class: &'static Class,
    has_readers: bool,
}

impl Lockable {
    pub(super) const fn exclusive(class: &'static Class, made_at: Site) -> Self {
        Self { lock_state: Guarded::at(made_at, LockState::new(None)), class, has_readers: false }
    }

    pub(super) const fn with_readers(favours: Option<Mode>, made_at: Site) -> Self {
        Self {
            lock_state: Guarded::at(made_at, LockState::new(favours)),
            class: &WRITER,
            has_readers: true,
        }
    }

    pub(super) fn class(&self, mode: Mode) -> &'static Class {
        if mode == Mode::Shared { &READER } else { self.class }
    }

    pub(super) fn object(&self) -> Object {
        self.lock_state.object()
    }

    /// Waits for this lock alone, and takes it.
    pub(super) fn acquire(&self, hold: Hold, terms: Terms, wants: &'static str) -> Grant {
        let is_plain = terms == Terms::EXCLUSIVE && !self.has_readers;
        let wait =
            Wait::to(wants, if is_plain { Effect::Acquire } else { Effect::Write }, hold.since)
                .of_kind(WaitKind::Lock);
        self.in_turn(hold, terms, wait, |lock_state| Grant::take(lock_state, hold, terms))
    }

    /// Takes the lock if it is free. Fails with `Reserved` if it is too soon to tell.
    pub(super) fn try_acquire(&self, hold: Hold, terms: Terms) -> Result<Grant, Availability> {
        self.lock_state.step_judged(hold.since, |lock_state| {
            match lock_state.verdict(hold.thread, terms, true) {
                _ if lock_state.frozen => (Err(Availability::Reserved), Effect::Read),
                Availability::Free => (Ok(Grant::take(lock_state, hold, terms)), Effect::Write),
                verdict => (Err(verdict), Effect::Read),
            }
        })
    }

    /// Exports, and gives up one hold.
    pub(super) fn release(
        &self,
        hold: Hold,
        mode: Mode,
        reason: &'static Reason,
        site: Site,
    ) -> Garbage {
        let mut export = SyncClock::new();
        let garbage = export.export(Cause::new(reason, self.object(), site));
        let effect = if self.has_readers { Effect::Write } else { Effect::Release };
        self.change(effect, site, |lock_state| {
            lock_state.add_export(mode, &export);
            lock_state.remove_hold(hold, mode);
        });
        garbage
    }

    /// Waits until `by` could take the lock, and in that same step calls `f`.
    pub(super) fn in_turn<R>(
        &self,
        by: Hold,
        terms: Terms,
        wait: Wait,
        f: impl FnOnce(&mut LockState) -> R,
    ) -> R {
        let is_turn = |lock_state: &LockState| {
            !lock_state.frozen && lock_state.verdict(by.thread, terms, true) == Availability::Free
        };
        let mut f = Some(f);
        let mut take_turn = |lock_state: &mut LockState| {
            lock_state.remove_waiter(by.thread);
            (f.take().map(|f| f(lock_state)), lock_state.take_bells())
        };
        // An exploration tries every order of arrival, so it needs a queue only where one shows.
        let queues = self.has_readers || !scheduler::is_exploring();
        let at_once = queues.then(|| {
            self.when_unfrozen(Effect::Write, wait.site, |lock_state| {
                if is_turn(lock_state) {
                    return Some(take_turn(lock_state));
                }
                lock_state.add_waiter(by.thread, terms);
                None
            })
        });
        let (result, wakeups) = at_once.flatten().unwrap_or_else(|| {
            let queued = Queued { lock: self, by };
            let turn = self.lock_state.wait(wait, is_turn, take_turn);
            mem::forget(queued);
            turn
        });
        wake_all(wakeups, wait.site);
        result.expect("a thread has one turn")
    }

    /// Makes a change that needs no turn.
    pub(super) fn change<R>(
        &self,
        effect: Effect,
        site: Site,
        f: impl FnOnce(&mut LockState) -> R,
    ) -> R {
        let (result, wakeups) =
            self.when_unfrozen(effect, site, |lock_state| (f(lock_state), lock_state.take_bells()));
        wake_all(wakeups, site);
        result
    }

    /// A freeze is held for a few steps, by a thread that waits for nothing but later freezes.
    pub(super) fn when_unfrozen<R>(
        &self,
        effect: Effect,
        site: Site,
        f: impl FnOnce(&mut LockState) -> R,
    ) -> R {
        let wait = Wait::to("let a lock statement choose", effect, site)
            .of_kind(WaitKind::Lock)
            .uninterruptible();
        self.lock_state.wait(wait, |lock_state| !lock_state.frozen, f)
    }

    /// Starts the `Debug` output of the object that has this lock.
    pub(super) fn describe<'a, 'b>(
        &self,
        f: &'a mut fmt::Formatter<'b>,
    ) -> fmt::DebugStruct<'a, 'b> {
        let (locked, waiting) =
            self.lock_state.peek(|lock_state| (lock_state.is_held(), lock_state.waiting()));
        let mut fields = f.debug_struct(self.class.noun());
        fields.field("locked", &locked).field("waiting", &waiting);
        fields
    }
}

pub(super) fn wake_all(wakeups: Wakeups, site: Site) {
    for wakeup in wakeups {
        wakeup.step(Effect::Count, site, |wakeup| wakeup.has_rung = true);
    }
}

/// Takes a thread out of a lock's queue if it is unwound from its wait.
pub(super) struct Queued<'a> {
    pub(super) lock: &'a Lockable,
    pub(super) by: Hold,
}

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        let Hold { thread, since } = self.by;
        self.lock.change(Effect::Write, since, |lock_state| lock_state.remove_waiter(thread));
    }
}
