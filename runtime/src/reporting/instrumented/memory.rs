//! What the hooks know of an address.

use workmem_detector::{AnySite, Extent, MemoryLabel, Region};

use super::statics;

/// What an address is part of. Threads are given by their names.
#[derive(Clone, Debug)]
pub enum Memory {
    /// A block from an allocator.
    Heap {
        /// Its first address.
        start: usize,
        /// Its length in bytes.
        size: usize,
        /// Where it was allocated.
        allocated_at: AnySite,
        /// The thread that allocated it.
        thread: Option<String>,
        /// Whether it has been given back.
        is_freed: bool,
    },
    /// Pages from `mmap`.
    Mapping {
        /// Their first address.
        start: usize,
        /// Their length in bytes.
        size: usize,
        /// Where they were mapped.
        mapped_at: AnySite,
    },
    /// A thread's stack.
    Stack {
        /// Its thread.
        thread: String,
    },
    /// A thread's thread-local variables.
    ThreadLocal {
        /// Their thread.
        thread: String,
    },
    /// A static, or something unknown.
    Other,
}

/// Names `address`, given a way to ask the hooks about it.
pub(super) fn label(address: usize, memory: &dyn Fn(usize) -> Memory) -> MemoryLabel {
    let region = match memory(address) {
        Memory::Heap { start, size, allocated_at, thread, is_freed } => {
            let (extent, allocated_at) = (Extent { start, size }, allocated_at.position());
            Region::Heap { extent, allocated_at, thread, is_freed }
        }
        Memory::Mapping { start, size, mapped_at } => {
            Region::Mapping { extent: Extent { start, size }, mapped_at: mapped_at.position() }
        }
        Memory::Stack { thread } => Region::Stack(thread),
        Memory::ThreadLocal { thread } => Region::ThreadLocal(thread),
        Memory::Other => statics::at(address).unwrap_or(Region::Unknown),
    };
    MemoryLabel { address, region }
}
