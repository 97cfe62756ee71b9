//! How large a thread's stack is.

use std::sync::LazyLock;

/// A thread writes the reports of its own races, on its own stack.
const ROOM_TO_REPORT: usize = 512 << 10;

/// What std gives a thread, and what a program's main thread usually gets. Pages that are never
/// touched cost nothing.
const USUAL: usize = 2 << 20;
const MAIN: usize = 8 << 20;

/// What a thread needs that asked for `requested`, if it or `RUST_MIN_STACK` names a size.
pub(super) fn of_live(requested: Option<usize>) -> Option<usize> {
    // As in std, it is read once, and ignored unless it is a number.
    static MINIMUM: LazyLock<Option<usize>> =
        LazyLock::new(|| std::env::var("RUST_MIN_STACK").ok()?.parse().ok());
    requested.or(*MINIMUM).map(|size| size.saturating_add(ROOM_TO_REPORT))
}

pub(super) fn of_explored(requested: Option<usize>) -> usize {
    of_live(requested).map_or(USUAL, |size| size.max(USUAL))
}

/// For the thread that runs an exploration's body.
pub(super) fn of_root() -> usize {
    of_explored(None).max(MAIN)
}
