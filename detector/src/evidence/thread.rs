//! What is known about a thread.

use crate::journal::Journal;
use crate::site::AnySite;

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
