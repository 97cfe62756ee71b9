//! What a step touches, and when the order of two steps matters.

use smallvec::SmallVec;

use crate::scheduler::Effect;

/// Counts a schedule's objects in the order met. Unlike an id, it is the same in every schedule
/// that begins the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ObjectIndex(pub(super) u32);

impl ObjectIndex {
    /// The one order of all `SeqCst` operations.
    pub(super) const SEQ_CST: Self = Self(0);
    /// The order of write-backs and imports, which limits how stale `Cache::Random` may read.
    pub(super) const MAIN_MEMORY: Self = Self(1);
    /// The first of the program's own.
    pub(super) const FIRST: Self = Self(2);
}

/// A footprint with more counts as touching everything, which keeps comparisons short.
const MOST_TOUCHES: usize = 64;

#[derive(Clone, Default)]
pub(super) struct Footprint {
    pub(super) touches: SmallVec<[(ObjectIndex, Effect); 2]>,
    pub(super) touches_everything: bool,
}

/// Whether two steps on one object may give different results in the other order.
pub(super) fn conflict(a: Effect, b: Effect) -> bool {
    use Effect::{Await, Count, Read};
    !matches!((a, b), (Read | Await, Read | Await) | (Count, Count))
}

/// Whether a step conflicts with every other on its object.
pub(super) fn is_exclusive(effect: Effect) -> bool {
    conflict(effect, effect)
}

impl Footprint {
    pub(super) fn is_one_read(&self) -> bool {
        !self.touches_everything && matches!(self.touches[..], [(_, Effect::Read)])
    }

    pub(super) fn include(&mut self, other: &Self) {
        self.touches_everything |= other.touches_everything;
        for touch in &other.touches {
            if !self.touches.contains(touch) {
                self.touches.push(*touch);
            }
        }
        if self.touches.len() > MOST_TOUCHES {
            *self = Self { touches: SmallVec::new(), touches_everything: true };
        }
    }

    /// Whether this conflicts with a footprint from another schedule, which numbered the objects
    /// from `first_unstable` on in its own way.
    pub(super) fn conflicts_with(&self, other: &Self, first_unstable: ObjectIndex) -> bool {
        let clashes = |&(mine, effect): &(ObjectIndex, Effect)| {
            other.touches.iter().any(|&(theirs, other_effect)| {
                mine.min(first_unstable) == theirs.min(first_unstable)
                    && conflict(effect, other_effect)
            })
        };
        self.touches_everything || other.touches_everything || self.touches.iter().any(clashes)
    }
}
