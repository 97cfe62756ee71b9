//! The state of one lock, and the rules for who may take it next. Nothing here blocks.

use std::sync::Arc;

use smallvec::SmallVec;
use workmem_detector::{Hold, ThreadKey};

use super::reservation::Reservation;
use crate::edges::SyncClock;
use crate::scheduler::{Guarded, Holders, SyncState};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Exclusive,
    Shared,
}

/// What must be true of an attach class for its lock to be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Always,
    Empty,
    NotEmpty,
    Threads,
    NoThreads,
}

/// One way to take a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Terms {
    pub(super) mode: Mode,
    pub(super) condition: Condition,
}

impl Terms {
    pub(super) const EXCLUSIVE: Self = Self::when(Condition::Always);
    pub(super) const SHARED: Self = Self { mode: Mode::Shared, condition: Condition::Always };

    pub(super) const fn when(condition: Condition) -> Self {
        Self { mode: Mode::Exclusive, condition }
    }
}

fn conflict(a: Mode, b: Mode) -> bool {
    a == Mode::Exclusive || b == Mode::Exclusive
}

/// Whether a lock can be taken, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Availability {
    Free,
    /// It could be, but is being kept for a statement that has been passed over. That never lasts.
    Reserved,
    Busy,
}

/// Wakes a statement that waits for several locks.
pub(super) type Wakeup = Guarded<WakeupState>;

pub(super) struct WakeupState {
    pub(super) has_rung: bool,
    /// Who the statement is sure to be waiting for.
    pub(super) blockers: Holders,
}

impl SyncState for WakeupState {
    fn holders(&self) -> Holders {
        self.blockers.clone()
    }
}

pub(super) type Wakeups = SmallVec<[Arc<Wakeup>; 2]>;

/// What a lock knows of a statement that waits for other locks too.
#[derive(Default)]
pub(super) struct StatementWaiter {
    /// Set for as long as this lock is in the statement's way.
    pub(super) wakeup: Option<Arc<Wakeup>>,
    /// Who held the lock then. The wakeup names them in a deadlock, so it must be signalled if one leaves.
    pub(super) blockers: Holders,
    /// Whether this lock has been available since the statement last reserved it.
    had_chance: bool,
    reservation: Option<Reservation>,
}

impl StatementWaiter {
    /// Begins, renews or ends its reservation. Returns whether that may let somebody in.
    pub(super) fn reserve(&mut self, reservation: Option<Reservation>) -> bool {
        let eases = match (&self.reservation, &reservation) {
            (None, _) => false,
            (Some(_), None) => true,
            (Some(earlier), Some(renewed)) => renewed.is_laxer_than(earlier),
        };
        self.had_chance = reservation.is_some() || self.had_chance && !eases;
        self.reservation = reservation;
        eases
    }
}

struct Waiter {
    thread: ThreadKey,
    terms: Terms,
    /// `None` if it waits for this lock alone, and so takes it as soon as it may.
    statement: Option<StatementWaiter>,
}

pub(super) struct LockState {
    /// Which waiters go first, whenever they came. Otherwise it is first come, first served.
    favours: Option<Mode>,
    /// Set while a statement decides among several locks. Nothing else changes meanwhile.
    pub(super) frozen: bool,
    holds: SmallVec<[(Hold, Mode); 1]>,
    waiters: Vec<Waiter>,
    pub(super) values: usize,
    pub(super) threads: usize,
    /// Whether an attached thread has panicked, and nobody has been told.
    pub(super) failed: bool,
    exclusive_exports: SyncClock,
    shared_exports: SyncClock,
}

impl LockState {
    pub(super) const fn new(favours: Option<Mode>) -> Self {
        Self {
            favours,
            frozen: false,
            holds: SmallVec::new_const(),
            waiters: Vec::new(),
            values: 0,
            threads: 0,
            failed: false,
            exclusive_exports: SyncClock::new(),
            shared_exports: SyncClock::new(),
        }
    }

    /// Whether `thread` may take the lock now. `alone` says that it wants no other.
    pub(super) fn verdict(&self, thread: ThreadKey, terms: Terms, alone: bool) -> Availability {
        if !self.is_available(thread, terms) {
            return Availability::Busy;
        }
        // Whoever waits is waiting for this thread, so re-entry jumps the queue.
        if self.holds.iter().any(|(hold, _)| hold.thread == thread) {
            return Availability::Free;
        }
        let place = self.waiters.iter().position(|waiter| waiter.thread == thread);
        let others = self.waiters.iter().enumerate().filter(|(_, other)| {
            other.thread != thread
                && conflict(other.terms.mode, terms.mode)
                && self.meets(other.terms.condition)
        });
        let verdicts = others.map(|(at, other)| {
            let came_first = place.is_none_or(|place| at < place);
            match &other.statement {
                None if self.goes_first(other.terms.mode, terms.mode, came_first, alone) => {
                    Availability::Busy
                }
                Some(StatementWaiter { reservation: Some(reservation), .. })
                    if came_first && !reservation.exempts(thread) =>
                {
                    Availability::Reserved
                }
                _ => Availability::Free,
            }
        });
        verdicts.max().unwrap_or(Availability::Free)
    }

    /// Whether another thread that waits for this lock alone goes before a thread that wants it in `mode`.
    fn goes_first(&self, other: Mode, mode: Mode, came_first: bool, alone: bool) -> bool {
        match self.favours {
            // A statement with several locks yields only to those before it. So such statements
            // have one order on all locks, and cannot wait for each other in a circle.
            Some(favoured) if other != mode => other == favoured && (alone || came_first),
            _ => came_first,
        }
    }

    fn is_available(&self, thread: ThreadKey, terms: Terms) -> bool {
        self.meets(terms.condition) && self.blockers(thread, terms.mode).next().is_none()
    }

    fn meets(&self, condition: Condition) -> bool {
        match condition {
            Condition::Always => true,
            Condition::Empty => self.values == 0,
            Condition::NotEmpty => self.values > 0,
            Condition::Threads => self.threads > 0,
            Condition::NoThreads => self.threads == 0,
        }
    }

    /// The holds that keep `thread` from taking the lock in `mode`.
    pub(super) fn blockers(&self, thread: ThreadKey, mode: Mode) -> impl Iterator<Item = Hold> {
        let blocks = move |held: &&(Hold, Mode)| held.0.thread != thread && conflict(held.1, mode);
        self.holds.iter().filter(blocks).map(|held| held.0)
    }

    pub(super) fn is_held(&self) -> bool {
        !self.holds.is_empty()
    }

    pub(super) fn add_hold(&mut self, hold: Hold, mode: Mode) {
        self.holds.push((hold, mode));
    }

    pub(super) fn remove_hold(&mut self, hold: Hold, mode: Mode) {
        if let Some(at) = self.holds.iter().rposition(|held| *held == (hold, mode)) {
            self.holds.remove(at);
        }
    }

    pub(super) fn add_export(&mut self, mode: Mode, export: &SyncClock) {
        match mode {
            Mode::Exclusive => self.exclusive_exports.join(export),
            Mode::Shared => self.shared_exports.join(export),
        }
    }

    /// What a thread imports when it takes the lock. Readers do not exclude, so do not order, readers.
    pub(super) fn exports_for(&self, mode: Mode) -> SyncClock {
        let mut exports = self.exclusive_exports.clone();
        if mode == Mode::Exclusive {
            exports.join(&self.shared_exports);
        }
        exports
    }

    /// Lists a thread that waits for this lock alone.
    pub(super) fn add_waiter(&mut self, thread: ThreadKey, terms: Terms) {
        self.waiters.push(Waiter { thread, terms, statement: None });
    }

    /// Lists a statement that waits for several locks, or finds it in the place that it has.
    pub(super) fn statement(&mut self, thread: ThreadKey, terms: Terms) -> &mut StatementWaiter {
        let at = self.place_of(thread, terms).unwrap_or_else(|| {
            self.add_waiter(thread, terms);
            self.waiters.len() - 1
        });
        self.waiters[at].statement.get_or_insert_default()
    }

    pub(super) fn had_chance(&self, thread: ThreadKey, terms: Terms) -> bool {
        let statement =
            self.place_of(thread, terms).and_then(|at| self.waiters[at].statement.as_ref());
        statement.is_some_and(|statement| statement.had_chance)
    }

    fn place_of(&self, thread: ThreadKey, terms: Terms) -> Option<usize> {
        self.waiters.iter().position(|waiter| waiter.thread == thread && waiter.terms == terms)
    }

    /// Returns whether it was waiting.
    pub(super) fn remove_waiter(&mut self, thread: ThreadKey) -> bool {
        let before = self.waiters.len();
        self.waiters.retain(|waiter| waiter.thread != thread);
        self.waiters.len() < before
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiters.len()
    }

    /// Call after a change. Returns the wakeups of the statements that must look again.
    pub(super) fn take_bells(&mut self) -> Wakeups {
        let mut wakeups = Wakeups::new();
        for at in 0..self.waiters.len() {
            let Waiter { thread, terms, statement: Some(statement) } = &self.waiters[at] else {
                continue;
            };
            let available = self.is_available(*thread, *terms);
            let blocks = |hold: &Hold| self.blockers(*thread, terms.mode).any(|now| now == *hold);
            let remaining: Holders = statement.blockers.iter().copied().filter(blocks).collect();
            let Some(statement) = &mut self.waiters[at].statement else { continue };
            if let Some(reservation) = &statement.reservation {
                let left = statement.blockers.iter().filter(|hold| !remaining.contains(hold));
                left.for_each(|hold| reservation.end_exemption(hold.thread));
            }
            if available {
                statement.had_chance = true;
                wakeups.extend(statement.wakeup.take());
            } else if remaining.len() < statement.blockers.len() {
                // Each that leaves signals for itself, before it can wait for anything else.
                statement.blockers = remaining;
                wakeups.extend(statement.wakeup.clone());
            }
        }
        wakeups
    }
}

impl SyncState for LockState {
    fn holders(&self) -> Holders {
        let reserves = |waiter: &Waiter| {
            waiter.statement.as_ref().is_some_and(|statement| statement.reservation.is_some())
        };
        // A wait for a freeze or a reservation ends whatever the holders do.
        if self.frozen || self.waiters.iter().any(reserves) {
            return Holders::new();
        }
        // A holder that waits here, for a value or to write, is not waiting for itself.
        let waits = |hold: &Hold| self.waiters.iter().any(|waiter| waiter.thread == hold.thread);
        self.holds.iter().map(|held| held.0).filter(|hold| !waits(hold)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;

    const STATEMENT: ThreadKey = ThreadKey(9);

    /// Two locks, each with a holder of its own, that `STATEMENT` has reserved and sleeps on.
    fn reserved_locks() -> ([LockState; 2], [Hold; 2]) {
        let holds = [0, 1].map(|key| Hold { thread: ThreadKey(key), since: Location::caller() });
        let reservation = Reservation::but_for(holds.into_iter().collect());
        let locks = holds.map(|hold| {
            let mut lock = LockState::new(None);
            lock.add_hold(hold, Mode::Exclusive);
            let statement = lock.statement(STATEMENT, Terms::EXCLUSIVE);
            statement.blockers.push(hold);
            statement.reserve(Some(reservation.clone()));
            lock
        });
        (locks, holds)
    }

    fn release(lock: &mut LockState, hold: Hold) {
        lock.remove_hold(hold, Mode::Exclusive);
        lock.take_bells();
    }

    fn verdict(lock: &LockState, hold: Hold) -> Availability {
        lock.verdict(hold.thread, Terms::EXCLUSIVE, true)
    }

    #[test]
    fn a_holder_that_lets_go_is_kept_out_of_every_reserved_lock() {
        let ([mut left, mut right], [first, second]) = reserved_locks();
        release(&mut left, first);
        assert_eq!(verdict(&left, first), Availability::Reserved);
        assert_eq!(verdict(&left, second), Availability::Free, "the statement still waits for it");
        release(&mut right, second);
        assert_eq!(verdict(&left, second), Availability::Reserved);
        assert_eq!(verdict(&right, first), Availability::Reserved);
    }

    #[test]
    fn only_a_reservation_that_lets_somebody_in_wakes_the_others() {
        let ([mut left, _], [first, second]) = reserved_locks();
        release(&mut left, first);
        let statement = left.statement(STATEMENT, Terms::EXCLUSIVE);
        let but_for = |hold| Some(Reservation::but_for([hold].into()));
        assert!(!statement.reserve(but_for(second)));
        assert!(statement.reserve(but_for(first)));
        assert!(statement.reserve(None));
        assert!(!statement.reserve(None));
    }
}
