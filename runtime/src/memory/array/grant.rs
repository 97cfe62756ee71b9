//! Gives a thread the right to use elements of a page without the lock.

use smallvec::SmallVec;
use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ElementMask, ThreadClock, Touch};

use super::arena::prefetch;
use super::copy::ChunkMasks;
use super::handle::{Forecast, Handle};
use super::page::{CopyRef, Page, recall};
use super::storage::Storage;
use crate::memory::accessor::ThreadState;

/// Grants what the thread is likely to need for an access of `kind` and those that follow, as far
/// as nothing conflicts. This is not yet an access. The array's values must be plain.
///
/// A wide grant costs as much as a few narrow ones, so a thread gets it after a few. If others have
/// recalled some of it, it tries again at each doubling.
#[inline(always)]
pub(super) fn request(
    (storage, handle): (&Storage, &mut Handle),
    (kind, index): (AccessKind, usize),
    clock: &mut ThreadClock,
    thread: &mut ThreadState,
) {
    debug_assert!(!storage.kind.is_boxed());
    let copy = handle.copy(storage, index, thread);
    prefetch(copy.master_slot(index));
    let page = &mut *storage.page(&copy).lock();
    if page.raced.is_some() {
        return;
    }
    let (mut writes, mut is_busy) = (copy.may_write.get(), false);
    if !copy.is_open.get() {
        Forecast { writes, uses_several: is_busy } = handle.forecast();
        handle.open(page, copy, clock);
    } else if copy.step() != clock.step() {
        storage.record_marks_and_retime(page, copy, clock, &mut thread.outbox);
    }
    let most = if writes || kind == Write { Write } else { Read };
    handle.ensure_own_slots(storage, &copy, most == Read);
    copy.may_write.set(most == Write);
    copy.arm(thread.stamp);

    let requests = copy.requests.get().saturating_add(1);
    copy.requests.set(requests);
    if (is_busy || requests > 2 && requests.is_power_of_two()) && page.happens_before(most, clock) {
        return grant_page(page, copy, most, clock);
    }
    let (chunk, element) = (storage.offset(index) / CHUNK_LEN, 1 << (index % CHUNK_LEN));
    let masks = copy.masks(index);
    let used = if kind == Write { masks.dirty.get() } else { masks.touched.get() };
    let is_wide = used != 0 && matches!(used.count_ones(), 3 | 7 | 15 | 31);
    let mut grant = Grant::of(most, if is_wide { ElementMask::MAX } else { element });
    page.conflicts(
        copy,
        (most, (chunk, grant.0[0])),
        clock,
        #[inline(always)]
        |earlier, both| grant.refuse(earlier, both),
    );
    grant.give(masks);
    copy.granted.insert(1 << chunk);
}

/// Grants every element that no other open copy has marked. The history must be behind the thread.
#[inline(never)]
fn grant_page(page: &Page, copy: CopyRef, kind: AccessKind, clock: &ThreadClock) {
    let others = SmallVec::<[_; 4]>::from_iter(page.others(copy, kind, clock));
    let others = &others[..];
    for (chunk, masks) in copy.parts().chunks.iter().enumerate() {
        let mut grant = Grant::of(kind, ElementMask::MAX);
        for &other in others {
            let all = (kind, (chunk, ElementMask::MAX));
            recall(copy, other, all, &mut |earlier, both| grant.refuse(earlier, both));
        }
        grant.give(masks);
    }
    copy.granted.set(u64::MAX >> (64 - page.history.chunks()));
}

/// By kind: the elements of a chunk that are about to be granted.
struct Grant([ElementMask; 2]);

impl Grant {
    #[inline(always)]
    fn of(kind: AccessKind, elements: ElementMask) -> Self {
        Self([elements, if kind == Write { elements } else { 0 }])
    }

    /// Leaves out what conflicts with a concurrent access to these elements.
    #[inline(always)]
    fn refuse(&mut self, concurrent: Touch, elements: ElementMask) {
        self.0[Write as usize] &= !elements;
        self.0[Read as usize] &= !if concurrent.kind == Write { elements } else { 0 };
    }

    #[inline(always)]
    fn give(self, masks: &ChunkMasks) {
        masks.grants.iter().zip(self.0).for_each(|(grant, elements)| grant.insert(elements));
    }
}
