//! A section by which the runner knows what kind of executable it has.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use object::{Object, ReadCache};

use crate::pass::{self, Coverage, Level};
use crate::toolchain::TARGET;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    /// Checked, with libtest's `main`.
    Libtest,
    /// Checked, with a `main` of its own.
    Program,
}

impl Marker {
    /// `None` if it is not checked.
    pub fn of(executable: &Path) -> Option<Self> {
        let file = ReadCache::new(File::open(executable).ok()?);
        let file = object::File::parse(&file).ok()?;
        [Self::Libtest, Self::Program]
            .into_iter()
            .find(|it| file.section_by_name(it.section()).is_some())
    }

    pub(super) fn object(self) -> Result<Vec<u8>> {
        let section = self.section();
        let code = format!(
            "target triple = \"{TARGET}\"\nmodule asm \".section {section}\"\nmodule asm \".byte 0\"\ndefine weak void @__workmem_printing() {{ ret void }}\n"
        );
        pass::compile(code.as_bytes(), Level::Unoptimized, Coverage::Nothing)
    }

    fn section(self) -> &'static str {
        match self {
            Self::Libtest => ".workmem.libtest",
            Self::Program => ".workmem.program",
        }
    }
}
