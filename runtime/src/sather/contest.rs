//! How a statement takes several locks at once, or chooses among branches.
//!
//! An attempt *latches* the statement's locks, in an order that all threads share. That freezes
//! them. It then takes all the locks of one branch, or joins every lock's queue and waits for its
//! bell. Statements with no lock in common share nothing.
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

use super::latch_order::LatchOrder;
use super::ledger::{Bell, Bells, Ledger, Ringing, Terms, Verdict};
use super::lockable::{Grant, Lockable, Queued, ring};
use super::reservation::{Patience, Reservation};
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

/// How a branch stands while its locks are latched.
#[derive(Clone)]
struct Prospect {
    verdict: Verdict,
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
    let order = LatchOrder::of(requests.iter().map(|request| request.lock));
    let contest = Contest { requests, order, open, by };
    let mut patience = Patience::default();
    loop {
        let prospects = contest.latch();
        let best = open.iter().map(|&branch| prospects[branch].verdict).min();
        if best == Some(Verdict::Free) {
            let is_free = |branch: &usize| prospects[*branch].verdict == Verdict::Free;
            let free: SmallVec<[usize; 4]> = open.iter().copied().filter(is_free).collect();
            return contest.finish(Some(free[pick(free.len())]));
        }
        if has_else && best != Some(Verdict::Reserved) {
            return contest.finish(None);
        }
        // An exploration tries every order, and its programs end, so nobody starves there.
        let may_reserve = !has_else
            && !scheduler::is_exploring()
            && open.iter().any(|&branch| prospects[branch].passed_over);
        contest.wait(&prospects, may_reserve.then(|| patience.reserve_until()).flatten());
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

struct Contest<'a, 'open> {
    requests: Requests<'a>,
    order: LatchOrder<'a>,
    open: &'open [usize],
    by: Hold,
}

impl<'a> Contest<'a, '_> {
    fn requests_for(&self, lock: &Lockable) -> Requests<'a> {
        self.requests.iter().copied().filter(|request| std::ptr::eq(request.lock, lock)).collect()
    }

    /// Returns a prospect for each branch number up to the last that is open.
    fn latch(&self) -> SmallVec<[Prospect; 2]> {
        let Hold { thread, since: site } = self.by;
        let best = Prospect {
            verdict: Verdict::Free,
            passed_over: true,
            blockers: Holders::new(),
            obstacle: None,
        };
        let mut prospects = SmallVec::from_elem(best, self.open.last().map_or(0, |last| last + 1));
        self.order.latch_each(site, |lock| {
            lock.when_unlatched(Effect::Write, site, |ledger| {
                ledger.latched = true;
                for Request { branch, terms, .. } in self.requests_for(lock) {
                    let verdict = ledger.verdict(thread, terms, false);
                    let prospect: &mut Prospect = &mut prospects[branch];
                    prospect.verdict = prospect.verdict.max(verdict);
                    prospect.passed_over &=
                        verdict != Verdict::Busy || ledger.had_chance(thread, terms);
                    if verdict == Verdict::Busy {
                        prospect.obstacle.get_or_insert(lock.object().made_at);
                    }
                    prospect.blockers.extend(ledger.blockers(thread, terms.mode));
                }
            });
        });
        prospects
    }

    /// Lets `f` change each lock as it is unlatched, and say whether others should look again.
    fn unlatch(&self, mut f: impl FnMut(&mut Ledger, &[Request<'a>]) -> bool) {
        let mut bells = Bells::new();
        for lock in self.order.iter() {
            lock.ledger.step(Effect::Write, self.by.since, |ledger| {
                ledger.latched = false;
                if f(ledger, &self.requests_for(lock)) {
                    bells.extend(ledger.take_bells());
                }
            });
        }
        ring(bells, self.by.since);
    }

    /// Leaves every queue, and takes the locks of `branch`.
    fn finish(&self, branch: Option<usize>) -> Option<Entry<'a>> {
        let mut grants = SmallVec::<[(Request<'a>, Grant); 2]>::new();
        self.unlatch(|ledger, requests| {
            for &request in requests.iter().filter(|request| Some(request.branch) == branch) {
                grants.push((request, Grant::take(ledger, self.by, request.terms)));
            }
            ledger.remove_waiter(self.by.thread)
        });
        grants.sort_unstable_by_key(|(request, _)| request.place);
        Some((branch?, grants))
    }

    /// Joins every queue, and waits for a change or for the reservation to lapse.
    fn wait(&self, prospects: &[Prospect], reserve_until: Option<Instant>) {
        let Hold { thread, since: site } = self.by;
        // With several branches, there is no thread that it is sure to be waiting for.
        let blockers = match self.open {
            &[only] => prospects[only].blockers.clone(),
            _ => Holders::new(),
        };
        let obstacle = self.open.iter().find_map(|&branch| prospects[branch].obstacle);
        let bell =
            Arc::new(Bell::at(obstacle.unwrap_or(site), Ringing { has_rung: false, blockers }));
        let reserve = |prospect: &Prospect| {
            (reserve_until.is_some() && prospect.passed_over)
                .then(|| Reservation::but_for(prospect.blockers.clone()))
        };
        let reservations: SmallVec<[_; 2]> = prospects.iter().map(reserve).collect();
        self.unlatch(|ledger, requests| {
            let mut eased = false;
            for &Request { terms, .. } in requests {
                let mut wanting = requests.iter().filter(|other| other.terms == terms);
                let reservation = wanting.find_map(|other| reservations[other.branch].clone());
                let is_in_the_way = ledger.verdict(thread, terms, false) != Verdict::Free;
                let blockers = ledger.blockers(thread, terms.mode).collect();
                let contender = ledger.contender(thread, terms);
                eased |= contender.reserve(reservation);
                contender.bell = is_in_the_way.then(|| Arc::clone(&bell));
                contender.blockers = blockers;
            }
            eased
        });

        let queued: SmallVec<[_; 2]> =
            self.order.iter().map(|lock| Queued { lock, by: self.by }).collect();
        let deadline = reserve_until.map_or(Deadline::Never, Deadline::At);
        let wait = Wait::to("enter a lock statement", Effect::Read, site).of_kind(WaitKind::Lock);
        bell.wait_until(deadline, wait, |bell| bell.has_rung, |_| ());
        queued.into_iter().for_each(mem::forget);
    }
}
