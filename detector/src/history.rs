//! One variable's access history, after FastTrack (Flanagan and Freund, 2009).
//!
//! It keeps the last write, and the last read for as long as reads are ordered. Only concurrent
//! readers widen it to one read per slot.
//!
//! Unlike the paper it keeps each access's source line, and goes on after a race. It always finds
//! a variable's first race. Later ones are found against the accesses that it still holds, so a
//! racy pair of lines can stay hidden behind another until that is mended.

use crate::site::Site;
use crate::thread_clock::ThreadClock;
use crate::touch::{AccessKind, Touch};

/// The earlier accesses that a new one races with. Almost always none.
pub type Conflicts = Vec<Touch>;

/// The accesses to one variable that a later one could race with.
#[derive(Debug, Default)]
pub struct History {
    write: Option<Touch>,
    /// The last read, unless there are concurrent ones.
    read: Option<Touch>,
    /// Sorted by slot.
    concurrent_reads: Vec<Touch>,
}

impl History {
    /// The history of a variable that nobody has accessed.
    pub const fn new() -> Self {
        Self { write: None, read: None, concurrent_reads: Vec::new() }
    }

    /// Adds an access that is known to race with none on record.
    #[doc(hidden)]
    pub fn insert(&mut self, touch: Touch) {
        match touch.kind {
            AccessKind::Read => self.add_concurrent_read(touch),
            AccessKind::Write => self.set_write(touch),
        }
    }

    /// Adds an access that `thread` makes now, and returns those that it races with.
    pub fn record(&mut self, thread: &mut ThreadClock, kind: AccessKind, site: Site) -> Conflicts {
        let conflicts = self.conflicts(thread, kind);
        self.add(thread, kind, site);
        conflicts
    }

    /// Adds an access that `thread` makes now unless it races, and returns whether it was added.
    #[inline(always)]
    #[doc(hidden)]
    pub fn record_if_ordered(
        &mut self,
        thread: &mut ThreadClock,
        kind: AccessKind,
        site: Site,
    ) -> bool {
        let covers = |touch: &Touch| thread.covers(touch.epoch);
        let ordered = self.write.as_ref().is_none_or(covers)
            && (kind == AccessKind::Read
                || self.read.as_ref().is_none_or(covers)
                    && (self.concurrent_reads.is_empty()
                        || self.concurrent_reads.iter().all(covers)));
        if ordered {
            self.add(thread, kind, site);
        }
        ordered
    }

    /// The accesses that one of `kind`, made now by `thread`, would race with.
    pub fn conflicts(&self, thread: &ThreadClock, kind: AccessKind) -> Conflicts {
        let all = self.write.iter().chain(&self.read).chain(&self.concurrent_reads).copied();
        all.filter(|touch| touch.kind.conflicts_with(kind) && !thread.covers(touch.epoch)).collect()
    }

    #[inline(always)]
    fn add(&mut self, thread: &mut ThreadClock, kind: AccessKind, site: Site) {
        if kind == AccessKind::Write {
            self.set_write(thread.touch(kind, site));
        } else if self.concurrent_reads.is_empty()
            && self.read.as_ref().is_none_or(|read| thread.covers(read.epoch))
        {
            self.read = Some(thread.touch(kind, site));
        } else {
            self.add_concurrent_read(thread.touch(kind, site));
        }
    }

    #[inline(always)]
    fn set_write(&mut self, write: Touch) {
        (self.write, self.read) = (Some(write), None);
        self.concurrent_reads.clear();
    }

    #[inline(never)]
    fn add_concurrent_read(&mut self, read: Touch) {
        let reads = &mut self.concurrent_reads;
        reads.extend(self.read.take());
        match reads.binary_search_by_key(&read.epoch.slot(), |other| other.epoch.slot()) {
            Ok(at) => reads[at] = read,
            Err(at) => reads.insert(at, read),
        }
    }
}
