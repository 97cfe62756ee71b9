//! What is on record about one word, and how an access changes it.
//!
//! This is FastTrack (Flanagan and Freund, 2009) for each byte, with atomic accesses added. An
//! earlier access is dropped only for a later one that is ordered after it, or has been reported
//! with it, and that conflicts with all that it did. So no race is forgotten: a word that many
//! threads read has an entry for each.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use workmem::__instrumented::{Exports, InstrumentedThread, MemoryAccess, MemoryAccessKind};

use super::entry::{Bytes, Entry};
use super::epochs::{EpochId, EpochIds};
use crate::os::{CompactBox, Pool, SizeClass};
use crate::stacks::StackId;

/// Holds pages of cells, and the lists that cells link to.
pub(super) static POOL: Pool = Pool::new();

/// A word's entries. If there are more than two, the second is a link to a list of the rest.
///
/// Whoever holds the cell that these came from owns that list, and the entries' release sequences.
pub(super) type History = [Entry; 2];

pub(super) const NO_HISTORY: History = [Entry::EMPTY; 2];

/// What an update does about earlier accesses, and whether it stays on record itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Check,
    /// The memory has been handed out anew.
    Replace,
    /// The same, where it is not known who will use it.
    Forget,
}

/// Two accesses that nothing orders.
#[derive(Clone, Copy)]
pub(crate) struct RawRace {
    word: usize,
    entries: [Entry; 2],
}

impl RawRace {
    /// The first of the bytes that both touch, and how many those are.
    pub(crate) fn span(&self) -> (usize, usize) {
        let (offset, len) = self.entries[0].of(self.entries[1].bytes()).bytes().span();
        (self.word + offset, len)
    }

    pub(crate) fn stacks(&self) -> [StackId; 2] {
        self.entries.map(Entry::stack)
    }

    /// The earlier access and the later.
    pub(crate) fn accesses(&self) -> [MemoryAccess; 2] {
        self.entries.map(|entry| MemoryAccess {
            epoch: entry.epoch().epoch(),
            site: entry.stack().site(),
            kind: if entry.writes() {
                entry.stack().kind_of_write()
            } else {
                MemoryAccessKind::Read
            },
            is_atomic: entry.is_atomic(),
        })
    }
}

/// Compares one thread's accesses with histories.
pub(super) struct Checker {
    pub(super) thread: InstrumentedThread,
    pub(super) ids: EpochIds,
    /// Found, and yet to be reported.
    pub(super) races: Vec<RawRace>,
    /// Epochs that the thread is known to be after, by their last bits.
    covered: [EpochId; 16],
    /// The entries of the history that is being changed.
    unpacked: Vec<Entry>,
    lists_made: u16,
}

impl Checker {
    pub(super) fn new(thread: InstrumentedThread) -> Self {
        let (ids, races, covered, unpacked) = Default::default();
        Self { thread, ids, races, covered, unpacked, lists_made: 0 }
    }

    /// The history of the word at `word` after `access`.
    #[inline(always)]
    pub(super) fn update(
        &mut self,
        old: History,
        word: usize,
        access: Entry,
        mode: Mode,
    ) -> History {
        if old[1].as_link().is_some() {
            return self.update_list(old, word, access, mode);
        }
        let mut new = access;
        let first = self.remainder(old[0], word, access, &mut new, mode);
        let second = self.remainder(old[1], word, access, &mut new, mode);
        match (first, second, mode) {
            (first, second, Mode::Forget) => [first, second],
            (Entry::EMPTY, Entry::EMPTY, _) => [new, Entry::EMPTY],
            (kept, Entry::EMPTY, _) | (Entry::EMPTY, kept, _) => [kept, new],
            _ => self.spill([first, second, new]),
        }
    }

    /// Calls `operate` with the release sequence of the atomic in these bytes, and whether that is
    /// new. Then records the access that it returns, if any.
    #[inline(always)]
    pub(super) fn update_atomic(
        &mut self,
        old: History,
        word: usize,
        bytes: Bytes,
        operate: impl FnOnce(&InstrumentedThread, &mut Exports, bool) -> Option<Entry>,
    ) -> History {
        self.unpack(old);
        let known =
            self.unpacked.iter().find_map(|it| it.as_sequence().filter(|_| it.touches(bytes)));
        let block = known.unwrap_or_else(|| {
            let block = CompactBox::leak(Exports::default());
            self.unpacked.push(Entry::sequence(block, bytes));
            block
        });
        // SAFETY: the block is in this history, which the caller holds.
        let sequence = unsafe { CompactBox::borrow(block) };
        if let Some(access) = operate(&self.thread, sequence, known.is_none()) {
            self.update_unpacked(word, access, Mode::Check);
        }
        self.pack(old[1])
    }

    /// What must stay on record of `old`. If it is like `access`, it becomes part of `new`.
    #[inline(always)]
    fn remainder(
        &mut self,
        old: Entry,
        word: usize,
        access: Entry,
        new: &mut Entry,
        mode: Mode,
    ) -> Entry {
        if old.is_like(access) {
            *new = new.and_of(old.bytes());
            return Entry::EMPTY;
        }
        if !old.touches(access.bytes()) {
            return old;
        }
        if let Some(block) = old.as_sequence() {
            if !access.is_plain_write() {
                return old;
            }
            // SAFETY: the block is in a history that the caller holds, and leaves it here.
            unsafe { CompactBox::<Exports>::free(block) };
            return Entry::EMPTY;
        }
        let (conflicts, subsumes) = (access.conflicts_with(old), access.subsumes(old));
        if mode == Mode::Check && (conflicts || subsumes) && !self.is_after(old.epoch()) {
            if !conflicts {
                return old;
            }
            self.note_race(RawRace { word, entries: [old, access] });
        }
        if subsumes { old.without(access.bytes()) } else { old }
    }

    #[inline(always)]
    fn is_after(&mut self, id: EpochId) -> bool {
        let known = &mut self.covered[id.0 as usize % 16];
        let is_after = *known == id || self.ids.has(id) || self.thread.covers(id.epoch());
        if is_after {
            *known = id;
        }
        is_after
    }

    /// A range that races is one race for each earlier stack, and not one for each word.
    #[cold]
    fn note_race(&mut self, race: RawRace) {
        if !self.races.iter().any(|known| known.entries[0].stack() == race.entries[0].stack()) {
            self.races.push(race);
        }
    }

    #[inline(never)]
    fn update_list(&mut self, old: History, word: usize, access: Entry, mode: Mode) -> History {
        self.unpack(old);
        self.update_unpacked(word, access, mode);
        self.pack(old[1])
    }

    #[inline(never)]
    fn spill(&mut self, entries: [Entry; 3]) -> History {
        self.unpacked.clear();
        self.unpacked.extend(entries);
        self.pack(Entry::EMPTY)
    }

    #[inline(always)]
    fn unpack(&mut self, [first, second]: History) {
        self.unpacked.clear();
        self.unpacked.push(first);
        match list_of(second) {
            Some(list) => self.unpacked.extend(entries_in(list)),
            None => self.unpacked.push(second),
        }
    }

    #[inline(always)]
    fn update_unpacked(&mut self, word: usize, access: Entry, mode: Mode) {
        let mut new = access;
        for at in 0..self.unpacked.len() {
            self.unpacked[at] = self.remainder(self.unpacked[at], word, access, &mut new, mode);
        }
        if mode != Mode::Forget {
            self.unpacked.push(new);
        }
    }

    /// The history that has the unpacked entries. It reuses or frees the list of `old_link`.
    fn pack(&mut self, old_link: Entry) -> History {
        self.unpacked.retain(|entry| *entry != Entry::EMPTY);
        let entry = |at| self.unpacked.get(at).copied().unwrap_or(Entry::EMPTY);
        let (inline, rest) = ([entry(0), entry(1)], self.unpacked.get(1..).unwrap_or_default());
        let needed = (rest.len() > 1).then(|| SizeClass::of_words(rest.len()));
        let old_list = old_link.as_link();
        // A list may be larger than it need be, or a history that wavers would move each time.
        let fits = |class: SizeClass| needed.is_some_and(|it| (it.0..it.0 + 3).contains(&class.0));
        let link = match old_list {
            Some((_, class)) if fits(class) => old_link,
            _ => {
                old_list.inspect(|&(list, class)| POOL.give_back(list, class));
                let Some(class) = needed else { return inline };
                self.lists_made = self.lists_made.wrapping_add(1);
                Entry::link(POOL.take(class), class, self.lists_made)
            }
        };
        let padded = rest.iter().chain([&Entry::EMPTY]);
        for (slot, entry) in list_of(link).into_iter().flatten().zip(padded) {
            slot.store(entry.0, Release);
        }
        [inline[0], link]
    }
}

/// The list that `entry` links to. A thread that does not hold the cell may find anything in it.
#[inline(always)]
pub(super) fn list_of(entry: Entry) -> Option<&'static [AtomicU64]> {
    entry.as_link().map(|(list, class)| POOL.words(list, class))
}

/// A list ends at its first empty entry.
#[inline(always)]
pub(super) fn entries_in(list: &[AtomicU64]) -> impl Iterator<Item = Entry> {
    list.iter().map(|slot| Entry(slot.load(Acquire))).take_while(|entry| *entry != Entry::EMPTY)
}

/// Where a word's [`History`] is kept.
pub(super) type Cell = [AtomicU64; 2];

#[inline(always)]
pub(super) fn load(cell: &Cell) -> History {
    [Entry(cell[0].load(Relaxed)), Entry(cell[1].load(Acquire))]
}

/// This also unlocks the cell.
#[inline(always)]
pub(super) fn store(cell: &Cell, history: History) {
    cell[0].store(history[0].0, Relaxed);
    cell[1].store(history[1].0, Release);
}
