//! The pieces that every report is made of.

use std::fmt::Display;

use crate::escape::Escaped;
use crate::site::SourcePosition;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Error,
    Warning,
    Note,
    Help,
}

impl Level {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
            Self::Help => "help",
        }
    }
}

/// A statement, and the places in the source that it is about.
///
/// The user's text in it has been through [`Escaped`], so its only control character is a line
/// break of our own.
pub(crate) struct Passage {
    pub(crate) level: Level,
    pub(crate) text: String,
    pub(crate) marks: Vec<Mark>,
}

/// A label on a place in the source.
pub(crate) struct Mark {
    pub(crate) site: SourcePosition,
    pub(crate) label: String,
}

impl Passage {
    pub(super) fn new(level: Level, text: impl Into<String>) -> Self {
        Self { level, text: text.into(), marks: Vec::new() }
    }

    pub(crate) fn note(text: impl Into<String>) -> Self {
        Self::new(Level::Note, text)
    }

    pub(super) fn help(text: impl Into<String>) -> Self {
        Self::new(Level::Help, text)
    }

    pub(super) fn mark(
        mut self,
        site: impl Into<SourcePosition>,
        label: impl Into<String>,
    ) -> Self {
        self.marks.push(Mark { site: site.into(), label: label.into() });
        self
    }
}

pub(super) fn quoted(name: impl Display) -> String {
    format!("`{}`", Escaped(name))
}

pub(super) fn plural(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
