//! Tells a wait from a loop that gives up late.
//!
//! When a thread begins to spin after a history that is new, that schedule becomes a *probe*: the
//! thread runs on alone for a long stretch. If it only repeats itself, its loop is taken for a
//! wait, whose idle rounds are assumed to be equivalent. If it leaves the loop, the probe goes on
//! into what follows, and the search has a gap. Either way the search then takes the same path
//! again, without the probe.

use rustc_hash::FxHashSet;

use crate::scheduler::search::spin::WaitKey;
use crate::scheduler::search::{ThreadIndex, ThreadSet};

/// The turns of a probe: for a place and value that no probe has had, and for any other history.
const LONG: usize = 1 << 17;
const SHORT: usize = 1 << 12;

/// The most probes that a search makes: long ones, and in all.
const MOST_LONG: usize = 8;
const MOST: usize = 256;

pub(super) struct Probes {
    /// No probe has more turns. With none, no probes are made.
    longest: usize,
    histories: FxHashSet<(ThreadIndex, u64)>,
    places: FxHashSet<(u64, u32, u64)>,
    /// The thread that is being probed, and the turns that it has left.
    current: Option<(ThreadIndex, usize)>,
    /// Whether a loop has been set aside that is not known to be a wait.
    pub(super) has_unconfirmed_wait: bool,
}

impl Probes {
    pub(super) fn new(longest: usize) -> Self {
        let (histories, places) = Default::default();
        Self { longest, histories, places, current: None, has_unconfirmed_wait: false }
    }

    /// Call when a thread begins to spin. Returns whether a probe starts.
    pub(super) fn start(&mut self, wait: WaitKey) -> bool {
        if self.histories.contains(&wait.history) {
            return false;
        }
        if self.longest == 0 || self.histories.len() == MOST {
            self.has_unconfirmed_wait = true;
            return false;
        }
        self.histories.insert(wait.history);
        let is_long = self.places.len() < MOST_LONG && self.places.insert(wait.place);
        self.current = Some((wait.history.0, self.longest.min(if is_long { LONG } else { SHORT })));
        true
    }

    /// The thread that gets this turn, while a probe lasts.
    pub(super) fn next(
        &mut self,
        enabled: &ThreadSet,
        spinning: &ThreadSet,
    ) -> Option<ThreadIndex> {
        let (thread, turns) = self.current.take()?;
        if enabled.contains(thread) && spinning.contains(thread) {
            self.current = turns.checked_sub(1).map(|turns| (thread, turns));
        } else {
            self.has_unconfirmed_wait = true;
        }
        self.current.map(|_| thread)
    }

    pub(super) fn performed(&mut self, is_repeat: bool) {
        self.has_unconfirmed_wait |= self.current.is_some() && !is_repeat;
    }

    /// Call after each schedule. One that ends during its probe has left the loop.
    pub(super) fn reset(&mut self) {
        self.has_unconfirmed_wait |= self.current.take().is_some();
    }
}
