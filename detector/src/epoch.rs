//! Slots, times, and the two packed in one word.

use std::fmt;

const TIME_BITS: u32 = 44;

/// A thread's position in every vector clock. Threads that never overlap may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u32);

impl Slot {
    /// How many slots there are, and so how many threads can be alive at once.
    pub const COUNT: u32 = 1 << (u64::BITS - TIME_BITS);

    /// The slot with this number.
    ///
    /// # Panics
    /// If the number is [`Slot::COUNT`] or more.
    pub const fn new(number: u32) -> Self {
        assert!(number < Self::COUNT, "workmem: more than 2^20 threads are alive at once");
        Self(number)
    }

    /// The slot's number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// How many exports a slot's threads have made, plus one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// Before anything happened.
    pub const ZERO: Self = Self(0);
    /// The last time that an [`Epoch`] can hold.
    pub const MAX: Self = Self((1 << TIME_BITS) - 1);

    /// The time after this many ticks.
    ///
    /// # Panics
    /// If that is later than [`Time::MAX`].
    #[inline]
    pub const fn new(ticks: u64) -> Self {
        assert!(ticks <= Self::MAX.0, "workmem: a thread's clock overflowed after 2^44 exports");
        Self(ticks)
    }

    /// The number of ticks.
    pub const fn get(self) -> u64 {
        self.0
    }
}

/// One thread's stretch between two exports: FastTrack's `time@slot`.
///
/// Epochs sort by slot, then by time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Epoch(u64);

impl Epoch {
    /// The epoch of `slot` at `time`.
    #[inline]
    pub const fn new(slot: Slot, time: Time) -> Self {
        Self((slot.0 as u64) << TIME_BITS | time.0)
    }

    /// Whose epoch this is.
    #[inline]
    pub const fn slot(self) -> Slot {
        Slot((self.0 >> TIME_BITS) as u32)
    }

    /// When it is.
    #[inline]
    pub const fn time(self) -> Time {
        Time(self.0 & Time::MAX.0)
    }

    /// The epoch as a number, for keeping in an atomic.
    #[inline]
    #[doc(hidden)]
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// Undoes [`Self::to_bits`].
    #[inline]
    #[doc(hidden)]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The same slot's next epoch.
    ///
    /// # Panics
    /// If this one is at [`Time::MAX`].
    #[inline]
    pub const fn next(self) -> Self {
        Self::new(self.slot(), Time::new(self.time().0 + 1))
    }
}

/// Raises each of `mine` to the one beside it in `theirs`, if each such pair has one slot. Returns
/// whether that is so. It has no branch for each pair, so that the compiler can use vectors.
pub(crate) fn raise_pairwise(mine: &mut [Epoch], theirs: &[Epoch]) -> bool {
    let differing_bits = mine.iter().zip(theirs).fold(0, |bits, (a, b)| bits | (a.0 ^ b.0));
    let same_slots = differing_bits <= Time::MAX.0;
    if same_slots {
        for (mine, theirs) in mine.iter_mut().zip(theirs) {
            let lead = theirs.0.wrapping_sub(mine.0);
            // Not the sign bit, or this would become a `max`, which SSE2 lacks.
            let is_ahead = (lead >> TIME_BITS & 1).wrapping_sub(1);
            mine.0 += lead & is_ahead;
        }
    }
    same_slots
}

impl fmt::Debug for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.time().0, self.slot().0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_holds_the_largest_slot_and_time() {
        let slot = Slot::new(Slot::COUNT - 1);
        let epoch = Epoch::new(slot, Time::MAX);
        assert_eq!((epoch.slot(), epoch.time()), (slot, Time::MAX));
    }

    #[test]
    #[should_panic(expected = "clock overflowed")]
    fn time_does_not_spill_into_the_slot() {
        Epoch::new(Slot::new(0), Time::MAX).next();
    }

    #[test]
    #[should_panic(expected = "threads are alive at once")]
    fn slots_do_not_wrap() {
        Slot::new(Slot::COUNT);
    }
}
