//! Memory in which a schedule's process leaves what its parent needs to know.
//!
//! The child writes, and the parent reads only once the child has ended or stopped.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use workmem::__instrumented::Call;

use crate::os::{Zeroable, reserve_shared};

/// A schedule is no longer steered once it has made nearly this many calls.
const CALLS: usize = 1 << 24;
const ADDRESSES: usize = 1 << 12;

/// The one that this process writes to, if it runs a schedule for a parent.
static OWN: OnceLock<&'static Mailbox> = OnceLock::new();

#[repr(C)]
pub(super) struct Mailbox {
    pub(super) facts: Facts,
    calls_len: AtomicUsize,
    addresses_len: AtomicUsize,
    /// Those that the child had to look up in the debug information.
    addresses: [AtomicUsize; ADDRESSES],
    calls: [UnsafeCell<MaybeUninit<Call>>; CALLS],
}

#[derive(Default)]
pub(super) struct Facts {
    /// What tells the finding from others, once the child has stopped with one. Otherwise zero.
    pub(super) finding: AtomicU64,
    /// The same, by source lines instead of addresses.
    pub(super) finding_by_lines: AtomicU64,
    pub(super) length: AtomicUsize,
    pub(super) had_threads: AtomicBool,
    /// Whether it was too long to be steered to its end.
    pub(super) was_long: AtomicBool,
    /// Whether it had choices that an exhaustive search does not see.
    pub(super) had_gaps: AtomicBool,
    /// Whether its course depended on something outside the process.
    pub(super) was_unrepeatable: AtomicBool,
    /// Whether it used descriptors, and so perhaps files or ports that only one can use at a time.
    pub(super) used_descriptors: AtomicBool,
}

// SAFETY: only the thread that has the baton writes a call, and before it is counted.
unsafe impl Sync for Mailbox {}
// SAFETY: it holds only integers, flags and memory that may be uninitialized.
unsafe impl Zeroable for Mailbox {}

impl Mailbox {
    pub(super) fn new() -> &'static Self {
        &reserve_shared(1)[0]
    }

    /// Call in the parent, while no child uses it.
    pub(super) fn clear(&self) {
        let Facts {
            finding,
            finding_by_lines,
            length,
            had_threads,
            was_long,
            had_gaps,
            was_unrepeatable,
            used_descriptors,
        } = &self.facts;
        [finding, finding_by_lines].iter().for_each(|it| it.store(0, Relaxed));
        [length, &self.calls_len, &self.addresses_len].iter().for_each(|it| it.store(0, Relaxed));
        [had_threads, was_long, had_gaps, was_unrepeatable, used_descriptors]
            .iter()
            .for_each(|it| it.store(false, Relaxed));
    }

    /// Call in the child.
    pub(super) fn adopt(&'static self) {
        _ = OWN.set(self);
    }

    pub(super) fn calls(&self) -> &[Call] {
        // SAFETY: so many have been written, by a copy of this program, and they hold no pointer.
        unsafe {
            std::slice::from_raw_parts(self.calls.as_ptr().cast(), self.calls_len.load(Acquire))
        }
    }

    pub(super) fn addresses(&self) -> Vec<usize> {
        self.addresses[..self.addresses_len.load(Acquire)]
            .iter()
            .map(|it| it.load(Relaxed))
            .collect()
    }
}

/// Sets one of the facts, if this process has a parent to tell.
pub(super) fn tell(set: impl FnOnce(&Facts)) {
    OWN.get().inspect(|mailbox| set(&mailbox.facts));
}

pub(super) fn has_parent() -> bool {
    OWN.get().is_some()
}

/// Whether the calls of another step may not fit.
pub(super) fn is_nearly_full() -> bool {
    OWN.get().is_some_and(|mailbox| mailbox.calls_len.load(Relaxed) > CALLS - CALLS / 8)
}

pub(super) fn record(call: Call) {
    let Some(mailbox) = OWN.get() else { return };
    let len = mailbox.calls_len.load(Relaxed);
    // SAFETY: only the thread that has the baton gets here, and the parent waits.
    unsafe { (*mailbox.calls[len].get()).write(call) };
    mailbox.calls_len.store(len + 1, Release);
}

pub(super) fn note_looked_up(addresses: &[usize]) {
    let Some(mailbox) = OWN.get() else { return };
    let len = mailbox.addresses_len.load(Relaxed);
    let written =
        mailbox.addresses[len..].iter().zip(addresses).map(|(slot, it)| slot.store(*it, Relaxed));
    mailbox.addresses_len.store(len + written.count(), Release);
}
