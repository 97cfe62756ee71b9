//! Short names for epochs, so that an access fits in one word with its stack.
//!
//! A thread takes ids a run at a time. Within a run, consecutive ids are consecutive epochs.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use workmem::__instrumented::{Epoch, Slot, Time};

use crate::os::{Region, refuse};

const RUN_LEN: u64 = 256;
const RUNS: usize = ((1 << EpochId::BITS) / RUN_LEN) as usize;

/// The first epoch of each run. An id reaches another thread through shadow memory, which orders
/// this entry before it.
static FIRST_EPOCHS: Region<AtomicU64, RUNS> = Region::new();
/// Run 0 is never given out, so that an empty entry is no thread's.
static RUNS_USED: AtomicUsize = AtomicUsize::new(1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct EpochId(pub(super) u64);

impl EpochId {
    pub(super) const BITS: u32 = 33;

    #[inline(always)]
    pub(super) fn epoch(self) -> Epoch {
        let first = FIRST_EPOCHS.all()[(self.0 / RUN_LEN) as usize % RUNS].load(Relaxed);
        let slot = Slot::new((first % u64::from(Slot::COUNT)) as u32);
        Epoch::new(slot, Time::new(first / u64::from(Slot::COUNT) + self.0 % RUN_LEN))
    }
}

/// One thread's latest run of ids.
#[derive(Default)]
pub(super) struct EpochIds {
    first_id: u64,
    times: std::ops::Range<u64>,
}

impl EpochIds {
    /// The id of the thread's current epoch.
    #[inline(always)]
    pub(super) fn id_of(&mut self, now: Epoch) -> EpochId {
        if !self.times.contains(&now.time().get()) {
            self.start_run(now);
        }
        EpochId(self.first_id + (now.time().get() - self.times.start))
    }

    /// Whether `id` is in this run, and so the thread's own.
    #[inline(always)]
    pub(super) fn has(&self, id: EpochId) -> bool {
        id.0.wrapping_sub(self.first_id) < RUN_LEN
    }

    /// Whether `id` is of this thread, or of one that had its slot before.
    #[inline(always)]
    pub(super) fn shares_slot(&self, id: EpochId) -> bool {
        id.epoch().slot() == EpochId(self.first_id).epoch().slot()
    }

    #[cold]
    fn start_run(&mut self, now: Epoch) {
        let (run, time) = (RUNS_USED.fetch_add(1, Relaxed), now.time().get());
        let Some(first) = FIRST_EPOCHS.all().get(run) else {
            refuse("it has passed the limit of 33 million threads, or 8 billion synchronizations");
        };
        first.store(time * u64::from(Slot::COUNT) + u64::from(now.slot().get()), Relaxed);
        *self = Self { first_id: run as u64 * RUN_LEN, times: time..time + RUN_LEN };
    }
}
