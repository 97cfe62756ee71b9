//! Known races: markers in the source, and files of ThreadSanitizer's `race:pattern` lines.

use std::fmt;

use crate::evidence::{AccessEvidence, Subject};
use crate::site::{CodeOwner, Site};
use crate::source::{function_at, workspace_root};

/// The comment that states a file's format. A file without it has format 1.
const VERSION_COMMENT: &str = "workmem-suppressions:";

/// ThreadSanitizer's other kinds of line, which a file that serves both tools may have.
const OTHER_KINDS: [&str; 6] =
    ["race_top", "mutex", "thread", "signal", "called_from_lib", "deadlock"];

/// One rule that sets races aside.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Suppression(Rule);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Rule {
    Marker { variable: String, reason: String, site: Site },
    Pattern { pattern: String, line: usize },
    Benign { read: &'static str, reason: &'static str },
}

impl Suppression {
    /// A marker at `site` for the variable that reports call exactly `variable`.
    pub fn marker(variable: &str, reason: &str, site: Site) -> Self {
        Self(Rule::Marker { variable: variable.to_owned(), reason: reason.to_owned(), site })
    }

    /// The built-in rule for a `read` that races on purpose. Its runtime decides what it covers.
    pub const fn benign(read: &'static str, reason: &'static str) -> Self {
        Self(Rule::Benign { read, reason })
    }

    /// Whether it covers every race on `subject`, by its name or by the file where it was made.
    pub fn covers_subject(&self, subject: &Subject) -> bool {
        match &self.0 {
            Rule::Marker { variable, .. } => *variable == subject.name(),
            Rule::Pattern { pattern, .. } => {
                matches(pattern, &subject.name())
                    || subject.made_at().is_some_and(|at| matches_file(pattern, at.file))
            }
            Rule::Benign { .. } => false,
        }
    }

    /// Whether it covers every race at the line of `access`, by its file or by the function that
    /// the source shows around it.
    pub fn covers_line(&self, access: &AccessEvidence) -> bool {
        let Rule::Pattern { pattern, .. } = &self.0 else { return false };
        matches_file(pattern, access.position.file)
            || function_at(access.position).is_some_and(|function| matches(pattern, &function))
    }

    /// Whether it covers every race with the stack of `access`, by a function or file on it.
    pub fn covers_stack(&self, access: &AccessEvidence) -> bool {
        let Rule::Pattern { pattern, .. } = &self.0 else { return false };
        let mut frames = access.stack.iter().filter(|frame| frame.owner != CodeOwner::Runtime);
        frames.any(|frame| {
            matches(pattern, &frame.function)
                || frame.position.is_some_and(|at| matches_file(pattern, at.file))
        })
    }
}

/// Whether the pattern matches a path as reports give it, or its absolute form.
fn matches_file(pattern: &str, file: &str) -> bool {
    // One file of suppressions serves every platform.
    let pattern = pattern.replace('\\', "/");
    let pattern = pattern.strip_prefix("./").unwrap_or(&pattern);
    // A mere name is not tried on the absolute path, where a folder above the workspace could
    // make it match every file.
    let absolute = workspace_root().join(file);
    matches(pattern, &file.replace('\\', "/"))
        || pattern.contains('/') && matches(pattern, &absolute.to_string_lossy().replace('\\', "/"))
}

impl fmt::Display for Suppression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Rule::Marker { variable, reason, site } => {
                write!(f, "the marker for `{variable}` at {site}: {reason}")
            }
            Rule::Benign { read, reason } => write!(f, "the built-in rule for {read}: {reason}"),
            Rule::Pattern { pattern, line } => {
                write!(f, "`race:{pattern}`, line {line} of the suppression file")
            }
        }
    }
}

/// ThreadSanitizer's rule: a pattern matches anywhere in the text unless `^` or `$` anchors it,
/// and `*` stands for any characters.
fn matches(pattern: &str, mut text: &str) -> bool {
    let (at_start, pattern) = pattern.strip_prefix('^').map_or((false, pattern), |p| (true, p));
    let (at_end, pattern) = pattern.strip_suffix('$').map_or((false, pattern), |p| (true, p));
    let mut parts = pattern.split('*');
    if at_start {
        let Some(rest) = parts.next().and_then(|first| text.strip_prefix(first)) else {
            return false;
        };
        text = rest;
    }
    if at_end {
        let Some(last) = parts.next_back() else { return text.is_empty() };
        let Some(rest) = text.strip_suffix(last) else { return false };
        text = rest;
    }
    parts.try_fold(text, |text, part| Some(text.split_once(part)?.1)).is_some()
}

/// The rules of a suppression file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Suppressions {
    rules: Vec<Suppression>,
    /// The number and kind of each line that is ThreadSanitizer's alone.
    skipped: Vec<(usize, &'static str)>,
}

/// What a line of a file says.
enum Line<'a> {
    Nothing,
    Race(&'a str),
    Skipped(&'static str),
}

impl Suppressions {
    /// The size of the largest file that is read.
    pub const MAX_BYTES: usize = 1 << 20;

    /// Reads a file in UTF-8 or UTF-16, with any kind of line ending.
    ///
    /// # Errors
    /// If the file is too large, or a line is not blank, a comment or one of ThreadSanitizer's.
    pub fn parse(bytes: &[u8]) -> Result<Self, SuppressionsError> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(SuppressionsError::TooLarge);
        }
        let text = decode(bytes).replace("\r\n", "\n");
        let mut file = Self::default();
        for (line, text) in (1..).zip(text.split(['\n', '\r'])) {
            match parse_line(text).map_err(|why| SuppressionsError::Line { line, why })? {
                Line::Nothing => {}
                Line::Race(pattern) => {
                    file.rules
                        .push(Suppression(Rule::Pattern { pattern: pattern.to_owned(), line }));
                }
                Line::Skipped(kind) => file.skipped.push((line, kind)),
            }
        }
        Ok(file)
    }

    /// The rules, in the file's order.
    pub fn rules(&self) -> &[Suppression] {
        &self.rules
    }

    /// A sentence on the lines that have no effect here, if there are any.
    pub fn note_on_skipped(&self) -> Option<String> {
        const NAMED: usize = 5;
        let lines = self.skipped.iter().take(NAMED);
        let mut lines: Vec<_> =
            lines.map(|(line, kind)| format!("line {line} (`{kind}:`)")).collect();
        if self.skipped.len() > NAMED {
            lines.push(format!("and {} more", self.skipped.len() - NAMED));
        }
        (!lines.is_empty()).then(|| {
            format!("only `race:` lines apply to workmem, so it skipped {}", lines.join(", "))
        })
    }
}

/// Bytes that are no text become U+FFFD, which only a comment may hold.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units = pairs.iter().map(|pair| unit(*pair)).chain(odd.first().map(|_| 0xFFFD));
        String::from_utf16_lossy(&units.collect::<Vec<_>>())
    };
    // Every valid line starts with an ASCII character, so UTF-16 shows even without its mark.
    match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

fn parse_line(line: &str) -> Result<Line<'_>, String> {
    // Joining two files leaves a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
    let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{FEFF}\u{200B}\x1A".contains(c));
    if let Some(comment) = line.strip_prefix('#') {
        return match comment.trim().strip_prefix(VERSION_COMMENT).map(str::trim) {
            None | Some("1") => Ok(Line::Nothing),
            Some(other) => {
                Err(format!("the format is {}, and this workmem reads format 1", excerpt(other)))
            }
        };
    }
    if line.is_empty() {
        return Ok(Line::Nothing);
    }
    let comment =
        line.match_indices('#').find(|(at, _)| line[..*at].ends_with(char::is_whitespace));
    let rule = comment.map_or(line, |(at, _)| &line[..at]).trim_end();
    if rule.contains(|c: char| c == char::REPLACEMENT_CHARACTER || c.is_control() && c != '\t') {
        return Err(format!("{} is not text: save the file as UTF-8", excerpt(rule)));
    }
    match rule.split_once(':').map(|(kind, pattern)| (kind.trim(), pattern.trim())) {
        Some((kind, pattern)) if kind.eq_ignore_ascii_case("race") => match pattern {
            "" | "^" | "$" => Err("`race:` needs a pattern, such as `race:^hits$`".to_owned()),
            pattern => Ok(Line::Race(pattern)),
        },
        Some((kind, _))
            if let Some(kind) = OTHER_KINDS.iter().find(|k| k.eq_ignore_ascii_case(kind)) =>
        {
            Ok(Line::Skipped(kind))
        }
        _ => Err(format!("expected `race:pattern` or a `#` comment, found {}", excerpt(rule))),
    }
}

fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}

/// Why a suppression file was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SuppressionsError {
    /// It has more than [`Suppressions::MAX_BYTES`].
    TooLarge,
    /// A line cannot be read.
    Line {
        /// Its number, from 1.
        line: usize,
        /// What is wrong with it.
        why: String,
    },
}

impl fmt::Display for SuppressionsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge => f.write_str("it is too large: the limit is 1 MiB"),
            Self::Line { line, why } => write!(f, "line {line}: {why}"),
        }
    }
}

impl std::error::Error for SuppressionsError {}
