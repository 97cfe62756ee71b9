//! The short list of reads that race on purpose.
//!
//! Each copies bytes that another thread may be writing, then checks through an atomic whether that
//! happened, and if so throws the copy away. Rust has no way yet to write such a read without a race.

use std::env;
use std::sync::LazyLock;

use workmem_detector::{AccessEvidence, CodeOwner, Frame, Operation, Suppression};

use super::calls::method;

struct RacyRead {
    /// The end of the path of the file that it is in.
    file: &'static str,
    /// Whether these methods of that file, innermost first, make the volatile read.
    is_made_by: fn(&[&str]) -> bool,
    rule: Suppression,
}

static RACY_READS: [RacyRead; 2] = [
    RacyRead {
        file: "crossbeam-deque/src/deque.rs",
        is_made_by: |methods| matches!(methods, ["read", by, ..] if by.starts_with("steal")),
        rule: Suppression::benign(
            "the read in crossbeam-deque's `Stealer::steal`",
            "it discards the task if the slot may have changed",
        ),
    },
    RacyRead {
        file: "crossbeam-utils/src/atomic/atomic_cell.rs",
        is_made_by: |methods| matches!(methods, ["atomic_load", ..]),
        rule: Suppression::benign(
            "the optimistic read in crossbeam-utils' `AtomicCell::load`",
            "it discards the value if a writer held the sequence lock",
        ),
    },
];

static IS_ON: LazyLock<bool> =
    LazyLock::new(|| env::var_os("WORKMEM_BENIGN_RACES").is_none_or(|value| value != "report"));

/// The rule for a race of one of the listed reads with a write. A race with a free is a real bug.
pub(super) fn rule_for([first, second]: [&AccessEvidence; 2]) -> Option<&'static Suppression> {
    let read = match (first.operation, second.operation) {
        (Operation::Read, Operation::Write) => first,
        (Operation::Write, Operation::Read) => second,
        _ => return None,
    };
    let in_std = read.stack.iter().take_while(|frame| frame.owner == CodeOwner::Std).count();
    let (std, callers) = read.stack.split_at(in_std);
    if !*IS_ON || !std.iter().any(|frame| method(frame) == "read_volatile") {
        return None;
    }
    let listed = RACY_READS.iter().find(|listed| {
        let in_file = callers.iter().take_while(|frame| is_in(frame, listed.file));
        (listed.is_made_by)(&in_file.map(method).collect::<Vec<_>>())
    });
    listed.map(|listed| &listed.rule)
}

/// `file` starts with the package's name. Its folder may have a version after that, and in the
/// package's own workspace the function's path has to name it.
fn is_in(frame: &Frame, file: &str) -> bool {
    let (Some(at), Some((package, within))) = (frame.position, file.split_once('/')) else {
        return false;
    };
    at.file.strip_suffix(within).is_some_and(|folder| {
        folder.rsplit('/').nth(1).is_some_and(|folder| folder.starts_with(package))
            || frame.function.trim_start_matches('<').starts_with(&package.replace('-', "_"))
    })
}
