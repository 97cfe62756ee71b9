//! What stands around a file's findings, and how to find the place for the next one.

use std::fmt;

/// What stands around a format's findings.
pub(super) struct Envelope {
    /// How every file of this format and version starts.
    pub(super) signature: &'static str,
    pub(super) head: &'static str,
    /// What each line of a finding but the first starts with.
    pub(super) separator: &'static str,
    pub(super) tail: &'static str,
}

impl Envelope {
    /// The file without its tail, or without a last line that was left unfinished. It is empty if
    /// the file has not got past its start.
    pub(super) fn body<'a>(&self, file: &'a [u8]) -> Result<&'a [u8], NotAReport> {
        let starts = [self.head, self.signature].map(str::as_bytes);
        if starts.iter().any(|start| start.starts_with(file.trim_ascii())) {
            return Ok(&[]);
        }
        if !file.starts_with(self.signature.as_bytes()) {
            return Err(NotAReport);
        }
        let last_line = file.trim_ascii_end().iter().rposition(|byte| *byte == b'\n');
        let (lines, last) = file.split_at(last_line.map_or(0, |at| at + 1));
        let is_whole = match self.tail {
            "" => serde_json::from_slice::<serde_json::Value>(last).is_ok(),
            tail if last.trim_ascii() == tail.trim_ascii().as_bytes() => return Ok(lines),
            _ if lines.is_empty() => return Err(NotAReport),
            _ => last.ends_with(b"\n"),
        };
        Ok(if is_whole { file } else { lines })
    }
}

/// A file holds something that findings cannot be added to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotAReport;

impl fmt::Display for NotAReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("it holds something other than a report that this workmem can add to")
    }
}

impl std::error::Error for NotAReport {}
