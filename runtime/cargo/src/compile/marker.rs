//! A section by which the runner knows what kind of executable it has.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use object::{Object, ReadCache};
use serde::{Deserialize, Serialize};

use crate::pass::{self, Coverage, Level};
use crate::toolchain::TARGET;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Marker {
    /// It has libtest's `main`.
    Libtest,
    /// It has a `main` of its own.
    Program,
    /// One example from the documentation.
    Doctest,
    /// Many examples, and a `main` that starts the executable again for each.
    Doctests,
}

impl Marker {
    /// `None` if it is not checked.
    pub fn of(executable: &Path) -> Option<Self> {
        let file = ReadCache::new(File::open(executable).ok()?);
        let file = object::File::parse(&file).ok()?;
        [Self::Libtest, Self::Program, Self::Doctest, Self::Doctests]
            .into_iter()
            .find(|it| file.section_by_name(it.section()).is_some())
    }

    pub(super) fn object(self) -> Result<Vec<u8>> {
        let section = self.section();
        // An empty note, since GNU ld discards any other section that nothing refers to.
        let code = format!(
            r#"target triple = "{TARGET}"
            module asm ".section {section}, \22\22, @note"
            module asm ".balign 4"
            module asm ".long 0, 0, 0""#
        );
        pass::compile(code.as_bytes(), Level::Unoptimized, Coverage::Nothing)
    }

    fn section(self) -> &'static str {
        match self {
            Self::Libtest => ".workmem.libtest",
            Self::Program => ".workmem.program",
            Self::Doctest => ".workmem.doctest",
            Self::Doctests => ".workmem.doctests",
        }
    }
}
