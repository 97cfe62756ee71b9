//! How a statement takes several locks at once, or chooses among branches.
//!
//! An attempt *freezes* the statement's locks, in an order that all threads share, so that nothing
//! else changes them. It then takes all the locks of one branch, or joins every lock's queue and
//! waits to be woken. Statements with no lock in common share nothing.
//!
//! Two neighbours that take turns could keep such a statement waiting forever. So once each lock of
//! a branch has been available, though never all together, the statement *reserves* them: later
//! arrivals stay out until it has had its turn. But a holder may be waiting for one of those
//! arrivals, by any means at all, so a reservation lapses. The next is twice as long, and will in
//! the end outlast any holder that does not depend on them.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;
use workmem_detector::{Hold, Site, WaitKind};

use super::freeze_order::FreezeOrder;
use super::lock_state::{Availability, LockState, Terms, Wakeup, WakeupState, Wakeups};
use super::lockable::{Grant, Lockable, Queued, wake_all};
use super::reservation::{Backoff, Reservation};
use crate::edges;
use crate::scheduler::{self, Deadline, Effect, Holders, Wait};

/// One lock of one branch.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) branch: usize,
    /// Counts the statement's locks in the order named.
    pub(super) place: usize,
    pub(super) lock: &'a Lockable,
    pub(super) terms: Terms,
}

pub(super) type Requests<'a> = SmallVec<[Request<'a>; 2]>;

/// The branch that was entered, and what came with each of its locks, in the order named.
pub(super) type Entry<'a> = (usize, SmallVec<[(Request<'a>, Grant); 2]>);

/// How a branch stands while its locks are frozen.
#[derive(Clone)]
struct BranchStatus {
    verdict: Availability,
    /// Whether each of its locks has been available at some time.
    passed_over: bool,
    blockers: Holders,
    /// Where a lock that is in its way was made, for a deadlock report.
    obstacle: Option<Site>,
}

/// Enters one of the `open` branches. With `has_else`, gives `None` if none can be entered now.
pub(super) fn enter<'a>(
    requests: Requests<'a>,
    open: &[usize],
    by: Hold,
    has_else: bool,
) -> Option<Entry<'a>> {
    let order = FreezeOrder::of(requests.iter().map(|request| request.lock));
    let attempt = Attempt { requests, order, open, by };
    let mut backoff = Backoff::default();
    loop {
        let statuses = attempt.freeze();
        let best = open.iter().map(|&branch| statuses[branch].verdict).min();
        if best == Some(Availability::Free) {
            let is_free = |branch: &usize| statuses[*branch].verdict == Availability::Free;
            let free: SmallVec<[usize; 4]> = open.iter().copied().filter(is_free).collect();
            return attempt.finish(Some(free[pick(free.len())]));
        }
        if has_else && best != Some(Availability::Reserved) {
            return attempt.finish(None);
        }
        // An exploration tries every order, and its programs end, so nobody starves there.
        let may_reserve = !has_else
            && !scheduler::is_exploring()
            && open.iter().any(|&branch| statuses[branch].passed_over);
        attempt.wait(&statuses, may_reserve.then(|| backoff.reserve_until()).flatten());
    }
}

/// A number below `options`, such that none is left out forever.
fn pick(options: usize) -> usize {
    match options {
        1 => 0,
        _ if scheduler::is_exploring() => scheduler::choose(options),
        _ => edges::with_thread(|context| context.state.borrow_mut().rng.usize(..options)),
    }
}

struct Attempt<'a, 'open> {
    requests: Requests<'a>,
    order: FreezeOrder<'a>,
    open: &'open [usize],
    by: Hold,
}

impl<'a> Attempt<'a, '_> {
    fn requests_for(&self, lock: &Lockable) -> Requests<'a> {
        self.requests.iter().copied().filter(|request| std::ptr::eq(request.lock, lock)).collect()
    }

    /// Returns a status for each branch number up to the last that is open.
    fn freeze(&self) -> SmallVec<[BranchStatus; 2]> {
        let Hold { thread, since: site } = self.by;
        let best = BranchStatus {
            verdict: Availability::Free,
            passed_over: true,
            blockers: Holders::new(),
            obstacle: None,
        };
        let mut statuses = SmallVec::from_elem(best, self.open.last().map_or(0, |last| last + 1));
        self.order.freeze_each(site, |lock| {
            lock.when_unfrozen(Effect::Write, site, |lock_state| {
                lock_state.frozen = true;
                for Request { branch, terms, .. } in self.requests_for(lock) {
                    let verdict = lock_state.verdict(thread, terms, false);
                    let status: &mut BranchStatus = &mut statuses[branch];
                    status.verdict = status.verdict.max(verdict);
                    status.passed_over &=
                        verdict != Availability::Busy || lock_state.had_chance(thread, terms);
                    if verdict == Availability::Busy {
                        status.obstacle.get_or_insert(lock.object().made_at);
                    }
                    status.blockers.extend(lock_state.blockers(thread, terms.mode));
                }
            });
        });
        statuses
    }

    /// Lets `f` change each lock as it is unfrozen, and say whether others should look again.
    fn unfreeze(&self, mut f: impl FnMut(&mut LockState, &[Request<'a>]) -> bool) {
        let mut wakeups = Wakeups::new();
        for lock in self.order.iter() {
            lock.lock_state.step(Effect::Write, self.by.since, |lock_state| {
                lock_state.frozen = false;
                if f(lock_state, &self.requests_for(lock)) {
                    wakeups.extend(lock_state.take_bells());
                }
            });
        }
        wake_all(wakeups, self.by.since);
    }

    /// Leaves every queue, and takes the locks of `branch`.
    fn finish(&self, branch: Option<usize>) -> Option<Entry<'a>> {
        let mut grants = SmallVec::<[(Request<'a>, Grant); 2]>::new();
        self.unfreeze(|lock_state, requests| {
            for &request in requests.iter().filter(|request| Some(request.branch) == branch) {
                grants.push((request, Grant::take(lock_state, self.by, request.terms)));
            }
            lock_state.remove_waiter(self.by.thread)
        });
        grants.sort_unstable_by_key(|(request, _)| request.place);
        Some((branch?, grants))
    }

    /// Joins every queue, and waits for a change or for the reservation to lapse.
    fn wait(&self, statuses: &[BranchStatus], reserve_until: Option<Instant>) {
        let Hold { thread, since: site } = self.by;
        // With several branches, there is no thread that it is sure to be waiting for.
        let blockers = match self.open {
            &[only] => statuses[only].blockers.clone(),
            _ => Holders::new(),
        };
        let obstacle = self.open.iter().find_map(|&branch| statuses[branch].obstacle);
        let wakeup = Arc::new(Wakeup::at(
            obstacle.unwrap_or(site),
            WakeupState { has_rung: false, blockers },
        ));
        let reserve = |status: &BranchStatus| {
            (reserve_until.is_some() && status.passed_over)
                .then(|| Reservation::but_for(status.blockers.clone()))
        };
        let reservations: SmallVec<[_; 2]> = statuses.iter().map(reserve).collect();
        self.unfreeze(|lock_state, requests| {
            let mut eased = false;
            for &Request { terms, .. } in requests {
                let mut wanting = requests.iter().filter(|other| other.terms == terms);
                let reservation = wanting.find_map(|other| reservations[other.branch].clone());
                let is_in_the_way = lock_state.verdict(thread, terms, false) != Availability::Free;
                let blockers = lock_state.blockers(thread, terms.mode).collect();
                let statement = lock_state.statement(thread, terms);
                eased |= statement.reserve(reservation);
                statement.wakeup = is_in_the_way.then(|| Arc::clone(&wakeup));
                statement.blockers = blockers;
            }
            eased
        });

        let queued: SmallVec<[_; 2]> =
            self.order.iter().map(|lock| Queued { lock, by: self.by }).collect();
        let deadline = reserve_until.map_or(Deadline::Never, Deadline::At);
        let wait = Wait::to("enter a lock statement", Effect::Read, site).of_kind(WaitKind::Lock);
        wakeup.wait_until(deadline, wait, |wakeup| wakeup.has_rung, |_| ());
        queued.into_iter().for_each(mem::forget);
    }
}
