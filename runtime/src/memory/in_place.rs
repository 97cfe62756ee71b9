//! Race checks for data that has no working copies.

use workmem_detector::{AccessKind, History, VariableLabel};

use super::accessor::Accessor;
use super::outbox::Name;
use super::relaxed::RelaxedU64;
use super::spin_lock::SpinLock;
use super::stamp::Stamp;

const WAYS: usize = 4;

/// The access history of something that the user's own code reads and writes.
pub(crate) struct InPlace {
    label: VariableLabel,
    /// By way, so that readers do not disarm each other: the stamp of the last checked access.
    read_stamps: [RelaxedU64; WAYS],
    /// That of the last checked write.
    write_stamp: RelaxedU64,
    record: SpinLock<Record>,
}

struct Record {
    history: History,
    /// Once it has, every access is checked.
    has_raced: bool,
    is_dropping: bool,
}

impl InPlace {
    pub(crate) const fn new(label: VariableLabel) -> Self {
        let record = Record { history: History::new(), has_raced: false, is_dropping: false };
        Self {
            label,
            read_stamps: [const { RelaxedU64::new(Stamp::DISARMED) }; WAYS],
            write_stamp: RelaxedU64::new(Stamp::DISARMED),
            record: SpinLock::new(record),
        }
    }

    /// Says that the access that follows is the drop.
    #[inline]
    pub(crate) fn start_dropping(&mut self) {
        self.record.get_mut().is_dropping = true;
    }

    fast_path! {
        /// Whether the current thread has made such an access since it last synchronized. An explored
        /// thread is only recognized if it says so, which keeps that question off the fast path.
        pub(crate) fn is_repeat(&self, kind: AccessKind, exploring: bool) -> bool {
            let stamp = Stamp::current();
            let last = match kind {
                AccessKind::Read => &self.read_stamps[stamp.way() % WAYS],
                AccessKind::Write => &self.write_stamp,
            };
            last.get() == stamp.armed(exploring)
        }
    }

    /// Checks an access and puts it on record.
    #[inline]
    pub(crate) fn record(&self, kind: AccessKind, by: &mut Accessor<'_>) {
        let record = &mut *self.record.lock();
        if !record.history.record_if_ordered(by.clock, kind, by.site) {
            self.report(record, kind, by);
        }
        if !record.has_raced {
            let stamp = by.thread.stamp;
            self.read_stamps[stamp.way() % WAYS].set(stamp.armed(by.exploring));
            if kind == AccessKind::Write {
                self.write_stamp.set(stamp.armed(by.exploring));
            }
        }
    }

    #[cold]
    fn report(&self, record: &mut Record, kind: AccessKind, by: &mut Accessor<'_>) {
        record.has_raced = true;
        self.read_stamps.iter().chain([&self.write_stamp]).for_each(|it| it.set(Stamp::DISARMED));
        let earlier = record.history.record(by.clock, kind, by.site);
        let (name, second) =
            (Name { variable: &self.label, index: None }, by.clock.touch(kind, by.site));
        let races = by.thread.outbox.races(name, earlier, second, None);
        races.iter_mut().for_each(|race| race.is_drop = record.is_dropping);
    }
}
