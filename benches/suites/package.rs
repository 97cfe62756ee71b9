//! Gets a published crate's source, and makes its manifest fit for a run of its tests alone.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::lists::Suite;
use crate::support::{self, output_of};

/// Copies the crate to a folder inside `folder`, once. `loom` replaces the source of that dependency.
pub fn unpack(suite: &Suite, folder: &Path, loom: Option<String>) -> Result<PathBuf, String> {
    let package = folder.join(suite.name);
    let source = download(suite)?;
    let failed = |error| format!("cannot prepare `{}`: {error}", package.display());
    if !package.is_dir() {
        fs::create_dir_all(folder).map_err(failed)?;
        output_of(Command::new("cp").arg("-pr").arg(&source).arg(&package))?;
    }
    // These would pick old dependencies, or another compiler, or be found without being listed.
    let unwanted = ["Cargo.lock", "rust-toolchain", "rust-toolchain.toml", "benches"];
    output_of(Command::new("rm").arg("-rf").args(unwanted.map(|name| package.join(name))))?;
    let manifest = fs::read_to_string(source.join("Cargo.toml")).map_err(failed)?;
    fs::write(package.join("Cargo.toml"), edit(&manifest, suite, loom)).map_err(failed)?;
    Ok(package)
}

/// The registry's copy.
fn download(Suite { name, version, .. }: &Suite) -> Result<PathBuf, String> {
    let folder = Path::new(support::SCRATCH).join("suites/download");
    let text = format!(
        "package = {{ name = \"download\", edition = \"2024\" }}\nlib.path = \"lib.rs\"\n\
         dependencies.{name} = \"={version}\"\n[workspace]"
    );
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(folder.join("Cargo.toml"), text))
        .map_err(|error| format!("cannot write to `{}`: {error}", folder.display()))?;
    let mut cargo = support::cargo();
    cargo.args(["metadata", "-q", "--format-version=1", "--manifest-path"]);
    let listing = output_of(cargo.arg(folder.join("Cargo.toml")))?;
    let ending = format!("/{name}-{version}/Cargo.toml");
    let path = listing.split('"').find(|text| text.ends_with(&ending));
    let folder = path.and_then(|path| Path::new(path).parent());
    folder.map(Path::to_owned).ok_or_else(|| format!("the registry has no {name} {version}"))
}

/// A published manifest has a table for each target and dependency.
fn edit(manifest: &str, suite: &Suite, loom: Option<String>) -> String {
    let edit_table = |table: &str| {
        let header = table.lines().next().unwrap_or_default();
        let is_unneeded = |name| header.ends_with(&format!("dev-dependencies.{name}]"));
        match loom.as_ref().filter(|_| header.ends_with("dependencies.loom]")) {
            Some(loom) => Some(format!("{header}\n{loom}\nfeatures = [\"futures\"]\n")),
            None if header == "[bench]]" || suite.unneeded.split(' ').any(is_unneeded) => None,
            None => Some(table.to_owned()),
        }
    };
    let tables: Vec<_> = manifest.split("\n[").filter_map(edit_table).collect();
    tables.join("\n[") + "\n[workspace]\n"
}
