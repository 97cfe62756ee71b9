//! Weak memory: in an exploration, which store an operation meets is a choice.
//!
//! Every outcome is one that C++20 allows. Those that it cannot give are the ones in which a load
//! reads a store that runs later, as in load buffering.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::SeqCst;

use crate::memory::Latch;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use workmem_detector::{AnySite, ObjectId};

use super::operation::Operation;
use super::seq_cst::SeqCstOrder;
use super::stores::{Lag, Store, Stores};
use super::{AtomicBits, Kind};
use crate::context::Context;
use crate::edges::SyncClock;
use crate::scheduler::search::{ChoiceKind, Outcome, Sight};
use crate::scheduler::{self, Effect, explored};

/// The atomics of the schedule that is running. An atomic itself holds only its latest value, so
/// a static starts each schedule with that and no history.
#[derive(Default)]
struct Memory {
    atomics: FxHashMap<ObjectId, Stores>,
    order: SeqCstOrder,
}

thread_local! {
    // With no destructor, it can be used from other variables' destructors.
    static MEMORY: RefCell<ManuallyDrop<Option<Memory>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
}

fn with_memory<R>(f: impl FnOnce(&mut Memory) -> R) -> R {
    MEMORY.with_borrow_mut(|memory| f(memory.get_or_insert_default()))
}

/// Call after each schedule.
pub(crate) fn forget_stores() {
    MEMORY.with_borrow_mut(|memory| **memory = None);
}

/// Leaves an atomic only its latest store, as befits one with a single owner.
pub(super) fn forget_older_stores(atomic: ObjectId) {
    with_memory(|memory| {
        if let Some(stores) = memory.atomics.get_mut(&atomic) {
            stores.all.drain(..stores.last_place());
        }
    });
}

pub(super) fn pass_seq_cst_fence(context: &Context, site: AnySite) {
    scheduler::atomic_step(None, Effect::Read, site);
    with_memory(|memory| memory.order.add_fence(&mut context.state.borrow_mut().clock));
    explored::performed(Outcome { seq_cst: Some(Effect::Write), ..Outcome::of(Effect::Read) });
}

/// Gives the value found, as `Ok` if another was written.
pub(super) fn operate(
    operation: &mut Operation<'_>,
    cell: &dyn AtomicBits,
    outside: &Latch<SyncClock>,
) -> Result<u64, u64> {
    let (id, request) = (operation.object.id, operation.request);
    let effect = if request.kind == Kind::Load { Effect::Read } else { Effect::Write };
    scheduler::atomic_step(Some(id), effect, request.site);

    let outside = outside.lock();
    let (result, outcome) = with_memory(|Memory { atomics, order }| {
        let first = || Stores::new(Store::new(cell.bits(), outside.clone(), false));
        let stores = atomics.entry(id).or_insert_with(first);
        if stores.all[stores.last_place()].bits != cell.bits() {
            // It was written through a pointer, or by a thread outside the exploration.
            *stores = first();
        }
        let done = take_place(operation, stores, order);
        if done.0.is_ok() {
            cell.set_bits(stores.all[stores.last_place()].bits);
        }
        done
    });
    drop(outside);
    explored::performed(outcome);
    result
}

fn take_place(
    operation: &mut Operation<'_>,
    stores: &mut Stores,
    order: &mut SeqCstOrder,
) -> (Result<u64, u64>, Outcome) {
    let (context, request) = (operation.context, operation.request);
    let (place, fails_anyway) = choose_place(operation, stores, order);
    let found = stores.all[place].bits;
    let new = (request.change)(found).filter(|_| !fails_anyway);
    let is_seq_cst = request.orders[usize::from(new.is_none())] == SeqCst;
    let sight = match place == stores.last_place() && !fails_anyway {
        true => Sight::Value { seen: found, changed: new.is_some_and(|new| new != found) },
        false => Sight::Stale,
    };
    let binds_others = new.is_some() || is_seq_cst && stores.is_beyond_seq_cst(place);

    let (epoch, rank) =
        (context.state.borrow_mut().clock.mark(), is_seq_cst.then(|| order.next_rank()));
    stores.note_place(place, lag(operation, found));
    if let Some(new) = new {
        let mut sequence = stores.all[place].sequence.clone();
        operation.perform(true, &mut sequence);
        let mut store = Store::new(new, sequence, request.kind != Kind::Store);
        store.note_seen(&context.state.borrow().clock, epoch, rank);
        stores.insert_after(place, store);
    } else {
        stores.all[place].note_seen(&context.state.borrow().clock, epoch, rank);
        operation.perform(false, &mut stores.all[place].sequence);
    }
    let effect = if binds_others { Effect::Write } else { Effect::Read };
    let outcome = Outcome { effect, seq_cst: is_seq_cst.then_some(Effect::Read), sight };
    (new.map(|_| found).ok_or(found), outcome)
}

/// Gives a place, and whether a weak compare-exchange fails there for no reason.
fn choose_place(operation: &Operation<'_>, stores: &Stores, order: &SeqCstOrder) -> (usize, bool) {
    let (request, last) = (operation.request, stores.last_place());
    let clock = &operation.context.state.borrow().clock;
    let [first_to_write, first_to_read] =
        request.orders.map(|it| stores.first_place(clock, order.horizon(clock, it == SeqCst)));
    let writes = |place: usize| (request.change)(stores.all[place].bits).is_some();
    let is_allowed = |&place: &usize| {
        let fits = match writes(place) {
            true => place >= first_to_write && stores.has_room_after(place),
            false => place >= first_to_read,
        };
        place == last || fits && stores.may_lag(lag(operation, stores.all[place].bits))
    };
    let newest_first = (first_to_write.min(first_to_read)..=last).rev();
    let places: SmallVec<[usize; 8]> = newest_first.filter(is_allowed).collect();
    let kind =
        if request.kind == Kind::Load { ChoiceKind::Ordinary } else { ChoiceKind::LaggingWrite };
    let place = places[explored::choose(places.len(), kind)];
    let may_fail = request.kind == Kind::WeakUpdate && place >= first_to_read && writes(place);
    (place, may_fail && scheduler::spurious())
}

fn lag(operation: &Operation<'_>, bits: u64) -> Lag {
    let (thread, site) = (operation.context.member.key, operation.request.site);
    Lag { thread, bits, site, yields: explored::yields() }
}
