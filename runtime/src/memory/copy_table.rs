//! A thread's list of the variables of one sort of which it has working copies.

use rustc_hash::FxHashMap;
use workmem_detector::ObjectId;

/// A position in a [`CopyTable`], which is quicker to look up than an id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct CopyIndex(pub(super) u32);

pub(super) struct CopyTable<E> {
    entries: Vec<Option<(ObjectId, E)>>,
    vacant: Vec<CopyIndex>,
    /// Empty while there are so few entries that a search is as quick.
    by_id: FxHashMap<ObjectId, CopyIndex>,
    /// How many entries can be added before the next purge.
    until_purge: usize,
}

impl<E> Default for CopyTable<E> {
    fn default() -> Self {
        let (entries, vacant, by_id) = Default::default();
        Self { entries, vacant, by_id, until_purge: Self::LEAST_GROWTH }
    }
}

impl<E> CopyTable<E> {
    const FEW: usize = 8;
    const LEAST_GROWTH: usize = 32;

    pub(super) fn is_empty(&self) -> bool {
        self.entries.len() == self.vacant.len()
    }

    #[inline]
    pub(super) fn get_mut(&mut self, index: CopyIndex) -> Option<&mut E> {
        Some(&mut self.entries.get_mut(index.0 as usize)?.as_mut()?.1)
    }

    #[inline]
    pub(super) fn id_at(&self, index: CopyIndex) -> Option<ObjectId> {
        Some(self.entries.get(index.0 as usize)?.as_ref()?.0)
    }

    /// Tries `hint` first.
    #[inline(always)]
    pub(super) fn find(&self, id: ObjectId, hint: CopyIndex) -> Option<CopyIndex> {
        if self.id_at(hint) == Some(id) { Some(hint) } else { self.search(id) }
    }

    pub(super) fn search(&self, id: ObjectId) -> Option<CopyIndex> {
        if self.by_id.is_empty() {
            self.indices().find(|&index| self.id_at(index) == Some(id))
        } else {
            self.by_id.get(&id).copied()
        }
    }

    pub(super) fn insert(&mut self, id: ObjectId, make: impl FnOnce(CopyIndex) -> E) -> CopyIndex {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            CopyIndex(u32::try_from(self.entries.len() - 1).expect("fewer than 2^32 variables"))
        });
        self.entries[index.0 as usize] = Some((id, make(index)));
        self.until_purge = self.until_purge.saturating_sub(1);
        if !self.by_id.is_empty() {
            self.by_id.insert(id, index);
        } else if self.entries.len() > Self::FEW {
            self.index_by_id();
        }
        index
    }

    /// Forgets the variables that have been dropped, if the table has doubled since it last did,
    /// and returns whether it has. The caller must then go through `other_entries` of its own, and
    /// remove the positions that are vacant. The others stay as they are.
    pub(super) fn purge(&mut self, is_alive: impl Fn(&E) -> bool, other_entries: usize) -> bool {
        if self.until_purge > 0 {
            return false;
        }
        self.entries.iter_mut().for_each(|entry| _ = entry.take_if(|entry| !is_alive(&entry.1)));
        let len = self.entries.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        self.entries.truncate(len);
        self.entries.shrink_to(4 * len + 256);
        self.vacant = self.indices().rev().filter(|&index| self.id_at(index).is_none()).collect();
        self.index_by_id();
        self.until_purge = len / 2 + other_entries / 4 + Self::LEAST_GROWTH;
        true
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = E> {
        std::mem::take(self).entries.into_iter().flatten().map(|entry| entry.1)
    }

    fn indices(&self) -> impl DoubleEndedIterator<Item = CopyIndex> + use<E> {
        (0..self.entries.len() as u32).map(CopyIndex)
    }

    fn index_by_id(&mut self) {
        self.by_id = self.indices().filter_map(|index| Some((self.id_at(index)?, index))).collect();
    }
}
