//! A scalar's master copy, and the rules by which values move to and from it.

#![allow(unsafe_code)]

use std::mem::{self, MaybeUninit};
use std::ptr::NonNull;

use smallvec::SmallVec;
use workmem_detector::{AccessKind, History, ObjectId, StaleRead, VariableLabel, Version};

use super::fast_copy::{FastCopy, Held, Shelf};
use super::holdings::HoldingIndex;
use super::value::Kind;
use super::working::{ImportCount, Moment, Unit};
use super::{Accessor, Movement, Ordinary, Outbox, Policy, Sighting, Value};

/// Which of a scalar's working copies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct CopyIndex(usize);

struct WorkingCopy {
    held: Held,
    /// The master version that it was loaded from, or last written back as.
    version: Version,
    checked_at: ImportCount,
    dirty: bool,
    vacant: bool,
}

#[derive(Clone, Copy)]
enum Source {
    WorkingCopy,
    /// The version before the master's, as if loaded just before it was replaced.
    Previous,
    Master,
}

pub(super) struct Master {
    label: VariableLabel,
    /// Which element it is, if an array has been split into scalars.
    index: Option<u16>,
    value: Value,
    version: Version,
    /// The version before, and when it was replaced. Only `Cache::Random` keeps it.
    previous: Option<Box<(Value, Moment)>>,
    history: History,
    /// Once set, no copy is armed again: every access is checked, and a spin loop is noticed.
    raced: bool,
    last_writer: Option<CopyIndex>,
    copies: SmallVec<[WorkingCopy; 1]>,
}

impl Master {
    pub(super) fn new(label: VariableLabel, value: Value) -> Self {
        Self {
            label,
            index: None,
            value,
            version: Version::default(),
            previous: None,
            history: History::new(),
            raced: false,
            last_writer: None,
            copies: SmallVec::new(),
        }
    }

    /// Goes on from where an array's page left one of its elements.
    pub(super) fn of_element(
        (label, index): (VariableLabel, u16),
        (value, version): (Value, Version),
        history: History,
    ) -> Self {
        Self { index: Some(index), version, history, ..Self::new(label, value) }
    }

    pub(super) fn kind(&self) -> &'static Kind {
        self.value.kind()
    }

    pub(super) fn add_copy(
        &mut self,
        holding: HoldingIndex,
        shelf: &mut Shelf,
    ) -> (CopyIndex, NonNull<FastCopy>) {
        let at = self.copies.iter().position(|copy| copy.vacant).unwrap_or_else(|| {
            self.copies.push(WorkingCopy {
                held: Held::new(shelf),
                version: Version::default(),
                checked_at: ImportCount::default(),
                dirty: false,
                vacant: true,
            });
            self.copies.len() - 1
        });
        self.copies[at].vacant = false;
        (CopyIndex(at), self.copies[at].held.hand_over(holding))
    }

    pub(super) fn remove_copy(&mut self, index: CopyIndex, outbox: &mut Outbox) {
        let copy = &mut self.copies[index.0];
        copy.held.clear(outbox);
        copy.vacant = !copy.held.is_lent();
        self.last_writer.take_if(|writer| *writer == index);
    }

    pub(super) fn is_dirty(&self, index: CopyIndex) -> bool {
        self.copies[index.0].dirty
    }

    #[inline(always)]
    pub(super) fn read(&mut self, id: ObjectId, index: CopyIndex, by: &mut Accessor<'_>) -> Value {
        let copy = &self.copies[index.0];
        let usable = !copy.held.is_empty() && copy.checked_at == by.memory.imports;
        let source = match by.policy {
            _ if copy.dirty => Source::WorkingCopy,
            Policy::Lazy if usable => Source::WorkingCopy,
            _ if usable && copy.version == self.version => Source::WorkingCopy,
            Policy::Lazy | Policy::Eager => Source::Master,
            Policy::Random(_) => self.random_source(index, usable, by),
        };
        match source {
            Source::WorkingCopy => {}
            Source::Previous => self.load_previous(index, by),
            Source::Master => self.load(index, self.value.clone(), self.version, by),
        }
        self.check(index, AccessKind::Read, by);
        if self.raced {
            self.end_endless_loop(id, index, by);
        }
        let copy = &self.copies[index.0];
        if by.may_arm && !self.raced {
            copy.held.arm(by.memory.stamp, false);
        }
        self.trace(Movement::Use, copy.version, &mut by.memory.outbox);
        copy.held.get().expect("a working copy is loaded before it is used")
    }

    /// Assigns `value`. A `repeat` of an armed write needs no check.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        holding: HoldingIndex,
        index: CopyIndex,
        value: Value,
        repeat: bool,
        by: &mut Accessor<'_>,
    ) {
        if !repeat {
            self.check(index, AccessKind::Write, by);
        }
        self.last_writer = Some(index);
        let copy = &mut self.copies[index.0];
        if copy.held.is_empty() {
            copy.version = self.version;
        }
        copy.held.set(value, &mut by.memory.outbox);
        copy.checked_at = by.memory.imports;
        if !mem::replace(&mut copy.dirty, true) {
            by.memory.dirty.push(Unit::Scalar(holding));
        }
        if by.may_arm && !self.raced {
            copy.held.arm(by.memory.stamp, true);
        }
        let version = copy.version;
        self.trace(Movement::Assign, version, &mut by.memory.outbox);
    }

    /// What [`Self::read`] does, or [`Self::write`] if there is a word to assign, in the ordinary
    /// case: a plain value under `Lazy`, no race, and nothing to log. It declines any other.
    ///
    /// # Safety
    /// If the variable's type is plain, `assigned` is a value of the type.
    #[inline(always)]
    pub(super) unsafe fn try_ordinary(
        &mut self,
        (holding, index): (HoldingIndex, CopyIndex),
        assigned: Option<MaybeUninit<u64>>,
        by: Ordinary<'_>,
    ) -> Option<u64> {
        let (copy, memory) = (self.copies.get_mut(index.0)?, by.memory);
        let kind = if assigned.is_some() { AccessKind::Write } else { AccessKind::Read };
        if self.raced || self.value.kind().is_boxed() || copy.held.is_empty() {
            return None;
        }
        if !self.history.record_if_ordered(by.clock, kind, by.site) {
            return None;
        }
        let imported = mem::replace(&mut copy.checked_at, memory.imports) != memory.imports;
        // SAFETY: the type is plain.
        let mut word = assigned.map(|word| unsafe { word.assume_init() });
        if assigned.is_some() {
            self.last_writer = Some(index);
            if !mem::replace(&mut copy.dirty, true) {
                memory.dirty.push(Unit::Scalar(holding));
            }
        } else if imported && !copy.dirty {
            (word, copy.version) = (Some(self.value.word()), self.version);
        }
        // SAFETY: the type is plain, the copy is not empty, and the word is assigned or the master's.
        Some(unsafe { copy.held.arm_plain(memory.stamp, word, assigned.is_some()) })
    }

    /// Returns whether the copy was dirty.
    #[inline(always)]
    pub(super) fn write_back(
        &mut self,
        index: CopyIndex,
        keep_previous: bool,
        outbox: &mut Outbox,
    ) -> bool {
        let copy = &mut self.copies[index.0];
        let Some(value) = mem::take(&mut copy.dirty).then(|| copy.held.get()).flatten() else {
            return false;
        };
        copy.held.disarm_writes();
        self.version.0 += 1;
        copy.version = self.version;
        let replaced = mem::replace(&mut self.value, value);
        if keep_previous || self.previous.is_some() {
            self.set_previous(replaced, keep_previous, outbox);
        } else {
            outbox.discard(replaced);
        }
        self.trace(Movement::Store, self.version, outbox);
        true
    }

    #[inline(never)]
    fn set_previous(&mut self, replaced: Value, keep: bool, outbox: &mut Outbox) {
        if let Some(previous) = self.previous.take() {
            outbox.discard(previous.0);
        }
        if keep {
            self.previous = Some(Box::new((replaced, Moment::now())));
        } else {
            outbox.discard(replaced);
        }
    }

    pub(super) fn peek(&self, index: Option<CopyIndex>, imports: ImportCount) -> Value {
        let copy = index.map(|index| &self.copies[index.0]);
        let current = copy.filter(|copy| copy.dirty || copy.checked_at == imports);
        current.and_then(|copy| copy.held.get()).unwrap_or_else(|| self.value.clone())
    }

    /// The value last assigned, even if it has not been written back.
    pub(super) fn latest(&self) -> Value {
        let unexported = self.last_writer.map(|writer| &self.copies[writer.0]).filter(|c| c.dirty);
        unexported
            .and_then(|copy| copy.held.get_from_any_thread())
            .unwrap_or_else(|| self.value.clone())
    }

    /// Picks among the sources that the model allows. A `usable` copy is one of them.
    #[inline(never)]
    fn random_source(&self, index: CopyIndex, usable: bool, by: &mut Accessor<'_>) -> Source {
        let Policy::Random(choose) = &mut by.policy else { return Source::Master };
        let copy = &self.copies[index.0];
        // The load must fall after the thread's last import, and not go back in time.
        let since_import = |moment| by.memory.imported_at.is_some_and(|at| at < moment);
        let may_lag = self.previous.as_ref().is_some_and(|previous| since_import(previous.1))
            && (copy.held.is_empty() || copy.version.0 + u64::from(usable) < self.version.0);
        let allowed =
            [(usable, Source::WorkingCopy), (may_lag, Source::Previous), (true, Source::Master)];
        let sources: SmallVec<[Source; 3]> =
            allowed.iter().filter(|source| source.0).map(|source| source.1).collect();
        sources[choose(sources.len())]
    }

    #[inline(never)]
    fn load_previous(&mut self, index: CopyIndex, by: &mut Accessor<'_>) {
        if let Some(previous) = &self.previous {
            self.load(index, previous.0.clone(), Version(self.version.0 - 1), by);
        }
    }

    #[inline(always)]
    fn load(&mut self, index: CopyIndex, value: Value, version: Version, by: &mut Accessor<'_>) {
        let copy = &mut self.copies[index.0];
        copy.held.set(value, &mut by.memory.outbox);
        copy.version = version;
        copy.checked_at = by.memory.imports;
        self.trace(Movement::Load, version, &mut by.memory.outbox);
    }

    #[inline(always)]
    fn trace(&self, movement: Movement, version: Version, outbox: &mut Outbox) {
        outbox.transfer(movement, &self.label, self.index.map(usize::from), version);
    }

    #[inline(always)]
    fn check(&mut self, index: CopyIndex, kind: AccessKind, by: &mut Accessor<'_>) {
        if !self.history.record_if_ordered(by.clock, kind, by.site) {
            self.report(index, kind, by);
        }
    }

    #[cold]
    fn report(&mut self, index: CopyIndex, kind: AccessKind, by: &mut Accessor<'_>) {
        let earlier = self.history.record(by.clock, kind, by.site);
        let (second, outbox) = (by.clock.touch(kind, by.site), &mut by.memory.outbox);
        if !mem::replace(&mut self.raced, true) {
            self.copies.iter().for_each(|copy| copy.held.disarm());
        }
        let copy = &self.copies[index.0];
        let stale = (second.kind == AccessKind::Read && !copy.dirty && copy.version < self.version)
            .then_some(StaleRead { seen: copy.version, master: self.version });
        let (variable, index) = (self.label, self.index.map(usize::from));
        for first in earlier {
            outbox.race(Sighting { variable, index, first, second, stale });
        }
    }

    /// Gives the latest value to a thread that keeps reading an older one.
    #[cold]
    fn end_endless_loop(&mut self, id: ObjectId, index: CopyIndex, by: &mut Accessor<'_>) {
        let latest = self.latest();
        let copy = &mut self.copies[index.0];
        let stale = copy.held.get().is_some_and(|mine| mine.word() != latest.word());
        if by.memory.spins_on(id, stale, by.exploring) {
            copy.dirty = false;
            self.load(index, latest, self.version, by);
            by.memory.outbox.note_endless_loop(self.label, by.site);
        }
    }
}
