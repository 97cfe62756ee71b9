//! What a page's lock guards: its history, and who is using each of its chunks.

use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ElementMask, PageHistory, ThreadClock, Touch, Version};

use super::arena::ArenaRef;
use super::copy::ChunkCopy;

pub(super) type CopyRef = ArenaRef<ChunkCopy>;

#[derive(Default)]
#[repr(align(64))]
pub(super) struct Chunk {
    /// How many write-backs there have been.
    pub(super) version: Version,
    /// The open and the dirty copies.
    pub(super) listed: SmallVec<[CopyRef; 2]>,
    /// By kind: all that has been granted to them or marked in them, and maybe more.
    pub(super) in_use: [ElementMask; 2],
    pub(super) raced: Option<Box<Raced>>,
}

pub(super) struct Raced {
    pub(super) elements: ElementMask,
    /// Who last assigned each element, since the chunk raced.
    pub(super) last_writers: [Option<CopyRef>; CHUNK_LEN],
}

impl Chunk {
    #[inline(always)]
    pub(super) fn unlist(&mut self, copy: CopyRef) {
        let last = self.listed.pop().expect("the copy is listed");
        if last != copy {
            *self.listed.iter_mut().find(|it| **it == copy).expect("the copy is listed") = last;
        } else if self.listed.is_empty() {
            self.in_use = [0; 2];
        }
    }

    #[inline(always)]
    pub(super) fn raced_elements(&self) -> ElementMask {
        self.raced.as_ref().map_or(0, |raced| raced.elements)
    }

    /// From now on every access to the chunk is checked, so that a spin loop is noticed.
    #[cold]
    pub(super) fn set_raced(&mut self, elements: ElementMask) {
        let new = || Box::new(Raced { elements: 0, last_writers: [None; CHUNK_LEN] });
        self.raced.get_or_insert_with(new).elements |= elements;
        self.listed.iter().for_each(|copy| copy.disarm());
    }
}

pub(super) struct Page {
    history: PageHistory,
    /// Empty until the first access.
    chunks: Vec<Chunk>,
}

impl Page {
    /// The number of chunks is a power of two.
    pub(super) fn new(chunks: usize) -> Self {
        Self { history: PageHistory::new(chunks), chunks: Vec::new() }
    }

    /// Takes a chunk's number in the array.
    #[inline(always)]
    pub(super) fn chunk(&mut self, number: usize) -> PageChunk<'_> {
        let number = number & (self.history.chunks() - 1);
        if number >= self.chunks.len() {
            self.make_chunks();
        }
        PageChunk { history: &mut self.history, chunk: &mut self.chunks[number], number }
    }

    #[cold]
    fn make_chunks(&mut self) {
        self.chunks.resize_with(self.history.chunks(), Chunk::default);
    }
}

/// One chunk of a locked page.
pub(super) struct PageChunk<'a> {
    history: &'a mut PageHistory,
    pub(super) chunk: &'a mut Chunk,
    /// In the page.
    number: usize,
}

/// Two accesses to these elements that race, the earlier first.
pub(super) type LateRace = ([Touch; 2], ElementMask);

impl PageChunk<'_> {
    /// Opens a copy that is closed.
    #[inline(always)]
    pub(super) fn open(&mut self, copy: CopyRef, clock: &mut ThreadClock) {
        let dirty = copy.dirty.get();
        debug_assert!(!copy.is_open.get() && self.chunk.listed.contains(&copy) == (dirty != 0));
        copy.is_open.set(true);
        copy.touched.set(dirty);
        copy.set_time(clock.mark(), clock.step());
        if copy.kept.get() == 0 {
            copy.version.set(self.chunk.version.0);
        }
        if dirty == 0 {
            self.chunk.listed.push(copy);
        }
    }

    /// Whether checking all of the chunk costs no more than checking one element.
    #[inline(always)]
    pub(super) fn is_uniform(&self) -> bool {
        self.history.is_uniform(self.number)
    }

    /// Calls `found` with each access that one of `kind` to these elements, made now in `copy`, would
    /// race with. It first recalls the grants under which more such accesses could be made.
    #[inline(always)]
    pub(super) fn conflicts(
        &self,
        copy: CopyRef,
        (kind, elements): (AccessKind, ElementMask),
        clock: &ThreadClock,
        mut found: impl FnMut(Touch, ElementMask),
    ) {
        self.history.conflicts(clock, kind, (self.number, elements), &mut found);
        let [read, written] = self.chunk.in_use;
        if (written | if kind == Write { read } else { 0 }) & elements != 0 {
            self.recall(copy, (kind, elements), clock, &mut found);
        }
    }

    #[inline(never)]
    fn recall(
        &self,
        copy: CopyRef,
        (kind, elements): (AccessKind, ElementMask),
        clock: &ThreadClock,
        found: &mut dyn FnMut(Touch, ElementMask),
    ) {
        for other in self.chunk.listed.iter().filter(|other| **other != copy) {
            if other.recall(kind, elements) {
                copy.is_contended.set(true);
                other.is_contended.set(true);
            }
            other.visit_marks(|touch, marked| {
                let is_concurrent = || !clock.covers(touch.epoch);
                if touch.kind.conflicts_with(kind) && marked & elements != 0 && is_concurrent() {
                    found(touch, marked & elements);
                }
            });
        }
    }

    /// Moves a copy's marks to the history, and gives `report` the races that only now come to light.
    #[inline(always)]
    pub(super) fn record_marks(
        &mut self,
        copy: CopyRef,
        clock: &ThreadClock,
        report: impl FnMut(LateRace),
    ) {
        if copy.is_contended.get() {
            self.check_again(copy, clock).into_iter().for_each(report);
        }
        copy.visit_marks(
            #[inline(always)]
            |touch, marked| self.history.record(touch, (self.number, marked)),
        );
        copy.clear_marks();
    }

    #[inline(never)]
    fn check_again(&mut self, copy: CopyRef, clock: &ThreadClock) -> Vec<LateRace> {
        let mut races = Vec::new();
        copy.visit_marks(|second, marked| {
            let suspects = (second.kind, marked & !self.chunk.raced_elements());
            self.conflicts(copy, suspects, clock, |first, both| {
                races.push(([first, second], both))
            });
        });
        races.iter().for_each(|&(_, elements)| self.chunk.set_raced(elements));
        races
    }

    /// Notes that a copy may read these elements, and write those.
    #[inline(always)]
    pub(super) fn note_use(&mut self, read: ElementMask, written: ElementMask) {
        self.chunk.in_use[Read as usize] |= read;
        self.chunk.in_use[Write as usize] |= written;
    }
}
