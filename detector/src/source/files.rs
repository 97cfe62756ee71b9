//! Where the user's source is.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs};

const LARGEST_FILE: u64 = 16 << 20;

/// The compiler's paths start at the workspace's root, and tests run in a package's directory.
static ROOT: LazyLock<PathBuf> = LazyLock::new(|| {
    let package = env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from);
    let start = package.or_else(|| env::current_dir().ok()).unwrap_or_default();
    start.ancestors().find(|dir| dir.join("Cargo.lock").is_file()).unwrap_or(&start).to_owned()
});

/// The folder that relative paths in reports start from.
pub fn workspace_root() -> &'static Path {
    &ROOT
}

/// The text of a source file, by the path that reports give it.
pub(crate) fn read(file: &str) -> Option<String> {
    let path = ROOT.join(file);
    fs::metadata(&path).ok().filter(|file| file.is_file() && file.len() <= LARGEST_FILE)?;
    Some(fs::read_to_string(path).ok()?.trim_start_matches('\u{FEFF}').to_owned())
}
