//! Race checks on a page, exact for each element but mostly without a lock.
//!
//! A thread's first access to a page since it last synchronized opens a [`Claim`], under the page's
//! lock, and gets it a [`Permit`] to touch more elements by just setting their bits.
//!
//! - If nothing on the page could race with it, the permit is `Free`.
//! - If only a few *recent* claims could, it is `Watchful`: the thread looks at their bits first.
//! - Otherwise it is `ByLine`: the thread comes back for each line, and is granted its safe elements.
//!
//! A thread that changes any of that revokes the permits that rested on it.
//!
//! Setting a bit has no fence, so two threads that touch an element in the same few nanoseconds can
//! each miss the other. So a claim is checked once more when it closes, at its thread's next
//! synchronization. The later of the two checks sees both bits, and no race is missed.

use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{
    ElementMask, History, LINE_LEN, PageHistory, ThreadClock, Touch, VectorClock, set_bits,
};

use super::claim::Claim;
use super::masks::LineMasks;
use super::window::{MAX_RIVALS, Permit, WindowRef};

/// Which of a page's windows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tenant(pub(super) usize);

/// Two accesses to the element at `offset` that race.
pub(super) struct Clash {
    pub(super) offset: usize,
    pub(super) first: Touch,
    pub(super) second: Touch,
}

pub(super) struct Claims {
    /// By tenant.
    claims: Vec<Claim>,
    /// The open claims, and a few closed ones that an open one may be concurrent with.
    recent: SmallVec<[Tenant; MAX_RIVALS + 1]>,
    /// By kind: the epochs of all other claims that an access of that kind could race with.
    retired: [VectorClock; 2],
    /// Whether there have been too many recent claims to watch, since the page was last idle.
    crowded: bool,
    /// The accesses of every closed claim.
    history: PageHistory,
    /// The elements that have raced. Once there is one, every access to the page is checked.
    raced: Option<Box<LineMasks>>,
}

impl Claims {
    pub(super) fn new(lines: usize) -> Self {
        Self {
            claims: Vec::new(),
            recent: SmallVec::new(),
            retired: Default::default(),
            crowded: false,
            history: PageHistory::new(lines),
            raced: None,
        }
    }

    /// Makes room for the next tenant.
    pub(super) fn add_tenant(&mut self, window: WindowRef, clock: &ThreadClock) {
        self.claims.push(Claim::new(window, clock.now()));
    }

    #[inline]
    pub(super) fn of(&self, tenant: Tenant) -> &Claim {
        &self.claims[tenant.0]
    }

    #[inline]
    pub(super) fn open_ones(&self) -> impl Iterator<Item = Tenant> {
        self.recent.iter().copied().filter(|&tenant| self.of(tenant).is_open)
    }

    #[inline]
    pub(super) fn any_raced(&self) -> bool {
        self.raced.is_some()
    }

    #[inline]
    pub(super) fn has_raced(&self, offset: usize) -> bool {
        self.raced.as_ref().is_some_and(|raced| raced.has(offset))
    }

    pub(super) fn history_of(&self, offset: usize) -> History {
        self.history.of_element(offset)
    }

    pub(super) fn open(&mut self, me: Tenant, clock: &mut ThreadClock) {
        let (before, was_crowded) = (self.recent.len(), self.crowded);
        self.recent.retain(|tenant| {
            let claim = &self.claims[tenant.0];
            let of_use = || *tenant != me && before <= MAX_RIVALS && !clock.covers(claim.epoch);
            let stays = claim.is_open || of_use();
            if !stays {
                self.retired[Write as usize].raise(claim.epoch);
                if claim.has(Write) {
                    self.retired[Read as usize].raise(claim.epoch);
                }
            }
            stays
        });
        let others = self.recent.len();
        self.crowded = others > MAX_RIVALS || was_crowded && self.open_ones().next().is_some();
        if others < before || self.crowded && !was_crowded {
            self.revoke_all_but_free_permits();
        }
        self.claims[me.0].reopen(clock.mark(), self.history.lines());
        self.recent.push(me);
    }

    /// Checks an access under an open claim, and adds it to the claim.
    #[inline]
    pub(super) fn access(
        &mut self,
        me: Tenant,
        offset: usize,
        touch: Touch,
        clock: &ThreadClock,
        clashes: &mut Vec<Clash>,
    ) {
        let (claim, kind) = (self.of(me), touch.kind);
        let (line, bit) = (offset / LINE_LEN, 1 << (offset % LINE_LEN));
        let window = claim.window;
        let done = match kind {
            Read => window.touched(line) | window.dirty(line),
            Write => window.written(line),
        };
        let (first_touch, first_of_its_kind) =
            (done & bit == 0, done & bit == 0 && !claim.has(kind));
        if first_touch || self.has_raced(offset) {
            self.check(me, touch, (line, bit), clock, clashes);
        }
        if first_touch {
            self.claims[me.0].add(touch, offset);
        }
        if first_of_its_kind || self.crowded {
            self.warn_others(me, kind, line, first_of_its_kind);
        }
    }

    /// Lets a thread that has just made an access of `kind` to `line` make more without the lock.
    #[inline]
    pub(super) fn permit(
        &mut self,
        me: Tenant,
        kind: AccessKind,
        line: usize,
        clock: &ThreadClock,
    ) {
        let window = self.of(me).window;
        if window.has_permit(kind, Permit::None)
            && self.of(me).has(kind)
            && !self.of(me).looks_brief()
        {
            let permit = self.best_permit(me, kind, clock);
            if permit != Permit::Free {
                let watched = self.rivals(me, clock).take_while(|_| !self.crowded);
                window.watch(watched.map(|rival| rival.window));
                window.grants[kind as usize].clear();
                self.claims[me.0].exposed = true;
            }
            window.set_permit(kind, permit);
        }
        // A grant costs more than a check, so wait until the line looks busy.
        if window.has_permit(kind, Permit::ByLine) && !window.touched(line).is_power_of_two() {
            let mut taken = 0;
            self.conflicts(me, kind, (line, ElementMask::MAX), clock, |_, theirs| taken |= theirs);
            window.grants[kind as usize].add(line, !taken);
        }
    }

    /// Moves an open claim's accesses into the history.
    pub(super) fn close(&mut self, me: Tenant, clock: &ThreadClock, clashes: &mut Vec<Clash>) {
        if self.of(me).exposed && !self.is_clear_at_a_glance(me, clock) {
            [Write, Read].into_iter().for_each(|kind| self.check_again(me, kind, clock, clashes));
        }
        let claim = &mut self.claims[me.0];
        claim.is_open = false;
        claim.window.disarm();
        claim.revoke(Read);
        claim.revoke(Write);
        for kind in [Read, Write] {
            claim.groups(kind).for_each(|group| self.history.record(group.touch, &group.all()));
        }
    }

    /// The recent claims that are concurrent with this one.
    #[inline]
    fn rivals(&self, me: Tenant, clock: &ThreadClock) -> impl Iterator<Item = &Claim> {
        let others = self.recent.iter().filter(move |&&tenant| tenant != me);
        others.map(|&tenant| self.of(tenant)).filter(|claim| !clock.covers(claim.epoch))
    }

    #[inline]
    fn best_permit(&self, me: Tenant, kind: AccessKind, clock: &ThreadClock) -> Permit {
        if !clock.covers_all(&self.retired[kind as usize]) {
            Permit::ByLine
        } else if !self.rivals(me, clock).any(|rival| kind == Write || rival.has(Write)) {
            Permit::Free
        } else if self.crowded {
            Permit::ByLine
        } else {
            Permit::Watchful
        }
    }

    fn revoke_all_but_free_permits(&mut self) {
        for tenant in &self.recent {
            let claim = &mut self.claims[tenant.0];
            for kind in [Read, Write] {
                if !claim.window.has_permit(kind, Permit::Free) {
                    claim.revoke(kind);
                }
            }
        }
    }

    /// Takes from other threads what lets them race, unchecked, with accesses of `kind` to `line`.
    #[inline]
    fn warn_others(&mut self, me: Tenant, kind: AccessKind, line: usize, whole_page: bool) {
        for tenant in self.recent.iter().filter(|&&tenant| tenant != me) {
            let other = &mut self.claims[tenant.0];
            for theirs in [Read, Write].into_iter().filter(|theirs| theirs.conflicts_with(kind)) {
                if whole_page {
                    other.revoke(theirs);
                } else {
                    other.window.grants[theirs as usize].remove(line, ElementMask::MAX);
                }
            }
        }
    }

    /// Whether the claim meets no recent one, and is after all the others.
    fn is_clear_at_a_glance(&self, me: Tenant, clock: &ThreadClock) -> bool {
        let (claim, mine) = (self.of(me), self.of(me).window);
        let worst = if claim.has(Write) { Write } else { Read };
        clock.covers_all(&self.retired[worst as usize])
            && self.rivals(me, clock).all(|rival| {
                let theirs = rival.window;
                set_bits(claim.touched_lines() & rival.touched_lines()).all(|line| {
                    mine.written(line) & theirs.touched(line)
                        | mine.only_read(line) & theirs.written(line)
                        == 0
                })
            })
    }

    fn check_again(
        &mut self,
        me: Tenant,
        kind: AccessKind,
        clock: &ThreadClock,
        clashes: &mut Vec<Clash>,
    ) {
        let mut found = Vec::new();
        for group in self.of(me).groups(kind) {
            for (line, mine) in group.by_line() {
                let suspects = mine & !self.raced.as_ref().map_or(0, |raced| raced.get(line));
                let note = |first, common| found.push((first, group.touch, line, common));
                self.conflicts(me, kind, (line, suspects), clock, note);
            }
        }
        for (first, second, line, common) in found {
            self.note_race([first, second], line, common, clashes);
        }
    }

    #[inline]
    fn check(
        &mut self,
        me: Tenant,
        second: Touch,
        elements: (usize, ElementMask),
        clock: &ThreadClock,
        clashes: &mut Vec<Clash>,
    ) {
        let mut earlier = Vec::new();
        self.conflicts(me, second.kind, elements, clock, |first, _| earlier.push(first));
        for first in earlier {
            self.note_race([first, second], elements.0, elements.1, clashes);
        }
    }

    /// As [`PageHistory::conflicts`], but with the accesses of open claims too.
    #[inline]
    fn conflicts(
        &self,
        me: Tenant,
        kind: AccessKind,
        (line, elements): (usize, ElementMask),
        clock: &ThreadClock,
        mut found: impl FnMut(Touch, ElementMask),
    ) {
        self.history.conflicts(clock, kind, (line, elements), &mut found);
        for other in self.open_ones().filter(|&tenant| tenant != me).map(|tenant| self.of(tenant)) {
            if other.window.conflicting_with(kind, line) & elements == 0
                || clock.covers(other.epoch)
            {
                continue;
            }
            for group in other.groups_against(kind) {
                if let common @ 1.. = group.elements(line) & elements {
                    found(group.touch, common);
                }
            }
        }
    }

    #[cold]
    fn note_race(
        &mut self,
        [first, second]: [Touch; 2],
        line: usize,
        elements: ElementMask,
        clashes: &mut Vec<Clash>,
    ) {
        self.raced.get_or_insert_default().add(line, elements);
        self.open_ones().for_each(|tenant| self.of(tenant).window.disarm());
        let offset = line * LINE_LEN + elements.trailing_zeros() as usize;
        clashes.push(Clash { offset, first, second });
    }
}
