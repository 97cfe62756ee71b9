//! Finds the source line of a site, if the file is still there.

use std::fs;
use std::ops::Range;
use std::path::Path;

use unicode_width::UnicodeWidthChar;

use crate::site::SourcePosition;
use crate::wording::is_unsafe;
use crate::workspace;

const LARGEST_FILE: u64 = 16 << 20;

/// A line of source, and the bytes of the call that a site points to.
pub(super) struct Excerpt {
    pub(super) line: String,
    pub(super) call: Range<usize>,
}

impl Excerpt {
    pub(super) fn at(site: SourcePosition) -> Option<Self> {
        let text = read(&workspace::root().join(site.file))?;
        let line =
            text.trim_start_matches('\u{FEFF}').lines().nth(site.line.checked_sub(1)? as usize)?;
        Self::new(line, site.column as usize)
    }

    /// `None` if nothing starts at `column`, as when the file has changed since it was compiled.
    fn new(line: &str, column: usize) -> Option<Self> {
        if column == 0 {
            return Self::whole(line);
        }
        let mut columns = 1;
        let before = line.chars().take_while(|c| {
            let is_before = columns < column;
            // The compiler counts columns as it would show them.
            columns += if *c == '\t' { 4 } else { c.width().unwrap_or(1) };
            is_before
        });
        let before = before.count();
        let line: String = line.chars().map(harmless).collect();
        let (start, first) = line.char_indices().nth(before).filter(|(_, c)| !c.is_whitespace())?;
        let call = start..start + call_length(&line[start..]).max(first.len_utf8());
        Some(Self { line, call })
    }

    /// For a position that has no column.
    fn whole(line: &str) -> Option<Self> {
        let line: String = line.chars().map(harmless).collect();
        let call = line.find(|c: char| !c.is_whitespace())?..line.trim_end().len();
        Some(Self { line, call })
    }
}

fn harmless(c: char) -> char {
    if c != '\t' && is_unsafe(c) { char::REPLACEMENT_CHARACTER } else { c }
}

fn read(path: &Path) -> Option<String> {
    let file = fs::metadata(path).ok()?;
    (file.is_file() && file.len() <= LARGEST_FILE).then(|| fs::read_to_string(path).ok())?
}

/// The length of the path at the start of `text`, with its arguments if they end on this line.
fn call_length(text: &str) -> usize {
    let in_path = |c: char| c.is_alphanumeric() || "_:!".contains(c);
    let path = text.find(|c| !in_path(c)).unwrap_or(text.len());
    let mut depth = 0;
    for (at, c) in text[path..].char_indices() {
        match (c, depth) {
            ('(', _) => depth += 1,
            (_, 0) => break,
            (')', 1) => return path + at + 1,
            (')', _) => depth -= 1,
            _ => {}
        }
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(line: &str, column: usize) -> Option<String> {
        Excerpt::new(line, column).map(|excerpt| excerpt.line[excerpt.call].to_owned())
    }

    #[test]
    fn the_mark_covers_the_call() {
        assert_eq!(call("    i.set(f(1)); g()", 7).unwrap(), "set(f(1))");
        assert_eq!(call("p.fork(|| {", 3).unwrap(), "fork");
        assert_eq!(call("*guard += 1", 1).unwrap(), "*");
    }

    #[test]
    fn tabs_and_wide_characters_count_as_the_compiler_counts_them() {
        assert_eq!(call("\t数.get()", 8).unwrap(), "get()");
    }

    #[test]
    fn a_line_that_has_changed_is_not_shown() {
        assert_eq!(call("short", 30), None);
        assert_eq!(call("        x", 3), None);
    }

    #[test]
    fn an_escape_in_the_source_does_not_reach_the_terminal() {
        assert_eq!(call("set(\"\x1b[2J\")", 1).unwrap(), "set(\"\u{FFFD}[2J\")");
    }
}
