//! What is on record about one word, and how an access changes it.
//!
//! This is FastTrack (Flanagan and Freund, 2009) for each byte, with atomic accesses added. An
//! earlier access is dropped only for a later one that is ordered after it, or has been reported
//! with it, and that conflicts with all that it did. So no race is forgotten: a word that many
//! threads read has an entry for each.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release};

use workmem::__instrumented::{Exports, InstrumentedThread, MemoryAccess, MemoryAccessKind};

use super::cell::{History, POOL, entries, entries_in, list_of};
use super::entry::{Bytes, Entry};
use super::epochs::{EpochId, EpochIds};
use crate::os::{Block, CompactBox, SizeClass};
use crate::stacks::StackId;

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
            is_through_libc: entry.stack().is_through_libc(),
        })
    }
}

const OWN_ENTRY_BITS: u32 = 8;

/// Atomics are often a cache line apart, and a thread has an entry for its loads and one for its stores.
#[inline(always)]
fn own_index(word: usize, writes: bool) -> usize {
    (word | usize::from(writes)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        >> (usize::BITS - OWN_ENTRY_BITS)
}

/// An access, as it is compared with one earlier entry after another.
struct Update {
    word: usize,
    access: Entry,
    mode: Mode,
    /// What is to go on record: the access, with the bytes of earlier ones that are like it.
    new: Entry,
    /// Whether to look for the accesses of other threads that it makes needless. That takes their
    /// clocks, so it waits until a history would have to grow. The thread's own always go, which
    /// bounds a history by the number of threads.
    prunes: bool,
    /// Whether it has left an entry that it conflicts with, other than a plain write.
    has_left_conflict: bool,
}

impl Update {
    #[inline(always)]
    fn new(word: usize, access: Entry, mode: Mode, prunes: bool) -> Self {
        Self { word, access, mode, new: access, prunes, has_left_conflict: false }
    }
}

/// Where a thread last put an entry in a word's list.
///
/// While the entry is there and the link is the same, nothing has been added that conflicts with
/// it: a plain write would have removed it, and any other such access renews the link. So the next
/// access of that kind can take its place without a look at the others, however many they are.
#[derive(Clone, Copy)]
struct OwnEntry {
    /// Two threads may make equal links, one after the other, for different words.
    word: usize,
    link: Entry,
    at: usize,
    entry: Entry,
}

/// Compares one thread's accesses with histories.
pub(super) struct Checker {
    pub(super) thread: InstrumentedThread,
    pub(super) ids: EpochIds,
    /// Found, and yet to be reported.
    pub(super) races: Vec<RawRace>,
    /// Epochs that the thread is known to be after, by their last bits.
    covered: [EpochId; 16],
    /// By [`own_index`].
    own_entries: [OwnEntry; 1 << OWN_ENTRY_BITS],
    lists_made: u16,
}

impl Checker {
    pub(super) fn new(thread: InstrumentedThread) -> Self {
        let (ids, races, covered) = Default::default();
        let own_entries = [OwnEntry { word: 0, link: Entry::EMPTY, at: 0, entry: Entry::EMPTY }; _];
        Self { thread, ids, races, covered, own_entries, lists_made: 0 }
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
        let update = &mut Update::new(word, access, mode, true);
        match (self.remainder(old[0], update), self.remainder(old[1], update), mode) {
            (first, second, Mode::Forget) => [first, second],
            (first, second, _) => self.with_entry([first, second], update.new),
        }
    }

    /// Calls `operate` with the release sequence of the atomic in these bytes, and whether that is
    /// new. Then records the access that it returns, if any.
    #[inline(always)]
    pub(super) fn update_atomic(
        &mut self,
        mut history: History,
        word: usize,
        bytes: Bytes,
        operate: impl FnOnce(&InstrumentedThread, &mut Exports, bool) -> Option<Entry>,
    ) -> History {
        let sequence_in = |entry: Entry| entry.as_sequence().filter(|_| entry.touches(bytes));
        let known = sequence_in(history[0]).or_else(|| match list_of(history[1]) {
            Some(list) => entries_in(list).find_map(sequence_in),
            None => sequence_in(history[1]),
        });
        let block = known.unwrap_or_else(|| {
            let block = CompactBox::leak(Exports::default());
            history = self.with_entry(history, Entry::sequence(block, bytes));
            block
        });
        // SAFETY: the block is in this history, which the caller holds.
        let sequence = unsafe { CompactBox::borrow(block) };
        let unordered = self.unordered_plain_write(history, word, bytes);
        let Some(access) = operate(&self.thread, sequence, known.is_none()) else { return history };
        if let Some(write) = unordered {
            self.note_race(RawRace { word, entries: [write, access] });
        }
        self.update(history, word, access, Mode::Check)
    }

    /// A plain write must come before an atomic operation without the help of that operation's own
    /// import. For the operation could as well have read what the write left, and imported nothing.
    #[inline(always)]
    fn unordered_plain_write(
        &mut self,
        history: History,
        word: usize,
        bytes: Bytes,
    ) -> Option<Entry> {
        if history[1].as_link().is_some()
            && [false, true].into_iter().any(|writes| {
                self.own_entry(word, writes, history[1]).is_some_and(|own| own.bytes() == bytes)
            })
        {
            return None;
        }
        entries(history)
            .find(|old| old.is_plain_write() && old.touches(bytes) && !self.is_after(old.epoch()))
    }

    /// Whether all that is on record about the bytes of `access` is plain, and before it. A proxy
    /// counts as atomic.
    #[inline(always)]
    pub(super) fn is_after_all(&mut self, history: History, access: Entry) -> bool {
        let mut is_before = |old: Entry| {
            !old.touches(access.bytes())
                || !old.is_atomic() && (self.ids.has(old.epoch()) || self.is_after(old.epoch()))
        };
        is_before(history[0])
            && match list_of(history[1]) {
                Some(list) => entries_in(list).all(is_before),
                None => is_before(history[1]),
            }
    }

    /// What must stay on record of `old`.
    #[inline(always)]
    fn remainder(&mut self, mut old: Entry, update: &mut Update) -> Entry {
        let access = update.access;
        if old.is_like(access) {
            update.new = update.new.and_of(old.bytes());
            return Entry::EMPTY;
        }
        if !old.touches(access.bytes()) {
            return old;
        }
        if let Some(block) = old.as_sequence() {
            return if access.is_plain_write() { end_sequence(block) } else { old };
        }
        match old.as_proxy() {
            Some(slot) if access.writes() => old = slot.settle(),
            Some(_) => return old,
            None => {}
        }
        let (conflicts, subsumes) = (access.conflicts_with(old), access.subsumes(old));
        if update.mode == Mode::Check && !self.ids.has(old.epoch()) {
            let may_prune = subsumes && (update.prunes || self.ids.shares_slot(old.epoch()));
            if !(conflicts || may_prune) || !self.is_after(old.epoch()) {
                if !conflicts {
                    return old;
                }
                self.note_race(RawRace { word: update.word, entries: [old, access] });
            }
        }
        update.has_left_conflict |= conflicts && !subsumes && !old.is_plain_write();
        if subsumes { old.without(access.bytes()) } else { old }
    }

    #[inline(always)]
    fn is_after(&mut self, id: EpochId) -> bool {
        self.covered[id.0 as usize % 16] == id || self.look_up(id)
    }

    #[inline(never)]
    fn look_up(&mut self, id: EpochId) -> bool {
        let is_after = self.thread.covers(id.epoch());
        if is_after {
            self.covered[id.0 as usize % 16] = id;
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

    /// The entry that the thread last put in this word's list, which may be gone.
    #[inline(always)]
    pub(super) fn own_entry(&self, word: usize, writes: bool, link: Entry) -> Option<Entry> {
        let own = &self.own_entries[own_index(word, writes)];
        ((own.word, own.link) == (word, link)).then_some(own.entry)
    }

    #[inline(never)]
    fn update_list(
        &mut self,
        [first, link]: History,
        word: usize,
        access: Entry,
        mode: Mode,
    ) -> History {
        let list = list_of(link).expect("the caller has seen the link");
        if link.is_frozen() {
            let is_repeat =
                |old: Entry| old.epoch() == access.epoch() && old.is_same_kind_and_bytes(access);
            if !access.writes() && entries_in(list).any(is_repeat) {
                return [first, link];
            }
            let own = self.thaw(list);
            return self.update_list([first, own], word, access, mode);
        }
        let own = &mut self.own_entries[own_index(word, access.writes())];
        if (own.word, own.link) == (word, link)
            && own.entry.is_same_kind_and_bytes(access)
            && !access.is_plain_write()
            && list[own.at].load(Relaxed) == own.entry.0
        {
            own.entry = access;
            list[own.at].store(access.0, Release);
            return [first, link];
        }
        let update = &mut Update::new(word, access, mode, false);
        let (first, (mut len, mut gap)) =
            (self.remainder(first, update), self.retain(list, update));
        if len == list.len() && gap.is_none() {
            update.prunes = true;
            (len, gap) = self.retain(list, update);
        }
        let mut new = if mode == Mode::Forget { Entry::EMPTY } else { update.new };
        if let Some(gap) = gap {
            list[gap].store(std::mem::replace(&mut new, Entry::EMPTY).0, Release);
        }
        if len + usize::from(first != Entry::EMPTY) + usize::from(new != Entry::EMPTY) <= 2 {
            let mut kept = [first]
                .into_iter()
                .chain(entries_in(list))
                .chain([new])
                .filter(|it| *it != Entry::EMPTY);
            let inline = [(); 2].map(|()| kept.next().unwrap_or(Entry::EMPTY));
            link.as_link().inspect(|&(list, class)| POOL.give_back(list, class));
            return inline;
        }
        let at = gap.or((first != Entry::EMPTY && new != Entry::EMPTY).then_some(len));
        let [first, mut link] = self.with_listed_entry([first, link], len, new);
        if update.has_left_conflict {
            link = link.with_next_version();
        }
        if let Some(at) = at {
            self.own_entries[own_index(word, access.writes())] =
                OwnEntry { word, link, at, entry: update.new };
        }
        [first, link]
    }

    /// Leaves in `list` what must stay on record, and returns its length. The first entry that goes
    /// leaves a gap for the new one, so that the others stay where their threads expect them.
    #[inline(always)]
    fn retain(&mut self, list: &[AtomicU64], update: &mut Update) -> (usize, Option<usize>) {
        let (mut len, mut old_len, mut gap) = (0, 0, None);
        for (at, old) in entries_in(list).enumerate() {
            old_len += 1;
            let rest = self.remainder(old, update);
            if rest == Entry::EMPTY && (gap.is_some() || update.mode == Mode::Forget) {
                continue;
            }
            if rest == Entry::EMPTY {
                gap = Some(len);
            } else if (len, rest) != (at, old) {
                // Other threads scan the list, and a needless store would take it from their caches.
                list[len].store(rest.0, Release);
            }
            len += 1;
        }
        list[len..old_len].iter().for_each(|slot| slot.store(Entry::EMPTY.0, Release));
        (len, gap)
    }

    #[inline(always)]
    fn with_entry(&mut self, history: History, new: Entry) -> History {
        match history {
            [Entry::EMPTY, Entry::EMPTY] => [new, Entry::EMPTY],
            [kept, Entry::EMPTY] => [kept, new],
            [Entry::EMPTY, kept] if kept.as_link().is_none() => [kept, new],
            _ => self.with_third_entry(history, new),
        }
    }

    #[inline(never)]
    fn with_third_entry(&mut self, [first, second]: History, new: Entry) -> History {
        let Some(list) = list_of(second) else {
            return [first, self.make_list([second, new].into_iter(), 2)];
        };
        let link = if second.is_frozen() { self.thaw(list) } else { second };
        self.with_listed_entry([first, link], entries_in(list).count(), new)
    }

    /// A link to a copy of a frozen list.
    fn thaw(&mut self, list: &[AtomicU64]) -> Entry {
        self.make_list(entries_in(list), list.len())
    }

    /// The history's list has `len` entries.
    #[inline(always)]
    fn with_listed_entry(&mut self, [first, link]: History, len: usize, new: Entry) -> History {
        let (block, class) = link.as_link().expect("the caller has seen the link");
        let list = POOL.words(block, class);
        debug_assert!(!link.is_frozen());
        if first == Entry::EMPTY || new == Entry::EMPTY {
            return [Entry(first.0 | new.0), link];
        }
        if let Some(slot) = list.get(len) {
            end_at(list, len + 1);
            slot.store(new.0, Release);
            return [first, link];
        }
        let longer = self.make_list(entries_in(list).chain([new]), len + 1);
        POOL.give_back(block, class);
        [first, longer]
    }

    #[inline(never)]
    fn make_list(&mut self, entries: impl Iterator<Item = Entry>, len: usize) -> Entry {
        let class = SizeClass::of_words(len);
        let block = POOL.take(class);
        for (slot, entry) in POOL.words(block, class).iter().zip(entries.chain([Entry::EMPTY])) {
            slot.store(entry.0, Release);
        }
        self.lists_made = self.lists_made.wrapping_add(1);
        Entry::link(block, class, self.lists_made)
    }
}

/// A plain write makes an atomic anew.
#[cold]
fn end_sequence(block: Block) -> Entry {
    // SAFETY: the block is in a history that the caller holds, and leaves it here.
    unsafe { CompactBox::<Exports>::free(block) };
    Entry::EMPTY
}

#[inline(always)]
fn end_at(list: &[AtomicU64], len: usize) {
    if let Some(slot) = list.get(len).filter(|slot| slot.load(Relaxed) != Entry::EMPTY.0) {
        slot.store(Entry::EMPTY.0, Release);
    }
}
