//! What reports call threads, accesses, memory and synchronization objects.

use super::passage::{Passage, plural, quoted};
use crate::escape::Escaped;
use crate::evidence::{Operation, ThreadEvidence};
use crate::memory_label::{MemoryLabel, Region};
use crate::report::{Access, Race};

pub(crate) fn access_noun(access: &Access) -> &'static str {
    match (access.0.operation, access.0.is_atomic) {
        (Operation::Read, false) => "read",
        (Operation::Read, true) => "atomic read",
        (Operation::Write, false) => "write",
        (Operation::Write, true) => "atomic write",
        (Operation::Drop, _) => "drop",
        (Operation::Allocate, _) => "allocation",
        (Operation::Free, _) => "deallocation",
    }
}

/// What to call the two threads, who may have been given one name.
pub(crate) fn thread_names(race: &Race) -> [String; 2] {
    let [first, second] = race.accesses.each_ref().map(|access| match &access.0.thread {
        Some(thread) => quoted(&thread.name),
        None => access.thread().to_owned(),
    });
    if first == second {
        [format!("{first} (1)"), format!("{second} (2)")]
    } else {
        [first, second]
    }
}

pub(super) fn fork_note(name: &str, thread: &ThreadEvidence) -> Option<Passage> {
    // A test's thread has no line of the user's that started it.
    let site = thread.forked_at.filter(|site| !site.is_in_test_harness())?;
    let started = if site.is_instrumented() { "spawned" } else { "forked" };
    Some(Passage::note(format!("{name} was {started} at {}", Escaped(site))))
}

/// Follows "data race on": "a heap block of 8 bytes".
pub(super) fn memory(label: &MemoryLabel) -> String {
    match &label.region {
        Region::Static { name, .. } => quoted(name),
        Region::Heap { extent, is_freed, .. } => {
            let freed = if *is_freed { "freed " } else { "" };
            format!("a {freed}heap block of {}", plural(extent.size, "byte"))
        }
        Region::Mapping { extent, .. } => format!("a mapping of {}", plural(extent.size, "byte")),
        Region::Stack(thread) => format!("the stack of {}", quoted(thread)),
        Region::ThreadLocal(thread) => format!("a thread-local variable of {}", quoted(thread)),
        Region::Unknown => format!("the memory at {:#x}", label.address),
    }
}

/// Follows "the Mutex": "in the heap block allocated at src/main.rs:4:16".
pub(super) fn whereabouts(label: &MemoryLabel) -> String {
    match &label.region {
        Region::Static { name, .. } => format!("in {}", quoted(name)),
        Region::Heap { allocated_at, .. } => {
            format!("in the heap block allocated at {}", Escaped(allocated_at))
        }
        Region::Mapping { mapped_at, .. } => {
            format!("in the mapping made at {}", Escaped(mapped_at))
        }
        Region::Stack(_) => format!("on {}", memory(label)),
        Region::ThreadLocal(_) => format!("in {}", memory(label)),
        Region::Unknown => format!("at {:#x}", label.address),
    }
}
