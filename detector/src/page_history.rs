//! The access history of a page of array elements.
//!
//! For each element it keeps the last write, and each slot's last read since then. Unlike a
//! [`History`] it takes accesses a line at a time, and never has to compare clocks
//! to record them.

use crate::epoch::Slot;
use crate::history::{AccessKind, History, Touch};
use crate::layer::{ElementMask, Layer, PageMask};
use crate::thread_clock::ThreadClock;

/// The accesses to up to [`PAGE_LEN`](crate::PAGE_LEN) elements that a later one could race with.
#[derive(Debug)]
pub struct PageHistory {
    lines: usize,
    writes: Layer,
    /// Sorted by slot.
    reads: Vec<(Slot, Layer)>,
}

impl PageHistory {
    /// With more readers than this, those that have nothing on record are forgotten.
    const FEW_READERS: usize = 4;

    /// The history of this many lines, which nobody has accessed.
    pub fn new(lines: usize) -> Self {
        Self { lines, writes: Layer::default(), reads: Vec::new() }
    }

    /// How many lines the page has.
    #[inline]
    pub fn lines(&self) -> usize {
        self.lines
    }

    /// Calls `found` with each access that one of `kind` to these elements of `line`, made now by
    /// `thread`, would race with, and with the elements that they have in common.
    #[inline]
    pub fn conflicts(
        &self,
        thread: &ThreadClock,
        kind: AccessKind,
        (line, elements): (usize, ElementMask),
        mut found: impl FnMut(Touch, ElementMask),
    ) {
        let mut judge = |touch: &Touch, common| {
            if !thread.covers(touch.epoch) {
                found(*touch, common);
            }
        };
        self.writes.visit(line, elements, &mut judge);
        if kind == AccessKind::Write {
            self.reads.iter().for_each(|(_, reads)| reads.visit(line, elements, &mut judge));
        }
    }

    /// Adds accesses to these elements, all made as `touch` says.
    pub fn record(&mut self, touch: Touch, accessed: &PageMask) {
        if accessed.is_empty() {
            return;
        }
        if touch.kind == AccessKind::Read {
            let lines = self.lines;
            return self.reads_of(touch.epoch.slot()).assign(lines, touch, accessed);
        }
        self.writes.assign(self.lines, touch, accessed);
        self.reads.iter_mut().for_each(|(_, reads)| reads.remove(accessed));
        if self.reads.len() > Self::FEW_READERS {
            self.reads.retain(|(_, reads)| !reads.is_empty());
        }
    }

    /// The history of the element at `offset`, for going on with by itself.
    pub fn of_element(&self, offset: usize) -> History {
        let reads = self.reads.iter().filter_map(|(_, reads)| reads.get(offset));
        History::of(self.writes.get(offset), reads.collect())
    }

    fn reads_of(&mut self, slot: Slot) -> &mut Layer {
        let at = self.reads.binary_search_by_key(&slot, |reads| reads.0).unwrap_or_else(|at| {
            self.reads.insert(at, (slot, Layer::default()));
            at
        });
        &mut self.reads[at].1
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;
    use crate::{Lease, VectorClock};

    #[test]
    fn many_readers_are_forgotten_once_all_that_they_read_is_overwritten() {
        let touch = |slot, kind| {
            let mut thread = ThreadClock::start(Lease::fresh(Slot::new(slot)), VectorClock::new());
            thread.touch(kind, Location::caller())
        };
        for (readers, kept) in [(4, 4), (5, 0), (9, 0)] {
            let mut page = PageHistory::new(2);
            for slot in 0..readers {
                page.record(touch(slot, AccessKind::Read), &PageMask::new(0b11, |n| [1, 3][n]));
            }
            page.record(touch(0, AccessKind::Write), &PageMask::new(0b11, |_| 1));
            assert_eq!(page.reads.len(), readers as usize);
            page.record(touch(0, AccessKind::Write), &PageMask::new(0b10, |_| 2));
            assert_eq!(page.reads.len(), kept);
        }
    }
}
