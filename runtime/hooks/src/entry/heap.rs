//! Memory that is handed out and taken back: by Rust's allocator, by `malloc`, and by `mmap`.
//!
//! A free writes the whole block, and a new block has no past. An allocator runs unchecked, so its
//! own locks order nothing.

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::blocks::{self, Block};
use crate::os::local::{self, Errno};
use crate::shadow::Kind;
use crate::threads::{Entered, enter};

const PAGE: usize = 4096;

/// Whether the program has a `malloc` of its own, which may hand a freed block to C code unseen.
static IS_MALLOC_REPLACED: AtomicBool = AtomicBool::new(false);

/// Call at the start. It learns whether a call of `malloc` goes through the stand-in's stub.
pub(super) fn check_malloc() {
    local::CALLER.set(0);
    // SAFETY: the block is freed once.
    unsafe { libc::free(black_box(libc::malloc(1))) };
    IS_MALLOC_REPLACED.store(local::CALLER.get() == 0, Relaxed);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    /// Rust's allocator, whose caller counts as having written the block.
    Rust,
    /// Its caller may pass the block on by means that are not seen, as C code does.
    Malloc,
    Mapping,
}

/// Calls `allocate` unchecked, and records the block that it gives.
#[inline(always)]
fn allocate(size: usize, source: Source, allocate: impl FnOnce() -> *mut c_void) -> *mut c_void {
    reallocate(0, None, size, source, allocate)
}

/// The same, where the block at `old` is freed unless that is zero. Its size is on record, if it
/// is not given.
#[inline(always)]
fn reallocate(
    old: usize,
    old_size: Option<usize>,
    size: usize,
    source: Source,
    allocate: impl FnOnce() -> *mut c_void,
) -> *mut c_void {
    let Some(mut thread) = enter() else { return allocate() };
    let freed = (old != 0).then(|| note_free(&mut thread, old, old_size)).flatten();
    let pointer = allocate();
    let errno = Errno::of_this_thread().get();
    if !pointer.is_null() && pointer != libc::MAP_FAILED {
        note_block(&mut thread, pointer.addr(), size, source);
    } else {
        thread.set_errno(errno);
        freed.filter(|_| size > 0).inspect(|kept| blocks::add(*kept));
    }
    pointer
}

fn note_block(thread: &mut Entered, start: usize, size: usize, source: Source) {
    let made_at = thread.stack_with(thread.caller.allocating());
    match source {
        Source::Rust => thread.memory.allocate(start, size, made_at),
        Source::Malloc | Source::Mapping => thread.memory.forget(start, size),
    }
    let (made_in, is_mapping) = (thread.memory.thread().mark(), source == Source::Mapping);
    blocks::add(Block { start, size, is_mapping, made_at, made_in, freed: None });
}

fn note_free(thread: &mut Entered, start: usize, size: Option<usize>) -> Option<Block> {
    thread.record.note_free(start);
    let block = blocks::free(start);
    if let Some(size) = size.or(block.map(|block| block.size)).filter(|size| *size > 0) {
        let stack = thread.stack_with(thread.caller.freeing());
        thread.memory.access(start, size, Kind::Write, stack);
        // Once the block is gone, its address may be another's.
        thread.report_races();
        if IS_MALLOC_REPLACED.load(Relaxed) {
            thread.memory.forget(start, size);
        }
    }
    block
}

#[inline(always)]
fn deallocate<R>(start: usize, size: Option<usize>, deallocate: impl FnOnce() -> R) -> R {
    let mut thread = enter();
    if let Some(thread) = thread.as_mut().filter(|_| start != 0) {
        note_free(thread, start, size);
    }
    deallocate()
}

hooks! {
    fn alloc(size: usize, align: usize, real: unsafe extern "C" fn(usize, usize) -> *mut c_void) -> *mut c_void {
        // SAFETY: the program made this very call.
        allocate(size, Source::Rust, || unsafe { real(size, align) })
    }

    fn dealloc(pointer: *mut c_void, size: usize, align: usize, real: unsafe extern "C" fn(*mut c_void, usize, usize)) {
        // SAFETY: the program made this very call.
        deallocate(pointer.addr(), Some(size), || unsafe { real(pointer, size, align) });
    }

    fn realloc(
        pointer: *mut c_void,
        size: usize,
        align: usize,
        new_size: usize,
        real: unsafe extern "C" fn(*mut c_void, usize, usize, usize) -> *mut c_void,
    ) -> *mut c_void {
        // SAFETY: the program made this very call.
        let real = || unsafe { real(pointer, size, align, new_size) };
        reallocate(pointer.addr(), Some(size), new_size, Source::Rust, real)
    }
}

/// Apart from the hooks, whose names some of these share.
mod libc_functions {
    use super::*;

    stand_ins! {
        fn malloc(size: usize) -> *mut c_void = |real| allocate(size, Source::Malloc, real);
        /// Before glibc 2.34, `dlsym` calls this, and makes do if it fails.
        fn calloc(count: usize, size: usize) -> *mut c_void = |real| match crate::os::real::is_looking_up() {
            true => std::ptr::null_mut(),
            false => allocate(count.saturating_mul(size), Source::Malloc, real),
        };
        fn aligned_alloc(align: usize, size: usize) -> *mut c_void = |real| allocate(size, Source::Malloc, real);
        fn memalign(align: usize, size: usize) -> *mut c_void = |real| allocate(size, Source::Malloc, real);
        fn valloc(size: usize) -> *mut c_void = |real| allocate(size, Source::Malloc, real);
        fn posix_memalign(result: *mut *mut c_void, align: usize, size: usize) -> c_int = |real| {
            let mut status = 0;
            allocate(size, Source::Malloc, || {
                status = real();
                // SAFETY: the call has just written it.
                if status == 0 { unsafe { *result } } else { std::ptr::null_mut() }
            });
            status
        };
        fn realloc(old: *mut c_void, size: usize) -> *mut c_void =
            |real| reallocate(old.addr(), None, size, Source::Malloc, real);
        fn free(pointer: *mut c_void) -> () = |real| deallocate(pointer.addr(), None, real);

        fn mmap(at: usize, len: usize, protection: c_int, flags: c_int, file: c_int, offset: i64) -> *mut c_void =
            |real| allocate(whole_pages(len), Source::Mapping, real);
        fn mmap64(at: usize, len: usize, protection: c_int, flags: c_int, file: c_int, offset: i64) -> *mut c_void =
            |real| allocate(whole_pages(len), Source::Mapping, real);
        fn mremap(old: usize, old_len: usize, len: usize, flags: c_int, new: usize) -> *mut c_void = |real| {
            // Other threads may go on using a mapping that cannot move.
            match flags & libc::MREMAP_MAYMOVE != 0 {
                true => reallocate(old, Some(whole_pages(old_len)), whole_pages(len), Source::Mapping, real),
                false => resize_in_place(old + whole_pages(old_len), old + whole_pages(len), real),
            }
        };
        fn munmap(start: usize, len: usize) -> c_int = |real| {
            if start.is_multiple_of(PAGE) {
                deallocate(start, Some(whole_pages(len)), || ());
            }
            real()
        };
    }

    fn whole_pages(len: usize) -> usize {
        len.checked_next_multiple_of(PAGE).unwrap_or(0)
    }

    fn resize_in_place(
        old_end: usize,
        new_end: usize,
        real: impl FnOnce() -> *mut c_void,
    ) -> *mut c_void {
        deallocate(new_end, Some(old_end.saturating_sub(new_end)), || ());
        let pointer = real();
        if let Some(mut thread) = enter().filter(|_| pointer != libc::MAP_FAILED) {
            thread.memory.forget(old_end, new_end.saturating_sub(old_end));
        }
        pointer
    }
}
