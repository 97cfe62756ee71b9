//! Finds the source line of a site, if the file is still there.

use std::ops::Range;

use unicode_width::UnicodeWidthChar;

use super::files::read;
use crate::escape::is_unsafe;
use crate::site::SourcePosition;

/// The position of a line's `byte`, from one. Debug information counts columns in bytes, while a
/// [`SourcePosition`] counts them as the compiler's messages do.
pub fn position_at_byte(file: &str, line: u32, byte: u32) -> SourcePosition {
    let position = SourcePosition::new(file, line, byte);
    let column = line_at(position).and_then(|line| {
        let before = line.get(..(byte as usize).checked_sub(1)?)?;
        u32::try_from(before.chars().map(width).sum::<usize>() + 1).ok()
    });
    SourcePosition { column: column.unwrap_or(byte), ..position }
}

fn line_at(position: SourcePosition) -> Option<String> {
    read(position.file)?.lines().nth(position.line.checked_sub(1)? as usize).map(str::to_owned)
}

/// The compiler counts columns as it would show them.
fn width(c: char) -> usize {
    if c == '\t' { 4 } else { c.width().unwrap_or(1) }
}

/// A line of source, and the bytes of the call that a site points to.
pub(crate) struct Excerpt {
    pub(crate) line: String,
    pub(crate) call: Range<usize>,
}

impl Excerpt {
    pub(crate) fn at(site: SourcePosition) -> Option<Self> {
        Self::new(&line_at(site)?, site.column as usize)
    }

    /// The call's first column and the one after its last, counted in code points from one.
    pub(crate) fn code_points(&self) -> Range<usize> {
        let column = |byte| self.line[..byte].chars().count() + 1;
        column(self.call.start)..column(self.call.end)
    }

    /// `None` if nothing starts at `column`, as when the file has changed since it was compiled.
    fn new(line: &str, column: usize) -> Option<Self> {
        if column == 0 {
            return Self::whole(line);
        }
        let mut columns = 1;
        let before = line.chars().take_while(|c| {
            let is_before = columns < column;
            columns += width(*c);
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

/// The length of the path at the start of `text`, with its arguments if they end on this line.
fn call_length(text: &str) -> usize {
    let in_path = |c: char| c.is_alphanumeric() || "_:!".contains(c);
    let name = text.trim_start_matches(['*', '&']);
    let path = text.len() - name.trim_start_matches(in_path).len();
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
        assert_eq!(call("*guard += 1", 1).unwrap(), "*guard");
    }

    #[test]
    fn tabs_and_wide_characters_count_as_the_compiler_counts_them() {
        assert_eq!(call("\t数.get()", 8).unwrap(), "get()");
    }

    #[test]
    fn code_points_count_a_tab_and_a_wide_character_as_one() {
        assert_eq!(Excerpt::new("\t数.get()", 8).unwrap().code_points(), 4..9);
    }

    #[test]
    fn a_column_in_bytes_becomes_the_compilers() {
        let (text, line, column) = ("数", line!(), column!());
        let byte = column + text.len() as u32 - 2;
        assert_eq!(position_at_byte(file!(), line, byte).column, column);
    }

    proptest::proptest! {
        #[test]
        fn the_mark_lies_in_any_line(line in "[a*&(): \t数é\x1b]{0,12}", column in 0..20_usize) {
            if let Some(excerpt) = Excerpt::new(&line, column) {
                proptest::prop_assert!(!excerpt.code_points().is_empty());
            }
        }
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
