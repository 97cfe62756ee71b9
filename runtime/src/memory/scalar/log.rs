//! The accesses that a thread has made to a scalar under a grant.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use workmem_detector::{AccessKind, Epoch, Step, Touch};

use crate::memory::relaxed::{RelaxedSite, RelaxedU32};

/// The last read and the last write. Only the thread changes it.
///
/// A recall that meets the thread in the middle of a change may get the old epoch with the new
/// line. The thread then checks the new access itself, which puts that right.
#[derive(Default)]
pub(super) struct AccessLog([Entry; 2]);

#[derive(Default)]
struct Entry {
    /// Zero if there is no access, since time starts at one.
    epoch: AtomicU64,
    step: RelaxedU32,
    site: RelaxedSite,
}

impl AccessLog {
    #[inline(always)]
    pub(super) fn add(&self, touch: Touch) {
        let entry = &self.0[touch.kind as usize];
        entry.site.set(Some(touch.site));
        entry.step.set(touch.step.to_bits());
        entry.epoch.store(touch.epoch.to_bits(), Release);
    }

    pub(super) fn clear(&self) {
        self.0.iter().for_each(|entry| entry.epoch.store(0, Release));
    }

    /// The write, and then the read if that came later.
    pub(super) fn accesses(&self) -> impl Iterator<Item = Touch> {
        let (read, write) = (self.get(AccessKind::Read), self.get(AccessKind::Write));
        let is_later = |read: &Touch| {
            write.is_none_or(|write| {
                write.epoch < read.epoch
                    || write.epoch == read.epoch && write.step.is_before(read.step)
            })
        };
        write.into_iter().chain(read.filter(is_later))
    }

    fn get(&self, kind: AccessKind) -> Option<Touch> {
        let entry = &self.0[kind as usize];
        let epoch = Some(entry.epoch.load(Acquire)).filter(|&bits| bits != 0)?;
        let (epoch, step) = (Epoch::from_bits(epoch), Step::from_bits(entry.step.get()));
        Some(Touch { epoch, step, kind, site: entry.site.get()? })
    }
}
