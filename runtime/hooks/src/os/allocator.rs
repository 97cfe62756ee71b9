//! The hooks' own heap.
//!
//! A hook can run inside the program's allocator, or in a signal handler that interrupted it, so it
//! must not call that. The program's addresses are also left as they would be without workmem.

use std::alloc::{GlobalAlloc, Layout};
use std::marker::PhantomData;

use super::{Block, Pool, SizeClass};

const PAGE_BYTES: usize = 4096;

static HEAP: Pool = Pool::new();

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

const fn class_of(layout: Layout) -> SizeClass {
    SizeClass::of_words(layout.pad_to_align().size().div_ceil(size_of::<u64>()))
}

// SAFETY: the pool hands each block out once, and aligns it to its size, up to a page.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match layout.align() <= PAGE_BYTES {
            true => HEAP.pointer_to(HEAP.take(class_of(layout))),
            false => std::ptr::null_mut(),
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.give_back(HEAP.block_at(pointer.addr()), class_of(layout));
    }
}

/// Turns a `Box<T>` into [`Block::BITS`] bits and back.
pub(crate) struct CompactBox<T>(PhantomData<T>);

impl<T> CompactBox<T> {
    pub(crate) fn leak(value: T) -> Block {
        const { assert!(size_of::<T>() > 0) };
        HEAP.block_at(Box::into_raw(Box::new(value)).addr())
    }

    /// # Safety
    /// `block` came from [`Self::leak`], has not been freed, and is the caller's alone for `'a`.
    #[inline]
    pub(crate) unsafe fn borrow<'a>(block: Block) -> &'a mut T {
        // SAFETY: the caller's promise.
        unsafe { &mut *HEAP.pointer_to(block).cast() }
    }

    /// # Safety
    /// As for [`Self::borrow`], and `block` is not used again.
    pub(crate) unsafe fn free(block: Block) {
        // SAFETY: the caller's promise.
        drop(unsafe { Box::<T>::from_raw(HEAP.pointer_to(block).cast()) });
    }
}
