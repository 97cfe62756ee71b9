//! Fields that one thread at a time changes, and that others may look at meanwhile.
//!
//! They cost what plain fields do, and order nothing. All zeroes is a value of each.

#![allow(unsafe_code)]

use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64};

use workmem_detector::Site;

macro_rules! relaxed {
    ($($name:ident($atomic:ident): $value:ty;)*) => {$(
        #[derive(Default)]
        #[repr(transparent)]
        pub(super) struct $name($atomic);

        impl $name {
            #[allow(dead_code, reason = "not every width is needed in a constant")]
            pub(super) const fn new(value: $value) -> Self {
                Self($atomic::new(value))
            }

            #[inline(always)]
            pub(super) fn get(&self) -> $value {
                self.0.load(Relaxed)
            }

            #[inline(always)]
            pub(super) fn set(&self, value: $value) {
                self.0.store(value, Relaxed);
            }
        }
    )*};
}

relaxed! {
    RelaxedBool(AtomicBool): bool;
    RelaxedU8(AtomicU8): u8;
    RelaxedU32(AtomicU32): u32;
    RelaxedU64(AtomicU64): u64;
}

/// As a set of 64 bits.
impl RelaxedU64 {
    /// Only the low six bits of `position` count.
    #[inline(always)]
    pub(super) fn has(&self, position: usize) -> bool {
        self.get() >> (position % 64) & 1 != 0
    }

    #[inline(always)]
    pub(super) fn insert(&self, bits: u64) {
        self.set(self.get() | bits);
    }

    #[inline(always)]
    pub(super) fn remove(&self, bits: u64) {
        self.set(self.get() & !bits);
    }
}

/// An `Option<Site>`.
#[derive(Default)]
pub(super) struct RelaxedSite(AtomicPtr<Location<'static>>);

impl RelaxedSite {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<Site> {
        // SAFETY: the pointer is null or a `Site`, which lasts for ever and never changes.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    #[inline(always)]
    pub(super) fn set(&self, site: Option<Site>) {
        self.0.store(site.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
    }
}
