//! Lets every thread run in the end, so that a correct program never reaches the step limit.
//!
//! The search passes over threads that sleep or spin for as long as others have work, which may be
//! for ever. So from some turn on, a thread that has been passed over for long is run regardless.

use crate::scheduler::search::{ThreadIndex, Turn};

/// No schedule is searched beyond this many turns, whatever its step limit.
const MOST_TURNS: usize = 100_000;
const LONGEST_SLICE: usize = 1000;

pub(super) struct Fairness {
    horizon: usize,
    slice: usize,
    now: usize,
    /// By thread: its last turn beyond the horizon, or zero.
    last_turns: Vec<usize>,
    /// The thread that was last overdue, and when its slice ends.
    favoured: Option<(ThreadIndex, usize)>,
}

impl Fairness {
    pub(super) fn new(step_limit: usize) -> Self {
        let (horizon, slice) = (MOST_TURNS.min(step_limit / 2), LONGEST_SLICE.min(step_limit / 8));
        Self { horizon, slice, now: 0, last_turns: Vec::new(), favoured: None }
    }

    pub(super) fn reset(&mut self) {
        self.last_turns.clear();
        (self.now, self.favoured) = (0, None);
    }

    /// Counts a turn, and returns whether fairness now comes before the search.
    pub(super) fn takes_over(&mut self) -> bool {
        self.now += 1;
        self.now > self.horizon
    }

    /// Gives `wanted`, unless another thread is overdue.
    pub(super) fn pick(&mut self, turn: &Turn<'_>, wanted: ThreadIndex) -> ThreadIndex {
        let last_turn = |thread: &ThreadIndex| self.last_turns.get(thread.0).copied().unwrap_or(0);
        let is_overdue = |thread: &ThreadIndex| self.now - last_turn(thread) > self.slice;
        let has_slice = |&(thread, end): &_| self.now < end && turn.enabled.contains(thread);
        let favoured = self.favoured.filter(has_slice).or_else(|| {
            let longest_passed_over = turn.enabled.iter().min_by_key(last_turn);
            longest_passed_over.filter(is_overdue).map(|thread| (thread, self.now + self.slice))
        });
        self.favoured = favoured;
        let next = favoured.map_or(wanted, |(thread, _)| thread);
        self.last_turns.resize(self.last_turns.len().max(next.0 + 1), 0);
        self.last_turns[next.0] = self.now;
        next
    }
}
