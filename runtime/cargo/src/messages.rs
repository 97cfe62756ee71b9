//! What we tell the user, in cargo's manner.

use std::fmt::Display;
use std::io::Write;

use anstyle::{AnsiColor, Style};

const fn bold(color: AnsiColor) -> Style {
    color.on_default().bold()
}

pub fn status(verb: &str, text: impl Display) {
    say(bold(AnsiColor::BrightGreen), format_args!("{verb:>12}"), text);
}

pub fn note(text: impl Display) {
    say(bold(AnsiColor::BrightCyan), "note:", text);
}

pub fn warning(text: impl Display) {
    say(bold(AnsiColor::Yellow), "warning:", text);
}

pub fn error(text: impl Display) {
    say(bold(AnsiColor::BrightRed), "error:", format_args!("{text:#}"));
}

/// Such as "1 test" or "2 tests".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn say(style: Style, label: impl Display, text: impl Display) {
    // With standard error gone, nobody is left to tell.
    _ = anstream::stderr().write_all(format!("{style}{label}{style:#} {text}\n").as_bytes());
}
