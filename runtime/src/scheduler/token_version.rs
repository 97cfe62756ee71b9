//! Which release's rules a schedule follows.

/// The version of a replay token. A later version has steps and choices that an earlier one lacks,
/// so the replay of an old token must take the old answer at each of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TokenVersion {
    V1,
    V2,
}

impl TokenVersion {
    /// What every search follows and writes.
    pub(crate) const LATEST: Self = Self::V2;
}
