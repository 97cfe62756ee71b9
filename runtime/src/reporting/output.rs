//! Prints to standard error.

use std::io::{self, Write};

use anstream::{AutoStream, ColorChoice};
use workmem_detector::Text;

use crate::unwind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// It can wait with the rest of the current test's output.
    Normal,
    /// `cargo test` holds output back until a test ends, which this one may never do.
    MayHang,
}

/// Coloured on a terminal, unless `NO_COLOR` or `CLICOLOR_FORCE` says otherwise.
pub(super) fn style() -> Text {
    match AutoStream::choice(&io::stderr()) {
        ColorChoice::Never => Text::Plain,
        _ => Text::Coloured,
    }
}

/// Prints `text` and an empty line, in one piece.
pub(super) fn print(text: &str, urgency: Urgency) {
    let text = format!("{text}\n\n");
    match urgency {
        // It panics if standard error is closed, and this may be the middle of an unlock.
        Urgency::Normal => _ = unwind::contain(|| eprint!("{text}")),
        // Unlike `eprint!`, this is not captured, and so not thrown away when a test passes.
        Urgency::MayHang => _ = write_past_lock(&text),
    }
}

/// A thread that is stuck or crashing may hold std's lock on standard error for good.
fn write_past_lock(text: &str) -> io::Result<()> {
    #[cfg(unix)]
    if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stderr()).try_clone_to_owned() {
        return std::fs::File::from(copy).write_all(text.as_bytes());
    }
    io::stderr().write_all(text.as_bytes())
}

pub(crate) fn warn(text: &str) {
    print(&format!("warning: workmem: {text}"), Urgency::MayHang);
}
