//! Race checks for data that has no working copies.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use workmem_detector::{AccessKind, History, Touch, VariableLabel};

use super::{Accessor, Latch, Sighting, Stamp};

const SEATS: usize = 4;

/// The access history of something that the user's own code reads and writes.
pub(crate) struct InPlace {
    label: VariableLabel,
    /// By seat, so that readers do not disarm each other: the stamp of the last checked access.
    read_stamps: [AtomicU64; SEATS],
    /// That of the last checked write.
    write_stamp: AtomicU64,
    /// With whether it has raced, after which every access is checked.
    history: Latch<(History, bool)>,
}

impl InPlace {
    pub(crate) const fn new(label: VariableLabel) -> Self {
        Self {
            label,
            read_stamps: [const { AtomicU64::new(Stamp::DISARMED) }; SEATS],
            write_stamp: AtomicU64::new(Stamp::DISARMED),
            history: Latch::new((History::new(), false)),
        }
    }

    fast_path! {
        /// Whether the current thread has made such an access since it last synchronized. An explored
        /// thread is only recognized if it says so, which keeps that question off the fast path.
        pub(crate) fn is_repeat(&self, kind: AccessKind, exploring: bool) -> bool {
            let stamp = Stamp::current();
            let last = match kind {
                AccessKind::Read => &self.read_stamps[stamp.seat() % SEATS],
                AccessKind::Write => &self.write_stamp,
            };
            last.load(Relaxed) == stamp.armed(exploring)
        }
    }

    /// Checks an access and puts it on record.
    #[inline]
    pub(crate) fn record(&self, kind: AccessKind, by: &mut Accessor<'_>) {
        let (history, raced) = &mut *self.history.lock();
        if !history.record_if_ordered(by.clock, kind, by.site) {
            *raced = true;
            for stamp in self.read_stamps.iter().chain([&self.write_stamp]) {
                stamp.store(Stamp::DISARMED, Relaxed);
            }
            self.report(history.record(by.clock, kind, by.site), kind, by);
        }
        if !*raced {
            let stamp = by.memory.stamp;
            self.read_stamps[stamp.seat() % SEATS].store(stamp.armed(by.exploring), Relaxed);
            if kind == AccessKind::Write {
                self.write_stamp.store(stamp.armed(by.exploring), Relaxed);
            }
        }
    }

    #[cold]
    fn report(&self, conflicts: Vec<Touch>, kind: AccessKind, by: &mut Accessor<'_>) {
        for first in conflicts {
            let (variable, second) = (self.label, by.clock.touch(kind, by.site));
            by.memory.outbox.race(Sighting { variable, index: None, first, second, stale: None });
        }
    }
}
