//! Gives a thread the right to use elements of a chunk without the lock.

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{CHUNK_LEN, ElementMask, ThreadClock};

use super::arena::prefetch;
use super::copy::{Backing, copy_plain};
use super::handle::Handle;
use super::storage::Storage;
use crate::memory::accessor::ThreadState;

/// Grants what the thread is likely to need for an access of `kind` and those that follow, as far
/// as nothing conflicts. This is not yet an access. The array's values must be plain.
#[inline(always)]
pub(super) fn request(
    (storage, handle): (&Storage, &mut Handle),
    (kind, index): (AccessKind, usize),
    clock: &mut ThreadClock,
    thread: &mut ThreadState,
) {
    debug_assert!(!storage.kind.is_boxed());
    let (number, offset) = (index / CHUNK_LEN, index % CHUNK_LEN);
    let (master, element) = (storage.master(number), 1 << offset);
    prefetch(&master[offset]);
    let copy = handle.copy(storage, number, thread);
    let page = &mut *storage.page(number).lock();
    let mut page = page.chunk(number);
    if page.chunk.raced.is_some() {
        return;
    }

    let (mut writes, is_wide);
    if copy.is_open.get() {
        let done = if kind == Write { copy.dirty.get() } else { copy.touched.get() };
        (writes, is_wide) = (false, is_worth_widening(done | element, page.is_uniform()));
        if copy.step() != clock.step() {
            storage.start_step(&mut page, copy, clock, &mut thread.outbox);
        }
    } else {
        (writes, is_wide) = handle.forecast();
        page.open(copy, clock);
        handle.open.push(copy);
    }
    writes |= kind == Write || copy.dirty.get() != 0;
    let wanted = if is_wide { ElementMask::MAX } else { element };
    handle.make_room(storage, &copy, wanted, !writes);

    let (mut readable, mut writable) = (wanted, if writes { wanted } else { 0 });
    let request = (if writes { Write } else { Read }, wanted);
    page.conflicts(
        copy,
        request,
        clock,
        #[inline(always)]
        |earlier, elements| {
            writable &= !elements;
            readable &= !if earlier.kind == Write { elements } else { 0 };
        },
    );

    let valid = copy.valid();
    if let Some(block) = copy.block() {
        // To copy every word is quicker than to pick.
        copy_plain(master, &block, if valid == 0 { wanted } else { readable & !valid });
    } else if valid == 0 && copy.backing() == Backing::Inline {
        copy.inline.set(master[offset].get());
    }
    page.note_use(readable, writable);
    copy.grant(readable, writable, thread.stamp);
}

/// Whether a thread that uses these elements of a chunk should have all of it. That costs about as
/// much as a few narrow grants. It asks again at each doubling, if others have recalled some.
#[inline(never)]
fn is_worth_widening(used: ElementMask, is_cheap: bool) -> bool {
    let count = used.count_ones();
    count.is_power_of_two() && count >= if is_cheap { 2 } else { 4 }
}
