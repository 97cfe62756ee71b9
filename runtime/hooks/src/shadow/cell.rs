//! Where a word's entries are kept: two in its cell, and any more in a list.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::entry::Entry;
use crate::os::Pool;

/// Holds pages of cells, and the lists that cells link to.
/// The inline filter reads its first word, which is where the blocks start.
#[unsafe(export_name = "__workmem_lists")]
pub(super) static POOL: Pool = Pool::new();

/// A word's entries. If there are more than two, the second is a link to a list of the rest.
///
/// Whoever holds the cell that these came from owns that list, unless it is frozen, and the
/// entries' release sequences.
pub(super) type History = [Entry; 2];

pub(super) const NO_HISTORY: History = [Entry::EMPTY; 2];

/// [`list_of`], for a thread that does not hold the cell, and so may find anything in the list.
#[inline(always)]
pub(super) fn peek_list(entry: Entry) -> Option<&'static [AtomicU64]> {
    entry.as_link().and_then(|(list, class)| POOL.try_words(list, class))
}

/// The list that `entry` links to.
#[inline(always)]
pub(super) fn list_of(entry: Entry) -> Option<&'static [AtomicU64]> {
    entry.as_link().map(|(list, class)| POOL.words(list, class))
}

/// A list ends at its first empty entry.
#[inline(always)]
pub(super) fn entries_in(list: &[AtomicU64]) -> impl Iterator<Item = Entry> {
    list.iter().map(|slot| Entry(slot.load(Acquire))).take_while(|entry| *entry != Entry::EMPTY)
}

/// All of a history's entries, and its link.
#[inline(always)]
pub(super) fn entries(history: History) -> impl Iterator<Item = Entry> {
    history.into_iter().chain(entries_in(list_of(history[1]).unwrap_or_default()))
}

/// Puts another entry in the place of `old`, if the history has that outside a frozen list.
pub(super) fn replace(mut history: History, old: Entry, new: impl FnOnce() -> Entry) -> History {
    let list = list_of(history[1]).filter(|_| !history[1].is_frozen()).unwrap_or_default();
    if let Some(entry) = history.iter_mut().find(|it| **it == old) {
        *entry = new();
    } else if let Some(at) = entries_in(list).position(|it| it == old) {
        list[at].store(new().0, Release);
    }
    history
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
