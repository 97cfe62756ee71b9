//! Lets a thread change the shadow of pages that only it uses, without atomic instructions.
//!
//! This is biased locking with bulk revocation (Russell and Detlefs, 2006), where `membarrier`
//! stands in for the paper's safepoints.
//!
//! # States
//!
//! A page's [`Bias`] is *shared*, and then each cell is locked for each change. Or it names an
//! [`Owner`] and one of its *generations*. Only a thread that holds the page's chunk lock changes it.
//!
//! # Invariants
//!
//! - Cells are changed only inside a [`Section`], which never waits for anything but a cell's lock.
//! - A thread changes a cell without its lock only if, in that section, it has seen that the page's
//!   bias names its current generation.
//! - So a page can be taken from its owner once the generation has been ended, every thread has
//!   passed a barrier, and the owner has been seen outside a section. One revocation serves all of
//!   that generation's pages.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, compiler_fence};

use workmem::__instrumented::Slot;

use crate::os::{Lock, Region, Zeroable, real, spin_until};

const INDEX_SHIFT: u32 = 8;
const GENERATION_SHIFT: u32 = INDEX_SHIFT + Slot::COUNT.ilog2();
const NEXT_GENERATION: u64 = 1 << GENERATION_SHIFT;
/// A page is shared once it has been taken from a living thread more often than this.
const MOST_TAKINGS: u64 = 2;

static OWNERS: Region<Owner, { Slot::COUNT as usize }> = Region::new();
static OWNERS_USED: AtomicUsize = AtomicUsize::new(0);
static SPARE: Lock<Vec<&'static Owner>> = Lock::new(Vec::new());
/// Whether threads run one at a time, so that they can all be one owner.
static IS_SERIAL: AtomicBool = AtomicBool::new(false);

/// A generation, an owner's index, and in the last byte one more than the times the page was taken.
/// That byte tells a bias from the entries that can stand in its place, which have none or all bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Bias(pub(super) u64);

impl Bias {
    pub(super) const SHARED: Self = Self(0x80);
    const TAKINGS: u64 = 3;

    fn token(self) -> u64 {
        self.0 & !Self::TAKINGS
    }

    fn owner(self) -> &'static Owner {
        &OWNERS.all()[(self.0 >> INDEX_SHIFT) as usize % Slot::COUNT as usize]
    }
}

/// What other threads need of one that changes shadow memory. Later threads reuse it.
#[repr(align(64))]
pub(super) struct Owner {
    /// The current generation and the index, placed as in a bias.
    token: AtomicU64,
    /// The first token of the thread that has this now.
    first_token: AtomicU64,
    /// No section uses a token up to this one.
    revoked: AtomicU64,
    is_in_section: AtomicBool,
}

// SAFETY: it holds only integers and a flag.
unsafe impl Zeroable for Owner {}

/// A few changes to the cells of one page.
pub(super) struct Section(&'static Owner);

impl Drop for Section {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.is_in_section.store(false, Release);
    }
}

impl Owner {
    pub(super) fn take() -> &'static Self {
        if IS_SERIAL.load(Relaxed) {
            return &OWNERS.all()[0];
        }
        SPARE.lock().pop().unwrap_or_else(|| {
            let index = OWNERS_USED.fetch_add(1, Relaxed);
            let owner = &OWNERS.all()[index];
            owner.token.store(NEXT_GENERATION | (index as u64) << INDEX_SHIFT, Relaxed);
            owner
        })
    }

    /// Frees this for another thread, and its pages for anyone.
    pub(super) fn give_back(&'static self) {
        if !IS_SERIAL.load(Relaxed) {
            let last = self.token.fetch_add(NEXT_GENERATION, SeqCst);
            self.first_token.store(last + NEXT_GENERATION, Relaxed);
            self.revoked.fetch_max(last, Release);
            SPARE.lock().push(self);
        }
    }

    #[inline(always)]
    pub(super) fn open_section(&'static self) -> Section {
        debug_assert!(!self.is_in_section.load(Relaxed), "sections do not nest");
        self.is_in_section.store(true, Relaxed);
        // The revoking thread's `membarrier` does the rest.
        compiler_fence(SeqCst);
        Section(self)
    }

    #[inline(always)]
    pub(super) fn has(&self, bias: Bias) -> bool {
        bias.token() == self.token.load(Relaxed)
    }

    /// The bias of a page that nobody had.
    pub(super) fn first_bias(&self) -> Bias {
        Bias(self.token.load(Relaxed) + 1)
    }

    /// Ends `old`, and gives the bias under which this owner can use its page.
    pub(super) fn take_over(&self, old: Bias) -> Bias {
        if old == Bias::SHARED {
            return old;
        }
        let (previous, mut count) = (old.owner(), old.0 & Bias::TAKINGS);
        if !std::ptr::eq(previous, self) {
            previous.revoke(old.token());
            count += u64::from(old.token() >= previous.first_token.load(Relaxed));
        }
        if count > MOST_TAKINGS + 1 { Bias::SHARED } else { Bias(self.token.load(Relaxed) + count) }
    }

    fn revoke(&self, token: u64) {
        if self.revoked.load(Acquire) < token {
            self.token.fetch_max(token + NEXT_GENERATION, SeqCst);
            real::barrier_on_all_threads();
            self.wait_for_section();
            self.revoked.fetch_max(token, Release);
        }
    }

    fn wait_for_section(&self) {
        spin_until(|| !self.is_in_section.load(Acquire));
    }
}

/// Returns once every section that was open has ended.
pub(super) fn wait_for_sections() {
    if !IS_SERIAL.load(Relaxed) {
        real::barrier_on_all_threads();
        OWNERS.all()[..OWNERS_USED.load(SeqCst)].iter().for_each(Owner::wait_for_section);
    }
}

/// Promises that from now on only one thread runs at a time. Only the first may have run so far.
pub(crate) fn make_serial() {
    IS_SERIAL.store(true, Relaxed);
}
