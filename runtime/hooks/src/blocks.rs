//! The heap blocks and mappings of the program, so that a report can name the one that raced.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem::__instrumented::Epoch;

use crate::os::Lock;
use crate::stacks::StackId;

/// Freed blocks are kept until a shard has this many more of them than of live ones.
const SPARE_FREED: usize = 64;

static SHARDS: [Lock<Shard>; 64] =
    [const { Lock::new(Shard { blocks: FxHashMap::with_hasher(FxBuildHasher), freed: 0 }) }; _];
/// Counts roughly, since it only tells which of two freed blocks was somewhere last.
static FREES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub(crate) start: usize,
    pub(crate) size: usize,
    pub(crate) is_mapping: bool,
    pub(crate) made_at: StackId,
    pub(crate) made_in: Epoch,
    /// Its place among the blocks that have been freed, if it is one.
    pub(crate) freed: Option<u64>,
}

#[repr(align(64))]
struct Shard {
    blocks: FxHashMap<usize, Block>,
    freed: usize,
}

/// Allocators give each thread its own pages, so threads seldom meet in a shard.
fn shard(start: usize) -> &'static Lock<Shard> {
    &SHARDS[((start >> 16) ^ (start >> 26)) % SHARDS.len()]
}

pub(crate) fn add(block: Block) {
    let mut shard = shard(block.start).lock();
    let old = shard.blocks.insert(block.start, block);
    shard.freed -= usize::from(old.is_some_and(|old| old.freed.is_some()));
}

/// Marks the block at `start` as freed, and returns it as it was.
pub(crate) fn free(start: usize) -> Option<Block> {
    let shard = &mut *shard(start).lock();
    if 2 * shard.freed > shard.blocks.len() + SPARE_FREED {
        shard.blocks.retain(|_, block| block.freed.is_none());
        shard.freed = 0;
    }
    let block = shard.blocks.get_mut(&start).filter(|block| block.freed.is_none())?;
    let (live, frees) = (*block, FREES.load(Relaxed));
    FREES.store(frees + 1, Relaxed);
    block.freed = Some(frees);
    shard.freed += 1;
    Some(live)
}

/// The smallest live block that has `address`, or else the one that had it last. An allocator's own
/// mapping is not the program's, and is not listed.
pub(crate) fn around(address: usize) -> Option<Block> {
    let rank = |block: &Block| (block.freed.unwrap_or(u64::MAX), !block.size);
    let best_of = |shard: &Lock<Shard>| {
        let shard = shard.lock();
        let around = shard.blocks.values().filter(|it| address.wrapping_sub(it.start) < it.size);
        around.copied().max_by_key(rank)
    };
    SHARDS.iter().filter_map(best_of).max_by_key(rank)
}
