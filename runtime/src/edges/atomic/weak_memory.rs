//! Weak memory: in an exploration, which store an operation meets is a choice.
//!
//! Every outcome is one that C++20 allows. Those that it cannot give need a cycle of program order,
//! reads and the `SeqCst` order, as load buffering does: all three follow the order of execution.
//!
//! [`WeakMemory`] is a plain value that knows no scheduler. Its caller waits for the thread's turn,
//! calls it, and hands the [`Outcome`] to the strategy.

use std::sync::atomic::Ordering::SeqCst;

use rustc_hash::FxHashMap;
use workmem_detector::{Epoch, ObjectId, ThreadClock};

use super::operation::Operation;
use super::seq_cst::SeqCstOrder;
use super::stores::{StaleAccess, Store, Stores, Writer};
use super::{AtomicBits, Kind};
use crate::context::Context;
use crate::edges::SyncClock;
use crate::scheduler::Effect;
use crate::scheduler::search::{AtomicAccess, ChoiceKind, Observation, Outcome};

/// What weak memory asks of a scheduler, about the running thread.
pub(crate) trait Chooser {
    /// Picks a number below `options`, of which there are at least two.
    fn choose(&mut self, options: usize, kind: ChoiceKind) -> usize;

    /// How often the thread has yielded.
    fn yields(&self) -> u32;
}

/// How an operation went.
pub(crate) struct Performed {
    /// The value found, as `Ok` if another was written.
    pub(crate) result: Result<u64, u64>,
    pub(crate) outcome: Outcome,
    /// After a stale read, who made the first store that it missed.
    pub(crate) missed: Option<Writer>,
}

/// The atomics of one schedule. An atomic itself holds only its latest value, so a static starts
/// each schedule with that and no history.
#[derive(Default)]
pub(crate) struct WeakMemory {
    atomics: FxHashMap<ObjectId, Stores>,
    order: SeqCstOrder,
}

impl WeakMemory {
    /// Carries out `operation` on the atomic whose latest value is in `cell`. `outside` is the
    /// release sequence of a value that was stored by other means than this.
    pub(crate) fn operate(
        &mut self,
        operation: &mut Operation<'_>,
        cell: &dyn AtomicBits,
        outside: &SyncClock,
        chooser: &mut dyn Chooser,
    ) -> Performed {
        let first = || Stores::new(Store::initial(cell.bits(), outside.clone()));
        let stores = self.atomics.entry(operation.object.id).or_insert_with(first);
        if stores.latest().bits != cell.bits() {
            // It was written through a pointer, or by a thread outside the exploration.
            *stores = first();
        }
        let performed = take_place(operation, stores, &mut self.order, chooser);
        if performed.result.is_ok() {
            cell.set_bits(stores.latest().bits);
        }
        performed
    }

    /// Adds a `SeqCst` fence by the thread of `context`, between its import and its export.
    pub(crate) fn seq_cst_fence(&mut self, context: &Context) -> Outcome {
        self.order.add_fence(&mut context.state.borrow_mut().clock);
        Outcome { seq_cst: Some(Effect::Write), ..Outcome::of(Effect::Read) }
    }

    /// Whether a load by the thread of `clock` is bound by an access that was made in `epoch`.
    pub(super) fn must_see(&self, clock: &ThreadClock, epoch: Epoch) -> bool {
        clock.covers(epoch)
            || self.order.horizon(clock, false).is_some_and(|it| it.fenced.covers(epoch))
    }

    /// Leaves an atomic only its latest store, as befits one with a single owner.
    pub(crate) fn forget_older_stores(&mut self, atomic: ObjectId) {
        self.atomics.get_mut(&atomic).into_iter().for_each(Stores::keep_only_latest);
    }

    pub(crate) fn forget_all_older_stores(&mut self) {
        self.atomics.values_mut().for_each(Stores::keep_only_latest);
    }

    /// Forgets an atomic whose memory has been freed or overwritten, and gives the release sequence
    /// of its latest store.
    pub(crate) fn take_sequence(&mut self, atomic: ObjectId) -> Option<SyncClock> {
        Some(self.atomics.remove(&atomic)?.all.pop()?.sequence)
    }
}

fn take_place(
    operation: &mut Operation<'_>,
    stores: &mut Stores,
    order: &mut SeqCstOrder,
    chooser: &mut dyn Chooser,
) -> Performed {
    let (context, request) = (operation.context, operation.request);
    let (thread, site, yields) = (context.member.key, request.site, chooser.yields());
    let access = |bits| StaleAccess { thread, bits, site, yields };
    let (place, fails_anyway) = choose_place(operation, stores, order, access, chooser);
    let found = stores.all[place].bits;
    let new = (request.change)(found).filter(|_| !fails_anyway);
    let is_seq_cst = request.orders[usize::from(new.is_none())] == SeqCst;
    let observation = match place == stores.last_place() && !fails_anyway {
        true => Observation::Latest { value: found, changed: new.is_some_and(|new| new != found) },
        false => Observation::Stale,
    };
    let binds_others = new.is_some() || is_seq_cst && stores.is_beyond_seq_cst(place);
    let missed = stores.all.get(place + 1).filter(|_| request.kind != Kind::Store);
    let missed = missed.and_then(|store| store.writer);

    let (epoch, rank) =
        (context.state.borrow_mut().clock.mark(), is_seq_cst.then(|| order.next_rank()));
    stores.stale.note(access(found), place != stores.last_place());
    if let Some(new) = new {
        let mut sequence = stores.all[place].sequence.clone();
        operation.perform(true, &mut sequence);
        let is_update = request.kind != Kind::Store;
        let mut store = Store::new(new, sequence, Writer { thread, site }, is_update);
        store.note_seen(&context.state.borrow().clock, epoch, rank);
        stores.insert_after(place, store);
    } else {
        stores.all[place].note_seen(&context.state.borrow().clock, epoch, rank);
        operation.perform(false, &mut stores.all[place].sequence);
    }
    let effect = if binds_others { Effect::Write } else { Effect::Read };
    let access = match (request.kind, new) {
        (Kind::Load, _) => AtomicAccess::Load,
        (Kind::Store, _) => AtomicAccess::Store,
        (_, Some(_)) => AtomicAccess::Update,
        (_, None) => AtomicAccess::FailedUpdate,
    };
    let seq_cst = is_seq_cst.then_some(Effect::Read);
    let outcome = Outcome { effect, seq_cst, observation, access: Some(access) };
    Performed { result: new.map(|_| found).ok_or(found), outcome, missed }
}

/// Gives a place, and whether a weak compare-exchange fails there for no reason.
fn choose_place(
    operation: &Operation<'_>,
    stores: &Stores,
    order: &SeqCstOrder,
    access: impl Fn(u64) -> StaleAccess,
    chooser: &mut dyn Chooser,
) -> (usize, bool) {
    let (request, last) = (operation.request, stores.last_place());
    let first_place = |it| {
        let clock = &operation.context.state.borrow().clock;
        stores.first_place(clock, order.horizon(clock, it == SeqCst))
    };
    let [for_write, for_read] = request.orders;
    let first_to_write = if last == 0 { 0 } else { first_place(for_write) };
    let first_to_read = match (for_write == SeqCst) == (for_read == SeqCst) {
        true => first_to_write,
        false => first_place(for_read),
    };
    let writes = |place: usize| (request.change)(stores.all[place].bits).is_some();
    let is_allowed = |&place: &usize| {
        let fits = match writes(place) {
            true => place >= first_to_write && stores.has_room_after(place),
            false => place >= first_to_read,
        };
        fits && stores.stale.allows(access(stores.all[place].bits))
    };
    let first = first_to_write.min(first_to_read);
    let mut older = (first..last).rev().filter(is_allowed);
    let kind =
        if request.kind == Kind::Load { ChoiceKind::Ordinary } else { ChoiceKind::StaleWrite };
    // Option 0 is the latest store.
    let option = match older.clone().count() {
        0 => 0,
        count => chooser.choose(count + 1, kind),
    };
    let place = option.checked_sub(1).and_then(|n| older.nth(n)).unwrap_or(last);
    let may_fail = request.kind == Kind::WeakUpdate && place >= first_to_read && writes(place);
    (place, may_fail && chooser.choose(2, ChoiceKind::Spurious) == 1)
}
