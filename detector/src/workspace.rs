//! Where the user's source is.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The compiler's paths start at the workspace's root, and tests run in a package's directory.
static ROOT: LazyLock<PathBuf> = LazyLock::new(|| {
    let package = env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from);
    let start = package.or_else(|| env::current_dir().ok()).unwrap_or_default();
    start.ancestors().find(|dir| dir.join("Cargo.lock").is_file()).unwrap_or(&start).to_owned()
});

/// The folder that relative paths in reports start from.
pub fn root() -> &'static Path {
    &ROOT
}
