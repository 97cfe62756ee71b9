//! The access history of a page of array elements.
//!
//! For each element it keeps the last write, and each slot's last read since then. Unlike a
//! [`History`](crate::History) it takes accesses a chunk at a time, and never has to compare clocks
//! to record them.

use crate::epoch::Slot;
use crate::layer::{CHUNK_LEN, ElementMask, Layer, PAGE_LEN};
use crate::thread_clock::ThreadClock;
use crate::touch::{AccessKind, Touch};

/// The accesses to up to [`PAGE_LEN`] elements that a later one could race with.
#[derive(Debug)]
pub struct PageHistory {
    chunks: usize,
    writes: Layer,
    /// Sorted by slot.
    reads: Vec<(Slot, Layer)>,
}

impl PageHistory {
    /// With more readers than this, those that have nothing on record are forgotten.
    const FEW_READERS: usize = 4;

    /// The history of this many chunks, which nobody has accessed.
    pub fn new(chunks: usize) -> Self {
        assert!(chunks * CHUNK_LEN <= PAGE_LEN, "a page is too long");
        Self { chunks, writes: Layer::new(AccessKind::Write), reads: Vec::new() }
    }

    /// How many chunks the page has.
    #[inline]
    pub fn chunks(&self) -> usize {
        self.chunks
    }

    /// Calls `found` with each access that one of `kind` to these elements of `chunk`, made now by
    /// `thread`, would race with, and with the elements that they have in common.
    #[inline(always)]
    pub fn conflicts(
        &self,
        thread: &ThreadClock,
        kind: AccessKind,
        (chunk, elements): (usize, ElementMask),
        mut found: impl FnMut(Touch, ElementMask),
    ) {
        let mut judge = |touch: Touch, common| {
            if !thread.covers(touch.epoch) {
                found(touch, common);
            }
        };
        self.writes.visit(chunk, elements, &mut judge);
        if kind == AccessKind::Write {
            self.reads.iter().for_each(|(_, reads)| reads.visit(chunk, elements, &mut judge));
        }
    }

    /// Adds accesses to these elements, all made as `touch` says.
    #[inline(always)]
    pub fn record(&mut self, touch: Touch, accessed @ (chunk, elements): (usize, ElementMask)) {
        let chunks = self.chunks;
        if elements == 0 {
            return;
        }
        if touch.kind == AccessKind::Read {
            return self.record_read(touch, accessed);
        }
        self.writes.assign(chunks, accessed, touch);
        if !self.reads.is_empty() {
            self.remove_reads(chunk, elements);
        }
    }

    #[inline(never)]
    fn remove_reads(&mut self, chunk: usize, elements: ElementMask) {
        self.reads.iter_mut().for_each(|(_, reads)| reads.remove(chunk, elements));
        if self.reads.len() > Self::FEW_READERS {
            self.reads.retain(|(_, reads)| !reads.is_empty());
        }
    }

    #[inline(never)]
    fn record_read(&mut self, touch: Touch, accessed: (usize, ElementMask)) {
        let slot = touch.epoch.slot();
        let at = self.reads.binary_search_by_key(&slot, |reads| reads.0).unwrap_or_else(|at| {
            self.reads.insert(at, (slot, Layer::new(AccessKind::Read)));
            at
        });
        self.reads[at].1.assign(self.chunks, accessed, touch);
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
                page.record(touch(slot, AccessKind::Read), (0, 1));
                page.record(touch(slot, AccessKind::Read), (1, 3));
            }
            (0..2).for_each(|chunk| page.record(touch(0, AccessKind::Write), (chunk, 1)));
            assert_eq!(page.reads.len(), readers as usize);
            page.record(touch(0, AccessKind::Write), (1, 2));
            assert_eq!(page.reads.len(), kept);
        }
    }
}
