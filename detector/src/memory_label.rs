//! How reports name the plain memory of instrumented code.

use crate::site::SourcePosition;

/// A byte of memory, by what it is part of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemoryLabel {
    /// Its address.
    pub address: usize,
    /// What it is part of.
    pub region: Region,
}

/// What an address is part of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Region {
    /// A `static`.
    Static {
        /// Its path.
        name: String,
        /// Where it lies.
        extent: Extent,
    },
    /// A block from an allocator.
    Heap {
        /// Where it lies.
        extent: Extent,
        /// Where it was allocated.
        allocated_at: SourcePosition,
        /// The name of the thread that allocated it.
        thread: Option<String>,
        /// Whether it has been given back.
        is_freed: bool,
    },
    /// Pages from `mmap`.
    Mapping {
        /// Where they lie.
        extent: Extent,
        /// Where they were mapped.
        mapped_at: SourcePosition,
    },
    /// The stack of the thread with this name.
    Stack(String),
    /// The thread-local variables of the thread with this name.
    ThreadLocal(String),
    /// Nothing that has a name.
    Unknown,
}

/// A range of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// The first.
    pub start: usize,
    /// How many there are.
    pub size: usize,
}

impl MemoryLabel {
    /// The static, block or mapping that it lies in.
    pub fn extent(&self) -> Option<Extent> {
        match self.region {
            Region::Static { extent, .. }
            | Region::Heap { extent, .. }
            | Region::Mapping { extent, .. } => Some(extent),
            Region::Stack(_) | Region::ThreadLocal(_) | Region::Unknown => None,
        }
    }

    /// How far into that it lies.
    pub(crate) fn offset(&self) -> Option<usize> {
        self.address.checked_sub(self.extent()?.start)
    }

    /// Where its block or mapping was made.
    pub(crate) fn made_at(&self) -> Option<SourcePosition> {
        match self.region {
            Region::Heap { allocated_at: at, .. } | Region::Mapping { mapped_at: at, .. } => {
                Some(at)
            }
            _ => None,
        }
    }

    /// The name that stored reports have and suppressions match. It holds no address, so it is the
    /// same in every run.
    pub(crate) fn name(&self) -> String {
        match &self.region {
            Region::Static { name, .. } => name.clone(),
            Region::Heap { extent, allocated_at, .. } => {
                format!("heap block of {} bytes allocated at {allocated_at}", extent.size)
            }
            Region::Mapping { extent, mapped_at } => {
                format!("mapping of {} bytes made at {mapped_at}", extent.size)
            }
            Region::Stack(thread) => format!("stack of {thread}"),
            Region::ThreadLocal(thread) => format!("thread-local variable of {thread}"),
            Region::Unknown => "unnamed memory".to_owned(),
        }
    }
}
