//! What memory operations leave for their caller to do.

use smallvec::SmallVec;
use workmem_detector::{Site, StaleRead, Touch, VariableLabel, Version};

use super::value::Value;

/// A scalar, or an element of an array.
#[derive(Clone, Copy)]
pub(super) struct Name<'a> {
    pub(super) variable: &'a VariableLabel,
    pub(super) index: Option<usize>,
}

/// A race, as the memory sees it.
pub(crate) struct RawRace {
    pub(crate) variable: VariableLabel,
    pub(crate) index: Option<usize>,
    pub(crate) first: Touch,
    pub(crate) second: Touch,
    pub(crate) stale: Option<StaleRead>,
    /// Whether the second access is the variable's drop.
    pub(crate) is_drop: bool,
}

/// Where a value went, in the words of Java's memory model.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Movement {
    /// From the working copy to the program.
    Use,
    /// From the program to the working copy.
    Assign,
    /// From the master copy to the working copy.
    Load,
    /// From the working copy to the master copy.
    Store,
}

/// A movement of one value, for the trace.
pub(crate) struct Transfer {
    pub(crate) movement: Movement,
    pub(crate) variable: VariableLabel,
    pub(crate) index: Option<usize>,
    pub(crate) version: Version,
}

/// Things to report or log.
#[derive(Default)]
pub(crate) struct Notices {
    pub(crate) races: Vec<RawRace>,
    /// A loop that had to be given a newer value to end.
    pub(crate) endless_loop: Option<(VariableLabel, Site)>,
    pub(crate) transfers: Vec<Transfer>,
}

/// Values that have been replaced. Dropping this runs the user's destructors.
#[derive(Default)]
pub(crate) struct Garbage(Option<Box<SmallVec<[Value; 2]>>>);

/// Work that may run the user's code, and so must wait until no lock or borrow is held.
#[derive(Default)]
pub(crate) struct Outbox {
    pub(super) notices: Option<Box<Notices>>,
    pub(super) garbage: Garbage,
    pub(super) tracing: bool,
}

impl Outbox {
    /// Lists a race of `second` with each of `earlier`.
    #[cold]
    pub(super) fn races(
        &mut self,
        Name { variable: &variable, index }: Name<'_>,
        earlier: impl IntoIterator<Item = Touch>,
        second: Touch,
        stale: Option<StaleRead>,
    ) -> &mut [RawRace] {
        let races = &mut self.notices.get_or_insert_default().races;
        let race = |first| RawRace { variable, index, first, second, stale, is_drop: false };
        let start = races.len();
        races.extend(earlier.into_iter().map(race));
        &mut races[start..]
    }

    pub(super) fn note_endless_loop(&mut self, variable: VariableLabel, site: Site) {
        self.notices.get_or_insert_default().endless_loop = Some((variable, site));
    }

    /// Call it only if `tracing` is set.
    #[cold]
    pub(super) fn transfer(&mut self, movement: Movement, name: Name<'_>, version: Version) {
        let transfer = Transfer { movement, variable: *name.variable, index: name.index, version };
        self.notices.get_or_insert_default().transfers.push(transfer);
    }

    #[inline]
    pub(super) fn discard(&mut self, value: Value) {
        if value.kind().is_boxed() {
            self.discard_boxed(value);
        } else {
            std::mem::forget(value);
        }
    }

    #[inline(never)]
    fn discard_boxed(&mut self, value: Value) {
        self.garbage.0.get_or_insert_default().push(value);
    }
}
