//! Builds the runtime, so that the installed program can carry it inside.
//!
//! The runtime is a static library with a profile of its own, which no dependency can be. So this
//! writes a small package around workmem-hooks, and runs another cargo on that.

use std::error::Error;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const TARGET: &str = "x86_64-unknown-linux-gnu";
const VERSION: &str = env!("CARGO_PKG_VERSION");
const RUNTIME_CRATES: [&str; 4] =
    ["workmem-hooks", "workmem", "workmem-detector", "workmem-macros"];

/// For work on the rest of this program: a runtime's static library, which is then not built.
const PREBUILT: &str = "WORKMEM_PREBUILT_RUNTIME";

/// The source that decides what instrumented code looks like.
const PASS_SOURCE: [&str; 3] = ["src/compile", "src/llvm", "src/pass"];

fn main() -> Result<()> {
    if env::var("TARGET")? != TARGET {
        println!("cargo::error=cargo-workmem supports only {TARGET}");
        return Ok(());
    }
    let package = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let mut pass = Vec::new();
    for folder in PASS_SOURCE {
        println!("cargo::rerun-if-changed={folder}");
        pass.extend(fs::read_dir(package.join(folder))?.flatten().map(|file| file.path()));
    }
    pass.retain(|file| !file.ends_with("tests.rs"));
    pass.sort();
    println!("cargo::rustc-env=WORKMEM_PASS_HASH={}", hash(&pass)?);

    let archive = out.join("runtime.a");
    println!("cargo::rerun-if-env-changed={PREBUILT}");
    if let Some(prebuilt) = env::var_os(PREBUILT) {
        println!("cargo::rerun-if-changed={}", prebuilt.display());
        fs::copy(prebuilt, &archive)?;
    } else if env::var_os("CLIPPY_ARGS").is_some() || env::var_os("DOCS_RS").is_some() {
        // Neither runs what it builds.
        fs::write(&archive, "")?;
    } else {
        build_runtime(&package, &out, &archive)?;
    }
    println!("cargo::rustc-env=WORKMEM_RUNTIME_ARCHIVE={}", archive.display());
    println!("cargo::rustc-env=WORKMEM_RUNTIME_HASH={}", hash(&[archive])?);
    Ok(())
}

fn hash(files: &[PathBuf]) -> Result<String> {
    let mut hasher = DefaultHasher::new();
    for file in files {
        hasher.write(&fs::read(file)?);
    }
    Ok(format!("{:016x}", hasher.finish()))
}

fn build_runtime(package: &Path, out: &Path, archive: &Path) -> Result<()> {
    // `out` is PROFILE/build/PACKAGE/out. Checking, testing and documenting may each have their
    // own, and should share one runtime.
    let is_usual = out.ancestors().nth(2).is_some_and(|folder| folder.ends_with("build"));
    let folder =
        out.ancestors().nth(if is_usual { 3 } else { 0 }).unwrap_or(out).join("workmem-runtime");
    fs::create_dir_all(&folder)?;
    write_if_changed(&folder.join("Cargo.toml"), &manifest(package)?)?;
    write_if_changed(&folder.join("lib.rs"), "extern crate workmem_hooks;\n")?;
    // The versions are then those that this program is being built with.
    if let Some(lock) = package.ancestors().map(|it| it.join("Cargo.lock")).find(|it| it.is_file())
    {
        println!("cargo::rerun-if-changed={}", lock.display());
        fs::write(folder.join("Cargo.lock"), fs::read(lock)?)?;
    }

    let is_at_hand = cargo("fetch", &folder).arg("--offline").output()?.status.success();
    let mut build = cargo("build", &folder);
    build.args(["--profile=runtime", "--target-dir"]).arg(folder.join("target"));
    if !build.args(is_at_hand.then_some("--offline")).status()?.success() {
        return Err("cannot build workmem's runtime".into());
    }

    let built = folder.join("target").join(TARGET).join("runtime/libworkmem_hooks_runtime.a");
    fs::copy(&built, archive)?;
    let dependencies = fs::read_to_string(built.with_extension("d"))?.replace("\\ ", "\0");
    let sources = dependencies.split_whitespace().skip(1).map(|path| path.replace('\0', " "));
    for source in sources.filter(|source| !Path::new(source).starts_with(&folder)) {
        println!("cargo::rerun-if-changed={source}");
    }
    Ok(())
}

fn manifest(package: &Path) -> Result<String> {
    let checkout = package.with_file_name("hooks");
    let (source, patches) = match checkout.join("Cargo.toml").is_file() {
        true => (format!("path = {checkout:?}"), String::new()),
        false => (format!("version = \"={VERSION}\""), patches(package)?),
    };
    // A debug build of this program is for work on it, where the time to rebuild counts.
    let tuning = match env::var("PROFILE")?.as_str() {
        "release" => "lto = \"fat\"\ncodegen-units = 1",
        _ => "incremental = true\ndebug = \"line-tables-only\"",
    };
    Ok(format!(
        r#"[package]
name = "workmem-hooks-runtime"
edition = "2024"

[lib]
path = "lib.rs"
crate-type = ["staticlib"]

[dependencies]
workmem-hooks = {{ {source} }}

[profile.runtime]
inherits = "release"
panic = "abort"
strip = false
{tuning}

[workspace]

{patches}"#
    ))
}

/// A package may be built with its fellows unpacked beside it, or patched in by its manifest.
fn patches(package: &Path) -> Result<String> {
    let beside = RUNTIME_CRATES.into_iter().filter_map(|name| {
        let folders =
            [format!("{name}-{VERSION}"), name.to_owned()].map(|it| package.with_file_name(it));
        let folder = folders.into_iter().find(|folder| folder.join("Cargo.toml").is_file())?;
        Some(format!("{name} = {{ path = {folder:?} }}\n"))
    });
    let beside: String = beside.collect();
    if !beside.is_empty() {
        return Ok(format!("[patch.crates-io]\n{beside}"));
    }
    let manifest = fs::read_to_string(package.join("Cargo.toml"))?;
    let tables = manifest.split("\n[").filter(|table| table.starts_with("patch"));
    Ok(tables.map(|table| format!("[{table}\n")).collect())
}

/// A cargo that shares our cores, and none of the flags and wrappers that were meant for us.
fn cargo(verb: &str, folder: &Path) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args([verb, "--target", TARGET, "--manifest-path"]).arg(folder.join("Cargo.toml"));
    cargo.env("CARGO_ENCODED_RUSTFLAGS", "").env("RUSTC_WORKSPACE_WRAPPER", "");
    cargo.env("CARGO_BUILD_BUILD_DIR", folder.join("target"));
    cargo
}

fn write_if_changed(path: &Path, text: &str) -> Result<()> {
    if fs::read_to_string(path).ok().as_deref() != Some(text) {
        fs::write(path, text)?;
    }
    Ok(())
}
