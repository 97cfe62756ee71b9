//! Huge arrays that cost only the pages that are touched.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

use super::{real, refuse};

/// # Safety
/// All zeros must be a value of the type.
pub(crate) unsafe trait Zeroable: Sync + 'static {}

// SAFETY: zero is an integer.
unsafe impl Zeroable for AtomicU32 {}
// SAFETY: zero is an integer.
unsafe impl Zeroable for AtomicU64 {}
// SAFETY: an array has nothing but its elements.
unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] {}

/// `len` zeroed elements, which are never given back.
pub(crate) fn reserve<T: Zeroable>(len: usize) -> &'static [T] {
    map(len, libc::MAP_PRIVATE)
}

/// The same, where a forked child's writes are its parent's too.
pub(crate) fn reserve_shared<T: Zeroable>(len: usize) -> &'static [T] {
    map(len, libc::MAP_SHARED)
}

fn map<T: Zeroable>(len: usize, sharing: libc::c_int) -> &'static [T] {
    /// Far from the program's own mappings, which then lie where they would without these.
    static NEXT: AtomicUsize = AtomicUsize::new(1 << 44);
    let bytes = len * size_of::<T>();
    let hint = NEXT.fetch_add(bytes.next_multiple_of(2 << 20), Relaxed);
    let flags = sharing | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let request =
        [hint, bytes, (libc::PROT_READ | libc::PROT_WRITE) as usize, flags as usize, !0, 0];
    // SAFETY: a new anonymous mapping changes no memory that is in use.
    let Ok(start) = (unsafe { real::system_call(libc::SYS_mmap, request) }) else {
        refuse(
            "the system gave it no address space for its shadow memory. It reserves about 1 TiB, \
             and 512 MiB for each thread, but touches little of that: lift `ulimit -v`, and see that vm.overcommit_memory is not 2",
        );
    };
    // SAFETY: the mapping is zeroed, aligned to a page, and never unmapped.
    let all = unsafe { std::slice::from_raw_parts(ptr::with_exposed_provenance(start), len) };
    advise(all, libc::MADV_DONTDUMP);
    advise(all, libc::MADV_NOHUGEPAGE);
    all
}

/// Gives the kernel advice about whole pages of reserved memory.
pub(super) fn advise<T: Zeroable>(pages: &[T], advice: libc::c_int) {
    let request = [pages.as_ptr().addr(), size_of_val(pages), advice as usize, 0, 0, 0];
    // SAFETY: advice at most zeroes the memory, which holds only atomics.
    _ = unsafe { real::system_call(libc::SYS_madvise, request) };
}

/// A static array of `LEN` elements, which is reserved when it is first used.
#[repr(transparent)]
pub(crate) struct Region<T, const LEN: usize>(AtomicPtr<T>);

impl<T: Zeroable, const LEN: usize> Region<T, LEN> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline(always)]
    pub(crate) fn all(&self) -> &'static [T; LEN] {
        self.if_reserved().unwrap_or_else(|| self.reserve())
    }

    #[inline(always)]
    pub(crate) fn if_reserved(&self) -> Option<&'static [T; LEN]> {
        // SAFETY: the pointer is null, or came from `reserve(LEN)`.
        unsafe { self.0.load(Acquire).cast::<[T; LEN]>().as_ref() }
    }

    #[cold]
    fn reserve(&self) -> &'static [T; LEN] {
        // If another thread wins, this reservation is never touched.
        let fresh = reserve::<T>(LEN).as_ptr().cast_mut();
        _ = self.0.compare_exchange(ptr::null_mut(), fresh, AcqRel, Acquire);
        self.all()
    }
}
