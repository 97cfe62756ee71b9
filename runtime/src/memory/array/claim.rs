//! One thread's accesses to one page, between two of its synchronizations.

#![allow(unsafe_code)]

use std::iter;
use std::sync::Arc;

use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{ElementMask, Epoch, PageMask, Touch, set_bits};

use super::lanes::Lane;
use super::window::{Permit, WindowRef};

/// The accesses stay on show after the claim closes, until the window's next one opens.
pub(super) struct Claim {
    pub(super) window: WindowRef,
    pub(super) epoch: Epoch,
    pub(super) is_open: bool,
    /// Whether a touch made without the lock may have crossed with another thread's.
    pub(super) exposed: bool,
    /// Whether the window's last claim was of one element, as when a lock is held for each.
    was_brief: bool,
    /// By kind: what the accesses in each lane that is in use have in common.
    touches: [SmallVec<[Touch; 1]>; 2],
    /// By kind: the lanes that follow the first, in use or not.
    more_lanes: [Vec<Arc<Lane>>; 2],
}

impl Claim {
    pub(super) fn new(window: WindowRef, epoch: Epoch) -> Self {
        let (touches, more_lanes) = Default::default();
        Self {
            window,
            epoch,
            is_open: false,
            exposed: false,
            was_brief: false,
            touches,
            more_lanes,
        }
    }

    #[inline]
    pub(super) fn reopen(&mut self, epoch: Epoch, lines: usize) {
        self.window.set_mixed_lines(lines as u32);
        self.was_brief = self.is_of_one_element();
        set_bits(self.touched_lines()).for_each(|line| self.window.unmark(line));
        for kind in [Read, Write] {
            self.window.lanes[kind as usize].clear(self.later_lanes(kind));
            self.touches[kind as usize].clear();
        }
        (self.epoch, self.is_open, self.exposed) = (epoch, true, false);
    }

    #[inline]
    pub(super) fn has(&self, kind: AccessKind) -> bool {
        !self.touches[kind as usize].is_empty()
    }

    /// Its accesses of one kind, by source line. A write hides a read of the same element.
    #[inline]
    pub(super) fn groups(&self, kind: AccessKind) -> impl Iterator<Item = Group<'_>> {
        let (window, later) = (self.window, self.later_lanes(kind));
        let touches = self.touches[kind as usize].iter().enumerate();
        touches.map(move |(number, &touch)| Group { touch, window, later, number })
    }

    /// The groups that would race with a concurrent access of `kind`.
    pub(super) fn groups_against(&self, kind: AccessKind) -> impl Iterator<Item = Group<'_>> {
        let kinds = iter::once(Write).chain((kind == Write).then_some(Read));
        kinds.flat_map(|kind| self.groups(kind))
    }

    #[inline]
    pub(super) fn lines(&self, kind: AccessKind) -> u64 {
        self.window.lanes[kind as usize].lines()
    }

    #[inline]
    pub(super) fn touched_lines(&self) -> u64 {
        self.lines(Read) | self.lines(Write)
    }

    /// Whether a permit, which takes some finding, is likely to go unused.
    #[inline]
    pub(super) fn looks_brief(&self) -> bool {
        self.was_brief && self.is_of_one_element()
    }

    /// Whether it has touched no more than so many elements.
    #[inline]
    pub(super) fn has_at_most(&self, elements: u32) -> bool {
        let counts = set_bits(self.touched_lines()).map(|n| self.window.touched(n).count_ones());
        counts.sum::<u32>() <= elements
    }

    #[inline]
    fn is_of_one_element(&self) -> bool {
        let lines = self.touched_lines();
        lines.is_power_of_two() && self.window.touched(lines.ilog2() as usize).is_power_of_two()
    }

    /// Adds the first touch of its kind to an element.
    #[inline]
    pub(super) fn add(&mut self, touch: Touch, offset: usize) {
        while !self.window.mark(touch.kind, offset, touch.site) {
            self.start_lane(touch);
        }
    }

    #[inline]
    pub(super) fn revoke(&mut self, kind: AccessKind) {
        if !self.window.has_permit(kind, Permit::None) {
            self.window.set_permit(kind, Permit::None);
            self.exposed = true;
        }
    }

    #[inline]
    fn later_lanes(&self, kind: AccessKind) -> &[Arc<Lane>] {
        &self.more_lanes[kind as usize][..self.touches[kind as usize].len().saturating_sub(1)]
    }

    #[inline]
    fn start_lane(&mut self, touch: Touch) {
        let kind = touch.kind as usize;
        if self.touches[kind].len() > self.more_lanes[kind].len() {
            self.more_lanes[kind].push(Arc::default());
        }
        self.touches[kind].push(touch);
        if touch.kind == Write {
            self.window.set_mixed_lines(u32::MAX);
        }
        // SAFETY: a claim keeps its lanes, and the array keeps the claim, until it is dropped.
        unsafe { self.window.lanes[kind].start(touch.site, self.later_lanes(touch.kind)) };
    }
}

/// The accesses of one kind that one source line has made under a claim.
#[derive(Clone, Copy)]
pub(super) struct Group<'a> {
    pub(super) touch: Touch,
    window: WindowRef,
    later: &'a [Arc<Lane>],
    /// Which lane it has.
    number: usize,
}

impl Group<'_> {
    #[inline(always)]
    pub(super) fn elements(&self, line: usize) -> ElementMask {
        let all = match self.touch.kind {
            Read => self.window.only_read(line),
            Write => self.window.written(line),
        };
        match self.number.checked_sub(1) {
            None => self.later.iter().fold(all, |rest, lane| rest & !lane.elements.get(line)),
            Some(at) => all & self.later[at].elements.get(line),
        }
    }

    #[inline]
    pub(super) fn all(self) -> PageMask {
        let (window, lines) = (&*self.window, self.window.lanes[self.touch.kind as usize].lines());
        // The usual cases get loops of their own.
        match (self.touch.kind, self.later) {
            (Read, []) => PageMask::new(lines, |line| window.only_read(line)),
            (Write, []) => PageMask::new(lines, |line| window.written(line)),
            _ => PageMask::new(lines, |line| self.elements(line)),
        }
    }

    #[inline(always)]
    pub(super) fn by_line(self) -> impl Iterator<Item = (usize, ElementMask)> {
        let lines = self.window.lanes[self.touch.kind as usize].lines();
        set_bits(lines).map(move |line| (line, self.elements(line)))
    }
}
