//! An access, and its place among its thread's operations.

use crate::epoch::Epoch;
use crate::site::Site;

/// Whether an access reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AccessKind {
    /// It only looks.
    Read,
    /// It changes the value.
    Write,
}

impl AccessKind {
    /// Whether two unordered accesses of these kinds are a race.
    #[inline]
    pub fn conflicts_with(self, other: Self) -> bool {
        self == Self::Write || other == Self::Write
    }
}

/// An access, as a history remembers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Touch {
    /// Who made it, and when.
    pub epoch: Epoch,
    /// Where it falls among the thread's operations.
    pub step: Step,
    /// What it did.
    pub kind: AccessKind,
    /// Where.
    pub site: Site,
}

/// Counts a thread's synchronizing operations.
///
/// Only an export moves a thread's [`Time`](crate::Time). This places an access among the imports and relaxed
/// operations of the same time, so that a report can tell which locks were held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Step(u32);

impl Step {
    /// The step after this one. The count wraps around.
    #[inline]
    #[must_use]
    pub const fn next(self) -> Self {
        self.after(1)
    }

    #[inline]
    pub(crate) const fn after(self, steps: u32) -> Self {
        Self(self.0.wrapping_add(steps))
    }

    /// The step as a number, for keeping in an atomic.
    #[inline]
    pub const fn to_bits(self) -> u32 {
        self.0
    }

    /// Undoes [`Self::to_bits`].
    #[inline]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// Whether this step comes before `other`, which is less than 2^31 steps away.
    pub const fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}
