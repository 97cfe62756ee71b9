//! The library's atomics in an exploration: each operation is a step, on the schedule's weak memory.

use workmem_detector::{AnySite, ObjectId};

use super::operation::Operation;
use super::weak_memory::{Chooser, WeakMemory};
use super::{AtomicBits, Kind, std_atomic};
use crate::context::Context;
use crate::edges::SyncClock;
use crate::memory::SpinLock;
use crate::scheduler::search::{ChoiceKind, Outcome};
use crate::scheduler::{self, Effect, explored};

fn with_memory<R>(f: impl FnOnce(&mut WeakMemory) -> R) -> R {
    explored::with_schedule_state(f)
}

/// The exploration that the current thread is part of.
struct Exploration;

impl Chooser for Exploration {
    fn choose(&mut self, options: usize, kind: ChoiceKind) -> usize {
        explored::choose(options, kind)
    }

    fn yields(&self) -> u32 {
        explored::yields()
    }
}

pub(super) fn forget_older_stores(atomic: ObjectId) {
    with_memory(|memory| memory.forget_older_stores(atomic));
}

pub(super) fn pass_seq_cst_fence(context: &Context, site: AnySite) {
    scheduler::atomic_step(None, Effect::Read, site);
    end_step(context, with_memory(|memory| memory.seq_cst_fence(context)));
}

/// Gives the value found, as `Ok` if another was written.
pub(super) fn operate(
    operation: &mut Operation<'_>,
    cell: &dyn AtomicBits,
    outside: &SpinLock<SyncClock>,
) -> Result<u64, u64> {
    let (id, request) = (operation.object.id, operation.request);
    let effect = if request.kind == Kind::Load { Effect::Read } else { Effect::Write };
    scheduler::atomic_step(Some(id), effect, request.site);
    let performed =
        with_memory(|memory| memory.operate(operation, cell, &outside.lock(), &mut Exploration));
    end_step(operation.context, performed.outcome);
    performed.result
}

fn end_step(context: &Context, outcome: Outcome) {
    if outcome.seq_cst.is_some() {
        std_atomic::pin_known_changes(&context.state.borrow().clock);
    }
    explored::performed(outcome);
}
