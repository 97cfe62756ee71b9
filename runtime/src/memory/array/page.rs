//! What a page's lock guards: its history, and the list of the copies that are in use.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{
    CHUNK_LEN, ElementMask, PageHistory, ThreadClock, Touch, VectorClock, Version,
};

use super::arena::ArenaRef;
use super::copy::PageCopy;

pub(super) type CopyRef = ArenaRef<PageCopy>;

/// Some elements of one chunk of a page.
pub(super) type Elements = (usize, ElementMask);

/// Two accesses that race, the earlier first, and the offset of an element that both have.
pub(super) type LateRace = ([Touch; 2], usize);

pub(super) struct Page {
    /// How many write-backs there have been.
    pub(super) version: Version,
    /// The open and the dirty copies.
    pub(super) listed: SmallVec<[CopyRef; 2]>,
    pub(super) raced: Option<Box<Raced>>,
    pub(super) history: PageHistory,
    /// By kind: the epochs of all the accesses that have gone into the history.
    epochs: [VectorClock; 2],
}

#[derive(Default)]
pub(super) struct Raced {
    /// By chunk.
    elements: FxHashMap<usize, ElementMask>,
    /// Who last assigned each element, since the page raced.
    pub(super) last_writers: FxHashMap<usize, CopyRef>,
}

impl Page {
    pub(super) fn new(chunks: usize) -> Self {
        let (version, listed, raced, epochs) = Default::default();
        Self { version, listed, raced, history: PageHistory::new(chunks), epochs }
    }

    /// Opens a copy that is closed.
    #[inline(always)]
    pub(super) fn open(&mut self, copy: CopyRef, clock: &mut ThreadClock) {
        let is_dirty = copy.dirty.get() != 0;
        debug_assert!(!copy.is_open.get() && self.listed.contains(&copy) == is_dirty);
        copy.is_open.set(true);
        copy.set_time(clock.mark(), clock.step());
        if copy.kept.get() == 0 {
            copy.version.set(self.version.0);
        }
        if !is_dirty {
            self.listed.push(copy);
        }
    }

    #[inline(always)]
    pub(super) fn unlist(&mut self, copy: CopyRef) {
        let last = self.listed.pop().expect("the copy is listed");
        if last != copy {
            *self.listed.iter_mut().find(|it| **it == copy).expect("the copy is listed") = last;
        }
    }

    #[inline(always)]
    pub(super) fn raced_elements(&self, chunk: usize) -> ElementMask {
        self.raced.as_ref().and_then(|raced| raced.elements.get(&chunk).copied()).unwrap_or(0)
    }

    /// From now on every access to the page is checked, so that a spin loop is noticed.
    #[cold]
    pub(super) fn set_raced(&mut self, (chunk, elements): Elements) {
        *self.raced.get_or_insert_default().elements.entry(chunk).or_default() |= elements;
        self.listed.iter().for_each(|copy| copy.disarm());
    }

    /// Whether nothing in the history can race with an access of `kind`, to whichever element.
    pub(super) fn happens_before(&self, kind: AccessKind, clock: &ThreadClock) -> bool {
        clock.covers_all(&self.epochs[Write as usize])
            && (kind == Read || clock.covers_all(&self.epochs[Read as usize]))
    }

    /// Calls `found` with each access that one of `kind` to these elements, made now in `copy`, would
    /// race with, and with the elements that they have in common.
    #[inline(always)]
    pub(super) fn conflicts(
        &self,
        copy: CopyRef,
        (kind, elements): (AccessKind, Elements),
        clock: &ThreadClock,
        mut found: impl FnMut(Touch, ElementMask),
    ) {
        self.history.conflicts(clock, kind, elements, &mut found);
        self.others(copy, kind, clock)
            .for_each(|other| recall(copy, other, (kind, elements), &mut found));
    }

    /// The other threads' copies that an access of `kind` could conflict with.
    #[inline(always)]
    pub(super) fn others(
        &self,
        copy: CopyRef,
        kind: AccessKind,
        clock: &ThreadClock,
    ) -> impl Iterator<Item = CopyRef> {
        let matters = move |other: &CopyRef| {
            *other != copy
                && if kind == Write { other.is_open.get() } else { other.may_write.get() }
                && !clock.covers(other.epoch())
        };
        self.listed.iter().copied().filter(matters)
    }

    /// Moves a copy's marks to the history, and gives `report` the races that only now come to light.
    #[inline(always)]
    pub(super) fn record_marks(
        &mut self,
        copy: CopyRef,
        clock: &ThreadClock,
        report: impl FnMut(LateRace),
    ) {
        if copy.contended.get() & copy.marked.get() != 0 {
            self.check_again(copy, clock).into_iter().for_each(report);
        }
        self.record(copy, Write);
        self.record(copy, Read);
        copy.clear_marks();
    }

    #[inline(always)]
    fn record(&mut self, copy: CopyRef, kind: AccessKind) {
        let mut any = false;
        copy.visit_marks(
            kind,
            copy.marked.get(),
            #[inline(always)]
            |touch, elements| {
                any = true;
                self.history.record(touch, elements);
            },
        );
        if any {
            self.epochs[kind as usize].raise(copy.epoch());
        }
    }

    #[inline(never)]
    fn check_again(&mut self, copy: CopyRef, clock: &ThreadClock) -> Vec<LateRace> {
        let (mut races, happens_before) = (Vec::new(), self.happens_before(Write, clock));
        for kind in [Write, Read] {
            copy.visit_marks(
                kind,
                copy.contended.get() & copy.marked.get(),
                |second, (chunk, marked)| {
                    let suspects = (chunk, marked & !self.raced_elements(chunk));
                    let mut found = |first, both| races.push(([first, second], (chunk, both)));
                    if !happens_before {
                        self.history.conflicts(clock, kind, suspects, &mut found);
                    }
                    self.others(copy, kind, clock)
                        .for_each(|other| recall(copy, other, (kind, suspects), &mut found));
                },
            );
        }
        let note = |(touches, (chunk, both)): (_, Elements)| {
            self.set_raced((chunk, both));
            (touches, chunk * CHUNK_LEN + both.trailing_zeros() as usize)
        };
        races.into_iter().map(note).collect()
    }
}

/// Takes from `other` the grants that conflict with an access of `kind` to these elements in `copy`,
/// and calls `found` with the marks that do.
#[inline(always)]
pub(super) fn recall(
    copy: CopyRef,
    other: CopyRef,
    (kind, (chunk, elements)): (AccessKind, Elements),
    found: &mut impl FnMut(Touch, ElementMask),
) {
    let masks = other.masks(chunk * CHUNK_LEN);
    // A grant to write comes with one to read.
    let granted = masks.grants[usize::from(kind == Read)].get() & elements;
    if granted != 0 {
        masks.grants[usize::from(kind == Read)..].iter().for_each(|grant| grant.remove(granted));
        other.contended.insert(1 << chunk);
    }
    copy.contended.insert(other.contended.get() & 1 << chunk);
    if masks.touched.get() & elements != 0 {
        find_marks(&other, (kind, (chunk, elements)), found);
    }
}

#[inline(never)]
fn find_marks(
    other: &PageCopy,
    (kind, (chunk, elements)): (AccessKind, Elements),
    found: &mut impl FnMut(Touch, ElementMask),
) {
    for theirs in [Write, Read].into_iter().filter(|theirs| theirs.conflicts_with(kind)) {
        other.visit_marks(theirs, 1 << chunk, |touch, (_, marked)| {
            if marked & elements != 0 {
                found(touch, marked & elements);
            }
        });
    }
}
