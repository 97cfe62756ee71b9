//! Report files, which many processes add to.
//!
//! Every format is a head, one line for each finding, and a tail. So a finding is added without
//! parsing the rest, and the file is whole after each.

use std::collections::HashMap;
use std::path::Path;

use super::envelope::{Envelope, NotAReport};
use super::{html, jsonl, sarif};
use crate::report::Finding;

/// A kind of report file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileFormat {
    /// One JSON object a line.
    JsonLines,
    /// SARIF 2.1.0, for code scanning.
    Sarif,
    /// One self-contained page.
    Html,
}

/// A change to a file: cut it after `keep` bytes, and append `text`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    /// How many bytes stay as they are.
    pub keep: usize,
    /// What follows them.
    pub text: Vec<u8>,
}

impl FileFormat {
    /// The format that a path's extension stands for.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "jsonl" => Some(Self::JsonLines),
            "sarif" => Some(Self::Sarif),
            "html" => Some(Self::Html),
            _ => None,
        }
    }

    /// A finding as one line of this format, without the line break.
    pub fn record(self, finding: &Finding) -> String {
        match self {
            Self::JsonLines => jsonl::record(finding),
            Self::Sarif => sarif::record(finding),
            Self::Html => html::record(finding),
        }
    }

    /// The edit that adds `records` to `file`, which may be empty or cut short by a crash.
    ///
    /// # Errors
    /// If the file holds something else.
    pub fn append(self, file: &[u8], records: &[String]) -> Result<Edit, NotAReport> {
        let envelope = self.envelope();
        let (keep, mut text) = match envelope.body(file)? {
            [] => (0, envelope.head.to_owned()),
            body => (body.len(), if body.ends_with(b"\n") { "" } else { "\n" }.to_owned()),
        };
        let mut is_first = keep == 0 || file[..keep].trim_ascii_end().ends_with(b"[");
        for record in records {
            text.extend([if is_first { "" } else { envelope.separator }, record, "\n"]);
            is_first = false;
        }
        text.push_str(envelope.tail);
        Ok(Edit { keep, text: text.into_bytes() })
    }

    /// The edit that replaces each old record in `file` with its new one. Equal records tell the
    /// same, so it does not matter whose is replaced.
    pub fn revise(self, file: &[u8], old_and_new: &[(String, String)]) -> Edit {
        let mut pending: HashMap<&[u8], Vec<&str>> = HashMap::new();
        for (old, new) in old_and_new {
            pending.entry(old.as_bytes()).or_default().push(new);
        }
        let separator = self.envelope().separator.as_bytes();
        let mut edit = Edit { keep: 0, text: Vec::new() };
        for line in file.split_inclusive(|byte| *byte == b'\n') {
            let record = line.strip_prefix(separator).unwrap_or(line);
            let lead = &line[..line.len() - record.len()];
            match pending.get_mut(record.trim_ascii_end()).and_then(Vec::pop) {
                Some(new) => edit.text.extend([lead, new.as_bytes(), b"\n"].concat()),
                None if edit.text.is_empty() => edit.keep += line.len(),
                None => edit.text.extend(line),
            }
        }
        edit
    }

    fn envelope(self) -> &'static Envelope {
        match self {
            Self::JsonLines => &jsonl::ENVELOPE,
            Self::Sarif => &sarif::ENVELOPE,
            Self::Html => &html::ENVELOPE,
        }
    }
}
