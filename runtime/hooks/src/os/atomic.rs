//! The program's own atomics, of whatever size.

use std::sync::atomic::Ordering::{self, Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

/// An atomic of 1, 2, 4 or 8 bytes, seen as 64 bits. Its operations are real atomic ones, since
/// code that is not checked may use it too.
#[derive(Clone, Copy)]
pub(crate) struct RawAtomic {
    pointer: *mut u8,
    pub(crate) len: usize,
}

macro_rules! by_size {
    ($raw:expr, |$atomic:ident| $body:expr) => {
        by_size!($raw, $atomic, $body, 1 => AtomicU8, 2 => AtomicU16, 4 => AtomicU32, _ => AtomicU64)
    };
    ($raw:expr, $atomic:ident, $body:expr, $($len:pat => $type:ty),*) => {
        match $raw.len {$(
            $len => {
                // SAFETY: the promise made to `new`.
                let $atomic = unsafe { <$type>::from_ptr($raw.pointer.cast()) };
                $body
            }
        )*}
    };
}

#[allow(clippy::useless_conversion, reason = "one size of the four has 64 bits already")]
impl RawAtomic {
    /// # Safety
    /// There is an atomic of `len` bytes at `pointer` whenever this is used.
    pub(crate) unsafe fn new(pointer: *mut u8, len: usize) -> Self {
        Self { pointer, len }
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.pointer.addr()
    }

    #[inline(always)]
    pub(crate) fn load(self) -> u64 {
        by_size!(self, |atomic| atomic.load(SeqCst).into())
    }

    #[inline(always)]
    pub(crate) fn store(self, bits: u64, order: Ordering) {
        by_size!(self, |atomic| atomic
            .store(bits as _, if order == SeqCst { SeqCst } else { Release }));
    }

    /// Gives the value found, as `Ok` if `change` gave another to write.
    #[inline(always)]
    pub(crate) fn update(self, change: impl Fn(u64) -> Option<u64>) -> Result<u64, u64> {
        by_size!(self, |atomic| {
            let result =
                atomic.try_update(SeqCst, Acquire, |old| change(old.into()).map(|new| new as _));
            result.map(Into::into).map_err(Into::into)
        })
    }
}
