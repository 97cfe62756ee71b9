//! The facts that a runtime hands over when it has found something.

use crate::history::Touch;
use crate::journal::{Journal, Object};
use crate::site::{AnySite, Frame, Site};

/// How reports name a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VariableLabel {
    /// The name that the user gave it.
    pub name: Option<&'static str>,
    /// Where it was made, which stands in for a missing name.
    pub made_at: Site,
    /// Whether it is half of a value, so that a race can give a value that nobody wrote.
    pub may_tear: bool,
}

impl std::fmt::Display for VariableLabel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name {
            Some(name) => f.write_str(name),
            None => self.made_at.fmt(f),
        }
    }
}

/// How many times a master copy has been written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u64);

/// Tells logical threads apart. Never reused, unlike a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadKey(pub u64);

/// What is known about a thread.
#[derive(Clone, Debug)]
pub struct ThreadEvidence {
    /// Which thread it is.
    pub key: ThreadKey,
    /// Its name.
    pub name: String,
    /// Where it was forked, unless it is a run's first thread or a foreign one.
    pub forked_at: Option<AnySite>,
    /// Whether the runtime did not start it, and so may not see all of its synchronization.
    pub foreign: bool,
    /// Its recent synchronization.
    pub journal: Journal,
}

/// One side of a race.
#[derive(Clone, Debug)]
pub struct AccessEvidence {
    /// The access.
    pub touch: Touch,
    /// Its thread, unless that ended too long ago to be remembered.
    pub thread: Option<ThreadEvidence>,
    /// The user's calls that led to it, innermost first. Empty unless a stack was recorded.
    pub stack: Vec<Frame>,
}

/// A read that gave an older value than the master copy's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaleRead {
    /// The version that was read.
    pub seen: Version,
    /// The master copy's version at the time.
    pub master: Version,
}

/// All that is known about a race when it is found.
#[derive(Clone, Debug)]
pub struct RaceEvidence {
    /// The variable.
    pub variable: VariableLabel,
    /// The element, if the variable is an array.
    pub index: Option<usize>,
    /// The earlier access.
    pub first: AccessEvidence,
    /// The later access, at which the race was found.
    pub second: AccessEvidence,
    /// Set if the later access read a stale value.
    pub stale: Option<StaleRead>,
    /// Whether the two threads belong to two tests that ran side by side.
    pub across_runs: bool,
}

/// A thread that must act before a waiting one can go on: a lock's holder, or a joined thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hold<S = Site> {
    /// The thread.
    pub thread: ThreadKey,
    /// Where it took the lock, or was forked.
    pub since: S,
}

impl From<Hold> for Hold<AnySite> {
    fn from(Hold { thread, since }: Hold) -> Self {
        Self { thread, since: since.into() }
    }
}

/// One blocked thread of a deadlock.
#[derive(Clone, Debug)]
pub struct WaitEvidence {
    /// The thread.
    pub thread: ThreadEvidence,
    /// What it is trying to do, worded to follow "waits to": `"lock a Mutex"`.
    pub wants: &'static str,
    /// What it waits on.
    pub object: Object<AnySite>,
    /// Where it waits.
    pub site: AnySite,
    /// Who it waits for. Empty if any thread could wake it, as with a condition variable.
    pub holders: Vec<Hold<AnySite>>,
}

impl WaitEvidence {
    /// A wait on one of the library's primitives.
    pub fn new(
        thread: ThreadEvidence,
        wants: &'static str,
        object: Object,
        site: Site,
        holders: impl IntoIterator<Item = Hold>,
    ) -> Self {
        let holders = holders.into_iter().map(Hold::into).collect();
        Self { thread, wants, object: object.into(), site: site.into(), holders }
    }
}
