//! At most one access for each element of a page, stored compactly.
//!
//! Elements that were accessed in one go share one [`Record`]. A chunk whose elements all share
//! one costs a few bytes, and no time per element. Any other takes two bytes for each element.

use crate::epoch::Epoch;
use crate::site::Site;
use crate::touch::{AccessKind, Step, Touch};

/// A set of one chunk's elements: bit `n` stands for element `n`.
pub type ElementMask = u64;

/// How many elements a chunk has.
pub const CHUNK_LEN: usize = ElementMask::BITS as usize;

/// The most elements that a page can have.
pub const PAGE_LEN: usize = 64 * CHUNK_LEN;

/// The positions of the bits that are set, lowest first.
#[inline]
pub fn set_bits(mask: u64) -> impl Iterator<Item = usize> + Clone {
    SetBits(mask)
}

#[derive(Clone)]
struct SetBits(u64);

impl Iterator for SetBits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let position = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(position)
    }
}

/// A position in [`Records`]. No more are in use than a page has elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct RecordId(u16);

#[derive(Debug)]
struct Record {
    epoch: Epoch,
    site: Site,
    step: Step,
    /// How many elements have this access.
    users: u16,
    /// The next vacant record, if this one has no users.
    next_vacant: RecordId,
}

/// Accesses, each kept for as long as some element has it.
#[derive(Debug, Default)]
struct Records {
    all: Vec<Record>,
    /// The length of `all` if none is vacant.
    first_vacant: RecordId,
    /// The record last added for a few slots each, which the next chunk is likely to share.
    recent: [RecordId; 4],
}

impl Records {
    #[inline]
    fn get(&self, id: RecordId, kind: AccessKind) -> Touch {
        let Record { epoch, site, step, .. } = self.all[usize::from(id.0)];
        Touch { epoch, step, kind, site }
    }

    #[inline(always)]
    fn add(&mut self, Touch { epoch, step, site, .. }: Touch, users: u16) -> RecordId {
        let recent = &mut self.recent[epoch.slot().get() as usize % 4];
        if let Some(record) = self.all.get_mut(usize::from(recent.0))
            && (record.epoch, record.step) == (epoch, step)
            && std::ptr::eq(record.site, site)
            && record.users > 0
        {
            record.users += users;
            return *recent;
        }
        let (id, record) =
            (self.first_vacant, Record { epoch, site, step, users, next_vacant: *recent });
        self.first_vacant = match self.all.get_mut(usize::from(id.0)) {
            Some(vacant) => std::mem::replace(vacant, record).next_vacant,
            None => {
                self.all.push(record);
                RecordId(id.0 + 1)
            }
        };
        *recent = id;
        id
    }

    #[inline]
    fn release(&mut self, id: RecordId, users: u16) {
        let record = &mut self.all[usize::from(id.0)];
        record.users -= users;
        if record.users == 0 {
            record.next_vacant = std::mem::replace(&mut self.first_vacant, id);
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Chunk {
    /// The elements whose access is `common_id`.
    common: ElementMask,
    /// Those whose access is listed in [`Layer::ids`].
    listed: ElementMask,
    common_id: RecordId,
}

/// The accesses of one kind.
#[derive(Debug)]
pub(crate) struct Layer {
    kind: AccessKind,
    records: Records,
    /// Both are empty until first needed, and then have an entry for each chunk.
    chunks: Vec<Chunk>,
    ids: Vec<[RecordId; CHUNK_LEN]>,
    /// The chunks in which an element has an access.
    occupied: u64,
}

impl Layer {
    pub(crate) fn new(kind: AccessKind) -> Self {
        Self { kind, records: Records::default(), chunks: Vec::new(), ids: Vec::new(), occupied: 0 }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    /// Calls `visit` with the access of each of these elements that has one, in groups.
    #[inline(always)]
    pub(crate) fn visit(
        &self,
        chunk: usize,
        elements: ElementMask,
        visit: &mut impl FnMut(Touch, ElementMask),
    ) {
        if self.occupied >> chunk & 1 == 0 {
            return;
        }
        let Chunk { common, listed, common_id } = self.chunks[chunk];
        if elements & common != 0 {
            visit(self.records.get(common_id, self.kind), elements & common);
        }
        for offset in set_bits(elements & listed) {
            visit(self.records.get(self.ids[chunk][offset], self.kind), 1 << offset);
        }
    }

    /// Makes `touch` the access of these elements, on a page of `chunk_count` chunks.
    #[inline(always)]
    pub(crate) fn assign(
        &mut self,
        chunk_count: usize,
        (chunk, elements): (usize, ElementMask),
        touch: Touch,
    ) {
        debug_assert!(touch.kind == self.kind && elements != 0);
        // One element that is listed already, as all soon are if they are accessed one by one.
        if elements & (elements - 1) == 0
            && self.chunks.get(chunk).is_some_and(|entry| entry.listed & elements != 0)
        {
            let id = &mut self.ids[chunk][elements.trailing_zeros() as usize];
            self.records.release(*id, 1);
            *id = self.records.add(touch, 1);
        } else {
            self.assign_any(chunk_count, (chunk, elements), touch);
        }
    }

    fn assign_any(
        &mut self,
        chunk_count: usize,
        (chunk, elements): (usize, ElementMask),
        touch: Touch,
    ) {
        if self.chunks.is_empty() {
            self.chunks = vec![Chunk::default(); chunk_count];
        }
        self.remove(chunk, elements);
        self.occupied |= 1 << chunk;
        let (id, entry) = (self.records.add(touch, count(elements)), &mut self.chunks[chunk]);
        if entry.common == 0 || entry.common_id == id {
            (entry.common, entry.common_id) = (entry.common | elements, id);
            return;
        }
        if self.ids.is_empty() {
            self.ids = vec![[RecordId::default(); CHUNK_LEN]; chunk_count];
        }
        entry.listed |= elements;
        set_bits(elements).for_each(|offset| self.ids[chunk][offset] = id);
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, chunk: usize, elements: ElementMask) {
        if self.occupied >> chunk & 1 == 0 {
            return;
        }
        let Chunk { common, listed, common_id } = &mut self.chunks[chunk];
        if *common & elements != 0 {
            self.records.release(*common_id, count(*common & elements));
        }
        set_bits(*listed & elements).for_each(|at| self.records.release(self.ids[chunk][at], 1));
        (*common, *listed) = (*common & !elements, *listed & !elements);
        self.occupied &= !(u64::from(*common | *listed == 0) << chunk);
    }
}

/// Without an instruction for it, counting bits takes twenty, and most sets have one element.
#[inline(always)]
fn count(elements: ElementMask) -> u16 {
    #[inline(never)]
    fn count_many(elements: ElementMask) -> u16 {
        elements.count_ones() as u16
    }
    if elements & (elements - 1) == 0 { 1 } else { count_many(elements) }
}
