//! Where an operation happened: a call of the library, or a stack of machine code.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::Location;
use std::ptr;
use std::sync::{Mutex, PoisonError};

/// A place in the user's source.
pub type Site = &'static Location<'static>;

/// One call on a stack.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The function's path, or only its name if it was inlined and the program has no more.
    pub function: String,
    /// Where in it the call is, if the program has debug information.
    pub position: Option<SourcePosition>,
    /// Whose code it is.
    pub owner: CodeOwner,
}

/// Whose code a frame is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeOwner {
    /// A package of the user's workspace.
    Workspace,
    /// Any other crate.
    Dependency,
    /// The standard library or the test harness.
    Std,
    /// workmem itself.
    Runtime,
    /// C code, or code that has neither a source file nor a Rust name.
    Foreign,
}

impl Frame {
    /// Whether it is in the user's code or in a dependency's.
    pub fn is_in_a_crate(&self) -> bool {
        matches!(self.owner, CodeOwner::Workspace | CodeOwner::Dependency)
    }
}

/// A file, line and column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourcePosition {
    /// The path, as the compiler was given it.
    pub file: &'static str,
    /// From one, or zero if it is unknown.
    pub line: u32,
    /// From one, or zero if it is unknown.
    pub column: u32,
}

impl SourcePosition {
    /// Stands for code that has no debug information.
    pub const UNKNOWN: Self = Self { file: "<unknown>", line: 0, column: 0 };

    /// A position in `file`, whose name is kept for the rest of the process.
    pub fn new(file: &str, line: u32, column: u32) -> Self {
        static FILES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        let mut files = FILES.lock().unwrap_or_else(PoisonError::into_inner);
        let file = files.get(file).copied().unwrap_or_else(|| file.to_owned().leak());
        files.insert(file);
        Self { file, line, column }
    }
}

impl From<Site> for SourcePosition {
    fn from(site: Site) -> Self {
        Self { file: site.file(), line: site.line(), column: site.column() }
    }
}

impl From<AnySite> for SourcePosition {
    fn from(site: AnySite) -> Self {
        site.position()
    }
}

/// A stack of return addresses. Only a report asks for its source, which is slow to look up.
pub trait CallStack: Sync {
    /// A number that equal stacks share, also in a forked process.
    fn key(&self) -> u64;
    /// The innermost call that is the user's own.
    fn position(&self) -> SourcePosition;
    /// The calls, innermost first.
    fn frames(&self) -> Vec<Frame>;
}

/// Where an operation happened.
#[derive(Clone, Copy)]
pub enum AnySite {
    /// At a call of one of the library's functions.
    Caller(Site),
    /// In instrumented code.
    Stack(&'static dyn CallStack),
}

impl AnySite {
    /// Its position in the user's source.
    pub fn position(self) -> SourcePosition {
        match self {
            Self::Caller(site) => site.into(),
            Self::Stack(stack) => stack.position(),
        }
    }

    /// Its source file.
    pub fn file(self) -> &'static str {
        self.position().file
    }

    /// Its line in that file.
    pub fn line(self) -> u32 {
        self.position().line
    }

    /// Its column in that line.
    pub fn column(self) -> u32 {
        self.position().column
    }

    /// The calls that led here, innermost first, if they were recorded.
    pub fn frames(self) -> Vec<Frame> {
        match self {
            Self::Caller(_) => Vec::new(),
            Self::Stack(stack) => stack.frames(),
        }
    }

    /// Whether it is in instrumented code.
    pub fn is_instrumented(self) -> bool {
        matches!(self, Self::Stack(_))
    }

    /// Whether it is in the test harness, which none but a generated `main` has called.
    pub fn is_in_test_harness(self) -> bool {
        let frames = self.frames();
        let mut inner = frames.iter().take_while(|frame| !frame.is_in_a_crate());
        inner.any(|frame| frame.function.starts_with("test::"))
    }

    /// A number for this site that takes no look-up. Copies of one call that the compiler made
    /// may have different ones.
    #[inline]
    pub fn key(self) -> u64 {
        match self {
            Self::Caller(site) => ptr::from_ref(site).addr() as u64,
            Self::Stack(stack) => stack.key(),
        }
    }

    /// Whether the two are one in memory, which is quicker to tell than whether they are equal.
    #[inline]
    pub(crate) fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Caller(mine), Self::Caller(theirs)) => ptr::eq(mine, theirs),
            (Self::Stack(mine), Self::Stack(theirs)) => ptr::addr_eq(mine, theirs),
            _ => false,
        }
    }
}

impl From<Site> for AnySite {
    #[inline]
    fn from(site: Site) -> Self {
        Self::Caller(site)
    }
}

impl PartialEq for AnySite {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Caller(mine), Self::Caller(theirs)) => ptr::eq(mine, theirs) || mine == theirs,
            (Self::Stack(mine), Self::Stack(theirs)) => mine.key() == theirs.key(),
            _ => false,
        }
    }
}

impl Eq for AnySite {}

impl Hash for AnySite {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Caller(site) => site.hash(state),
            Self::Stack(stack) => stack.key().hash(state),
        }
    }
}

impl fmt::Display for SourcePosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.file)?;
        let mut known = [self.line, self.column].into_iter().take_while(|number| *number > 0);
        known.try_for_each(|number| write!(f, ":{number}"))
    }
}

impl fmt::Display for AnySite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.position().fmt(f)
    }
}

impl fmt::Debug for AnySite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
