//! A page's master copy, and the rules by which values move to and from it.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{ElementMask, History, LINE_LEN, StaleRead, ThreadClock, Version, set_bits};

use super::claims::{Claims, Tenant};
use super::page_copy::PageCopy;
use super::split::{Due, Habit};
use super::state::PageAddress;
use super::window::WindowRef;
use super::words::Words;
use crate::memory::working::{ImportCount, Unit};
use crate::memory::{Accessor, Movement, Outbox, Policy, Value};

/// How many threads with no open claim on a page can have stale values of it.
const IDLE_COPIES: usize = 8;

pub(super) struct Page {
    master: Words,
    version: Version,
    claims: Claims,
    /// By tenant.
    copies: Vec<PageCopy>,
    /// The tenants that have clean elements and no open claim, longest idle first.
    idle: SmallVec<[Idle; 2]>,
    /// Who last assigned each element, since it raced.
    last_writers: FxHashMap<usize, Tenant>,
    habit: Option<Habit>,
}

/// Its elements are all on one of `lines`, at one of `columns`.
struct Idle {
    tenant: Tenant,
    lines: u64,
    columns: ElementMask,
}

/// The columns that `elements` has on these lines, or more.
#[inline]
fn columns(lines: u64, elements: impl Fn(usize) -> ElementMask) -> ElementMask {
    if lines.is_power_of_two() { elements(lines.ilog2() as usize) } else { ElementMask::MAX }
}

fn split(offset: usize) -> (usize, ElementMask) {
    (offset / LINE_LEN, 1 << (offset % LINE_LEN))
}

/// A window's tag is its tenant's number plus one.
#[inline]
fn tenant_of(window: WindowRef) -> Option<Tenant> {
    (window.tag.load(Relaxed) as usize).checked_sub(1).map(Tenant)
}

impl Page {
    pub(super) fn new(master: Words, habit: Option<Habit>) -> Self {
        Self {
            claims: Claims::new(master.len().div_ceil(LINE_LEN)),
            master,
            version: Version::default(),
            copies: Vec::new(),
            idle: SmallVec::new(),
            last_writers: FxHashMap::default(),
            habit,
        }
    }

    pub(super) fn read(
        &mut self,
        at: PageAddress<'_>,
        offset: usize,
        by: &mut Accessor<'_>,
    ) -> Value {
        let me = self.claim(at, by);
        let (copy, (line, bit)) = (&mut self.copies[me.0], split(offset));
        let mut loads = copy.held(line) & bit == 0;
        let dirty = copy.dirty_value(offset);
        let mut stale = if dirty.is_none() { copy.stale_value(offset) } else { None };
        if stale.is_some() {
            loads = match &mut by.policy {
                Policy::Lazy => false,
                Policy::Eager => true,
                Policy::Random(choose) => choose(2) == 1,
            };
        }
        if let Some((outdated, _)) = stale.take_if(|_| loads) {
            copy.catch_up((line, bit), &mut by.memory.outbox);
            by.memory.outbox.discard(outdated);
        }
        if loads {
            at.trace(Movement::Load, offset, self.version, &mut by.memory.outbox);
        }
        let seen = stale.as_ref().map_or(self.version, |stale| stale.1);
        let lag = (seen < self.version).then_some(StaleRead { seen, master: self.version });
        let mut value = dirty.or(stale.map(|s| s.0)).unwrap_or_else(|| self.master.get(offset));
        self.check(at, me, offset, Read, lag, by);
        if self.claims.has_raced(offset) {
            self.end_endless_loop(at, me, offset, &mut value, by);
        }
        at.trace(Movement::Use, offset, seen, &mut by.memory.outbox);
        self.arm(at, me, Read, line, by);
        value
    }

    pub(super) fn write(
        &mut self,
        at: PageAddress<'_>,
        offset: usize,
        value: Value,
        by: &mut Accessor<'_>,
    ) {
        let me = self.claim(at, by);
        self.check(at, me, offset, Write, None, by);
        if self.claims.has_raced(offset) {
            self.last_writers.insert(offset, me);
        }
        let (copy, memory, line) = (&mut self.copies[me.0], &mut *by.memory, offset / LINE_LEN);
        let assigned = copy.assigned.get_or_insert_with(|| at.array.take_spare_words());
        assigned.set(offset, value, &mut memory.outbox);
        at.window.make_dirty(offset);
        if copy.dirty_lines == 0 {
            memory.dirty.push(Unit::Page(at.holding, at.number));
        }
        copy.dirty_lines |= 1 << line;
        at.trace(Movement::Assign, offset, self.version, &mut memory.outbox);
        self.arm(at, me, Write, line, by);
    }

    pub(super) fn close_claim(
        &mut self,
        at: PageAddress<'_>,
        clock: &ThreadClock,
        out: &mut Outbox,
    ) {
        let Some(me) = tenant_of(at.window) else { return };
        let (copy, mut clashes) = (&mut self.copies[me.0], Vec::new());
        if std::mem::take(&mut copy.was_armed) {
            copy.dirty_lines |= self.claims.of(me).lines(Write);
        }
        self.claims.close(me, clock, &mut clashes);
        at.report(clashes, None, out);
        if let Some(habit) = &mut self.habit {
            habit.note(self.claims.of(me));
        }
        let lines = copy.held_lines(self.claims.of(me));
        let columns = columns(lines, |line| copy.held(line));
        if self.idle.len() == IDLE_COPIES {
            self.copies[self.idle.remove(0).tenant.0].drop_clean(out);
        }
        self.idle.push(Idle { tenant: me, lines, columns });
    }

    /// The offsets of the dirty elements. If the window has been armed, its claim must be closed.
    pub(super) fn dirty_elements(&self, window: WindowRef) -> impl Iterator<Item = usize> {
        let lines = tenant_of(window).map_or(0, |me| self.copies[me.0].dirty_lines);
        set_bits(lines)
            .flat_map(move |line| set_bits(window.dirty(line)).map(move |n| line * LINE_LEN + n))
    }

    /// Writes back one element, or all that are dirty. Returns their number, and whether the copy
    /// is now clean. If the window has been armed, its claim must be closed.
    pub(super) fn write_back(
        &mut self,
        at: PageAddress<'_>,
        only: Option<usize>,
        outbox: &mut Outbox,
    ) -> (usize, bool) {
        let Some(me) = tenant_of(at.window) else { return (0, true) };
        let (lines, elements) =
            only.map(split).map_or((u64::MAX, ElementMask::MAX), |(line, bit)| (1 << line, bit));
        let lines = lines & self.copies[me.0].dirty_lines;
        let stored = move |line| (line, at.window.dirty(line) & elements);

        for other in self.claims.open_ones().filter(|&other| other != me) {
            let copy = &mut self.copies[other.0];
            let common = lines & copy.held_lines(self.claims.of(other));
            copy.preserve(set_bits(common).map(stored), &self.master, self.version);
        }
        let columns = columns(lines, |line| stored(line).1);
        for idle in self.idle.iter().filter(|idle| idle.tenant != me && idle.columns & columns != 0)
        {
            let common = set_bits(lines & idle.lines).map(stored);
            self.copies[idle.tenant.0].preserve(common, &self.master, self.version);
        }

        at.window.disarm();
        let (copy, next) = (&mut self.copies[me.0], Version(self.version.0 + 1));
        let Some(mut assigned) = copy.assigned.take() else { return (0, true) };
        if outbox.tracing || copy.has_stale() {
            for (line, elements) in set_bits(lines).map(stored) {
                copy.catch_up((line, elements), outbox);
                let trace = |n| at.trace(Movement::Store, line * LINE_LEN + n, next, outbox);
                set_bits(elements).for_each(trace);
            }
        }
        let moved = set_bits(lines).map(|line| (line, at.window.make_clean(line, elements)));
        let count = self.master.take_from(&mut assigned, moved, outbox);
        if only.is_none_or(|offset| at.window.dirty(offset / LINE_LEN) == 0) {
            copy.dirty_lines &= !lines;
        }
        if count > 0 {
            self.version = next;
        }
        let clean = copy.dirty_lines == 0;
        if clean && at.array.is_large() && !self.claims.of(me).is_open {
            at.array.give_spare_words(assigned);
        } else {
            copy.assigned = Some(assigned);
        }
        (count, clean)
    }

    /// Drops the clean elements of a working copy whose claim is closed.
    pub(super) fn evict(&mut self, window: WindowRef, outbox: &mut Outbox) {
        if let Some(me) = tenant_of(window) {
            self.unlist(me);
            self.copies[me.0].drop_clean(outbox);
        }
    }

    /// What a thread would read if nothing were loaded first.
    pub(super) fn peek(
        &mut self,
        window: Option<WindowRef>,
        offset: usize,
        now: ImportCount,
    ) -> Value {
        let own = window.and_then(tenant_of).and_then(|me| {
            let copy = &mut self.copies[me.0];
            let current = copy.checked_at == Some(now);
            let dirty = copy.dirty_value(offset);
            dirty.or_else(|| copy.stale_value(offset).filter(|_| current).map(|stale| stale.0))
        });
        own.unwrap_or_else(|| self.master.get(offset))
    }

    /// A split is due if scalars would be faster, once the master copy and the history have all
    /// there is. The asker, whose `window` this is, is never told to wait for itself.
    #[inline]
    pub(super) fn split_due(&mut self, window: WindowRef) -> Due {
        let Some(habit) = self.habit.as_mut().filter(|habit| habit.favors_scalars()) else {
            return Due::No;
        };
        let is_busy =
            |user: Tenant| self.claims.of(user).is_open || self.copies[user.0].dirty_lines != 0;
        if self.claims.any_raced() || tenant_of(window).is_some_and(is_busy) {
            Due::No
        } else if !(0..self.copies.len()).map(Tenant).any(is_busy) {
            Due::Now
        } else if habit.keeps_waiting() {
            Due::Soon
        } else {
            Due::No
        }
    }

    /// Each element's master copy, and the accesses to it of the claims that have closed.
    pub(super) fn elements(&self) -> impl Iterator<Item = ((Value, Version), History)> {
        let element = |at| ((self.master.get(at), self.version), self.claims.history_of(at));
        (0..self.master.len()).map(element)
    }

    #[inline]
    fn unlist(&mut self, me: Tenant) {
        if let Some(at) = self.idle.iter().rposition(|idle| idle.tenant == me) {
            self.idle.remove(at);
        }
    }

    /// Gives the thread a working copy and an open claim, unless it has them.
    #[inline]
    fn claim(&mut self, at: PageAddress<'_>, by: &mut Accessor<'_>) -> Tenant {
        at.window.disarm();
        let me = tenant_of(at.window).unwrap_or_else(|| {
            self.copies.push(PageCopy::new(at.window));
            self.claims.add_tenant(at.window, by.clock);
            at.window.tag.store(self.copies.len() as u64, Relaxed);
            Tenant(self.copies.len() - 1)
        });
        let claim = self.claims.of(me);
        if !claim.is_open {
            self.copies[me.0].refresh(claim, by.memory.imports, &mut by.memory.outbox);
            self.unlist(me);
            self.claims.open(me, by.clock);
            by.memory.claimed.push((at.holding, at.number));
        }
        me
    }

    #[inline]
    fn check(
        &mut self,
        at: PageAddress<'_>,
        me: Tenant,
        offset: usize,
        kind: AccessKind,
        stale: Option<StaleRead>,
        by: &mut Accessor<'_>,
    ) {
        let (touch, mut clashes) = (by.clock.touch(kind, by.site), Vec::new());
        self.claims.access(me, offset, touch, by.clock, &mut clashes);
        at.report(clashes, stale, &mut by.memory.outbox);
    }

    #[inline]
    fn arm(
        &mut self,
        at: PageAddress<'_>,
        me: Tenant,
        kind: AccessKind,
        line: usize,
        by: &Accessor<'_>,
    ) {
        if by.may_arm && !at.array.kind.is_boxed() && !self.claims.any_raced() {
            self.claims.permit(me, kind, line, by.clock);
            let copy = &mut self.copies[me.0];
            copy.was_armed = true;
            // SAFETY: a claim's first write makes `assigned`, before any permit to write. Only
            // `write_back` gives it up, which disarms, once it is clean and the claim has closed.
            unsafe { at.window.arm(by.memory.stamp, &self.master, copy.assigned.as_ref()) };
        }
    }

    /// Gives the latest value to a thread that keeps reading an older one.
    #[cold]
    fn end_endless_loop(
        &mut self,
        at: PageAddress<'_>,
        me: Tenant,
        offset: usize,
        value: &mut Value,
        by: &mut Accessor<'_>,
    ) {
        let unexported = match self.last_writers.get(&offset) {
            Some(writer) => self.copies[writer.0].dirty_value(offset),
            None => self.copies.iter().find_map(|copy| copy.dirty_value(offset)),
        };
        let latest = unexported.unwrap_or_else(|| self.master.get(offset));
        if !by.memory.spins_on(at.element_id(offset), latest.word() != value.word(), by.exploring) {
            return by.memory.outbox.discard(latest);
        }
        let (copy, outbox, (line, bit)) =
            (&mut self.copies[me.0], &mut by.memory.outbox, split(offset));
        match copy.assigned.as_mut().filter(|_| at.window.dirty(line) & bit != 0) {
            Some(assigned) => assigned.set(offset, latest.clone(), outbox),
            None => copy.set_clean(offset, latest.clone(), self.version, outbox),
        }
        outbox.discard(std::mem::replace(value, latest));
        at.trace(Movement::Load, offset, self.version, outbox);
        outbox.note_endless_loop(at.array.label, by.site);
    }
}
