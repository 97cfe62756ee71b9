//! The memory behind an `Arc`.
//!
//! The header lies just before the value, whatever the value's alignment. So a plain pointer to the
//! value is all that an `Arc` needs to be, for a slice or a trait object too.

use std::alloc::{self, Layout};
use std::mem::MaybeUninit;
use std::panic::Location;
use std::ptr::NonNull;

use super::counts::{Counts, Tally};

struct Header {
    counts: Counts,
    start: NonNull<u8>,
    layout: Layout,
}

/// Allocates room for a value, with `tally` as its counts. Gives the value's address.
#[track_caller]
fn allocate(value: Layout, tally: Tally) -> NonNull<u8> {
    let (layout, offset) = Layout::new::<Header>().extend(value).expect("capacity overflow");
    // SAFETY: the header makes the size more than zero.
    let start = NonNull::new(unsafe { alloc::alloc(layout) });
    let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
    let header = Header { counts: Counts::new(tally, Location::caller()), start, layout };
    // SAFETY: `offset` is within the allocation. It is the header's size, or that rounded up to a
    // greater alignment, so a header fits before it and is aligned there.
    unsafe {
        let value = start.add(offset);
        value.cast::<Header>().sub(1).write(header);
        value
    }
}

#[track_caller]
pub(super) fn for_value<T>(tally: Tally) -> NonNull<MaybeUninit<T>> {
    allocate(Layout::new::<T>(), tally).cast()
}

#[track_caller]
pub(super) fn for_slice<T>(len: usize) -> NonNull<[MaybeUninit<T>]> {
    let start = allocate(Layout::array::<T>(len).expect("capacity overflow"), Tally::UNIQUE);
    NonNull::slice_from_raw_parts(start.cast(), len)
}

/// A new allocation with one strong reference, and the bytes of `source` as its value.
///
/// # Safety
/// `source` must point to a valid value, which counts as moved afterwards.
#[track_caller]
pub(super) unsafe fn moved_from<T: ?Sized>(source: NonNull<T>) -> NonNull<T> {
    // SAFETY: the caller's promise.
    let layout = Layout::for_value(unsafe { source.as_ref() });
    let target = allocate(layout, Tally::UNIQUE);
    // SAFETY: the new allocation has room for the value.
    unsafe { target.copy_from_nonoverlapping(source.cast(), layout.size()) };

    // Stable Rust cannot join one pointer's address to another's length or vtable. So this
    // overwrites the first word, having made sure that the address is kept there.
    let mut pointer = source;
    let first_word = (&raw mut pointer).cast::<NonNull<u8>>();
    // SAFETY: every pointer has a first word, and any address may go where an address was.
    unsafe {
        assert!(*first_word == source.cast(), "a wide pointer does not start with its address");
        first_word.write(target);
    }
    pointer
}

/// # Safety
/// `value` must come from this module, and its allocation last for `'a`.
#[inline]
pub(super) unsafe fn counts<'a, T: ?Sized>(value: NonNull<T>) -> &'a Counts {
    // SAFETY: the caller's promise.
    unsafe { &(*value.cast::<Header>().sub(1).as_ptr()).counts }
}

/// A weak reference, which frees the allocation on being dropped if it is the last.
pub(super) struct WeakRef(NonNull<Header>);

impl WeakRef {
    /// # Safety
    /// `value` must come from this module, and the caller give up a weak reference to it.
    pub(super) unsafe fn new<T: ?Sized>(value: NonNull<T>) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { value.cast::<Header>().sub(1) })
    }
}

impl Drop for WeakRef {
    fn drop(&mut self) {
        // SAFETY: the reference keeps the header alive, and after the last nobody else uses it.
        unsafe {
            if self.0.as_ref().counts.remove_weak() {
                let Header { start, layout, .. } = self.0.read();
                alloc::dealloc(start.as_ptr(), layout);
            }
        }
    }
}
