//! What a schedule has allocated and must free. All of its threads share one OS thread.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::Location;

pub(crate) struct Allocation {
    pub(crate) what: &'static str,
    pub(crate) made_at: &'static Location<'static>,
    /// For an `Arc`, the address of what counts its references.
    pub(crate) counter: *const (),
}

#[derive(Default)]
struct Allocations {
    live: BTreeMap<usize, Allocation>,
    /// Memory that is only freed when the schedule ends, so that a use after free gets reported
    /// and does not crash.
    quarantine: Vec<Box<dyn Any>>,
}

thread_local!(static ALLOCATIONS: RefCell<Allocations> = RefCell::default());

#[track_caller]
pub(crate) fn add(address: usize, what: &'static str, counter: *const ()) {
    let allocation = Allocation { what, made_at: Location::caller(), counter };
    if workmem::__private::is_exploring() {
        ALLOCATIONS.with_borrow_mut(|allocations| allocations.live.insert(address, allocation));
    }
}

pub(crate) fn remove(address: usize) -> Option<Allocation> {
    ALLOCATIONS
        .try_with(|allocations| allocations.borrow_mut().live.remove(&address))
        .ok()
        .flatten()
}

pub(crate) fn counter_of(address: usize) -> Option<*const ()> {
    ALLOCATIONS.with_borrow(|allocations| {
        allocations.live.get(&address).map(|allocation| allocation.counter)
    })
}

pub(crate) fn quarantine(memory: Box<dyn Any>) {
    ALLOCATIONS.with_borrow_mut(|allocations| allocations.quarantine.push(memory));
}

/// Describes a leak, if the schedule has one.
pub(crate) fn end_schedule() -> Option<String> {
    let live = ALLOCATIONS.take().live;
    let first = live.values().min_by_key(|leak| leak.made_at)?;
    Some(format!("{} leaked: it was made at {}", first.what, first.made_at))
}
