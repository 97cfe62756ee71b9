//! What all runs of a process share: the supply of slots, and what finished runs did.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use dashmap::DashMap;
use parking_lot::Mutex;
use workmem_detector::{Baseline, Epoch, Lease, Slot, SlotPool, ThreadKey, VectorClock};

use super::{Member, Run, RunId};

/// How many finished runs are kept, to name their threads in a race with a run still going.
const REMEMBERED_RUNS: usize = 32;

struct Process {
    baseline: Baseline,
    spare_slots: SlotPool,
    slots_made: u32,
    finished: VecDeque<RunId>,
}

static PROCESS: Mutex<Process> = Mutex::new(Process {
    baseline: Baseline::new(),
    spare_slots: SlotPool::new(),
    slots_made: crate::host::FIRST_SLOT,
    finished: VecDeque::new(),
});

static RUNS: LazyLock<DashMap<RunId, Arc<Run>>> = LazyLock::new(DashMap::new);

/// What every run that has finished did.
pub(crate) fn baseline() -> Baseline {
    PROCESS.lock().baseline.clone()
}

/// A slot that no unfinished run has.
pub(super) fn lease(forker: &VectorClock) -> Lease {
    let mut process = PROCESS.lock();
    process.spare_slots.take(forker).unwrap_or_else(|| {
        let slot = Slot::new(process.slots_made);
        process.slots_made += 1;
        Lease::fresh(slot)
    })
}

pub(super) fn register(run: &Arc<Run>) {
    RUNS.insert(run.id, Arc::clone(run));
}

/// Orders all that `done` covers before every later run, and takes the run's slots back.
pub(super) fn retire(run: RunId, done: &VectorClock, slots: &mut SlotPool) -> Baseline {
    let mut process = PROCESS.lock();
    process.baseline = process.baseline.extended(done);
    process.spare_slots.absorb(slots);
    process.finished.push_back(run);
    let full = process.finished.len() > REMEMBERED_RUNS;
    let oldest = process.finished.pop_front_if(|_| full);
    let baseline = process.baseline.clone();
    drop(process);
    if let Some(oldest) = oldest {
        RUNS.remove(&oldest);
    }
    baseline
}

/// The thread whose epoch this is, and its run, if they are still remembered.
pub(crate) fn owner_of(epoch: Epoch) -> Option<(Arc<Run>, Arc<Member>)> {
    RUNS.iter().find_map(|run| run.owner_of(epoch).map(|member| (Arc::clone(&run), member)))
}

/// Whether a thread of any run that is remembered has yet to end.
pub(crate) fn is_alive(thread: ThreadKey) -> bool {
    live_thread(thread).is_some()
}

/// The thread with this key, if it has yet to end.
pub(crate) fn live_thread(thread: ThreadKey) -> Option<Arc<Member>> {
    RUNS.iter().find_map(|run| run.live_thread(thread))
}
