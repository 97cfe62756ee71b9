//! The optimization that rustc was told to leave to us.

use anyhow::Result;

use crate::llvm::{CodeQuality, Module};

/// How a module is optimized.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// `opt-level = 0`. Every access stays, even a load whose value is not used.
    Unoptimized,
    Basic,
    Full,
    /// For std, whose bitcode has been through the first half of the pipeline.
    Finish,
}

impl Level {
    /// The level for a value of `-C opt-level`.
    pub fn named(name: &str) -> Self {
        match name {
            "0" => Self::Unoptimized,
            "1" => Self::Basic,
            _ => Self::Full,
        }
    }

    /// Elsewhere it would gain little, and add to the time of a build or of set-up.
    pub(super) fn inlines_filter(self) -> bool {
        matches!(self, Self::Basic | Self::Full)
    }

    pub(super) fn code_quality(self) -> CodeQuality {
        if self == Self::Unoptimized { CodeQuality::Quick } else { CodeQuality::Good }
    }
}

/// Most accesses of unoptimized code are to locals that it lends to small functions. Inlining
/// those and keeping the locals in registers removes them, and neither pass removes any other.
const KEEP_ACCESSES: &str = "always-inline,function(sroa<preserve-cfg>),cgscc(inline,function(sroa<preserve-cfg>)),globaldce";

pub(super) fn run(module: &mut Module, level: Level) -> Result<()> {
    for function in module.functions().filter(|function| function.is_defined()) {
        // This tells the optimizer to add no load that the program would not have made.
        function.add_attribute("sanitize_thread");
    }
    // Otherwise the optimizer may split a static, or drop it with its races if nothing reads it.
    // A mangled name is one that no other module defines.
    for variable in module.variables().filter(|it| it.is_local() && !it.is_constant()) {
        if variable.name().starts_with("_ZN") || variable.name().starts_with("_R") {
            variable.share_within_program();
        }
    }
    match level {
        Level::Unoptimized => module.run_passes(KEEP_ACCESSES, Some(225)),
        Level::Basic => module.run_passes("default<O1>", None),
        // `O3` would move loads from a function into its callers, away from their lines.
        Level::Full => module.run_passes("default<O2>", None),
        Level::Finish => module.run_passes("thinlto<O2>", None),
    }
}
