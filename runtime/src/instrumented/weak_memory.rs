//! The library's weak memory, for the atomics of instrumented code.

use std::sync::Arc;

use workmem_detector::{AnySite, ObjectId};

use super::steering::Steering;
use super::{AtomicOperation, Exports, InstrumentedThread, ThreadHandle};
use crate::edges::{AtomicBits, Chooser, WeakMemory};
use crate::run::Run;
use crate::scheduler::search::ChoiceKind;

/// The stores to one schedule's atomics.
#[derive(Default)]
pub struct StoreHistories(WeakMemory);

/// How an operation went.
pub struct WeakResult {
    /// The value found, as `Ok` if another was written.
    pub result: Result<u64, u64>,
    /// After a stale read, the thread and the site of the first store that it missed.
    pub missed: Option<(Option<ThreadHandle>, AnySite)>,
    /// Whether a weak compare-exchange failed for no reason.
    pub is_spurious: bool,
}

struct Choices<'a> {
    steering: Option<&'a mut Steering>,
    yields: u32,
    was_spurious: bool,
}

impl Chooser for Choices<'_> {
    fn choose(&mut self, options: usize, kind: ChoiceKind) -> usize {
        let taken = self.steering.as_mut().map_or(0, |it| it.choose_of_kind(options, kind));
        self.was_spurious |= kind == ChoiceKind::Spurious && taken > 0;
        taken
    }

    fn yields(&self) -> u32 {
        self.yields
    }
}

impl StoreHistories {
    /// Carries out an operation on the atomic whose latest value is in `cell`, by a thread that has
    /// yielded so often. `outside` is the release sequence of a value that was not stored here.
    /// Without `steering` it is no step, and meets the latest store.
    pub fn operate(
        &mut self,
        operation: &mut AtomicOperation<'_>,
        (cell, outside): (&dyn AtomicBits, &Exports),
        steering: Option<&mut Steering>,
        yields: u32,
    ) -> WeakResult {
        let mut choices = Choices { steering, yields, was_spurious: false };
        let performed = self.0.operate(operation, cell, &outside.0, &mut choices);
        if let Some(steering) = choices.steering {
            steering.performed(performed.outcome);
        }
        let thread = |key| Run::ambient().member(key).map(|it| ThreadHandle(Arc::clone(&it)));
        let missed = performed.missed.map(|writer| (thread(writer.thread), writer.site));
        WeakResult { result: performed.result, missed, is_spurious: choices.was_spurious }
    }

    /// Adds a `SeqCst` fence, between its import and its export.
    pub fn seq_cst_fence(&mut self, thread: &InstrumentedThread, steering: Option<&mut Steering>) {
        let outcome = self.0.seq_cst_fence(&thread.0);
        if let Some(steering) = steering {
            steering.performed(outcome);
        }
    }

    /// Leaves every atomic only its latest store.
    pub fn make_all_visible(&mut self) {
        self.0.forget_all_older_stores();
    }

    /// Forgets the atomic at `address`, and returns the release sequence of its latest store.
    pub fn take_sequence(&mut self, address: usize) -> Option<Exports> {
        self.0.take_sequence(ObjectId(address as u64)).map(Exports)
    }
}
