//! Builds for ThreadSanitizer on stable Rust, with std instrumented too.
//!
//! LLVM's own pass is named by stable flags, and std's libraries carry the bitcode to run it on.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{SCRATCH, output_of};

const TARGET: &str = "x86_64-unknown-linux-gnu";
const PASSES: [&str; 3] = ["forceattrs", "tsan-module", "function(tsan)"];
const ATTRIBUTE: &str = "-force-attribute=sanitize_thread";
const INSTRUMENTED: [&str; 5] = ["libstd-", "libcore-", "liballoc-", "libhashbrown-", "libtest-"];

/// Has a `cargo test` build and run under ThreadSanitizer, which reports nothing.
pub fn apply_to(cargo: &mut Command) -> Result<(), String> {
    let sysroot = Path::new(SCRATCH).join("suites/sysroot");
    let libraries = sysroot.join(format!("lib/rustlib/{TARGET}/lib"));
    if !sysroot.is_dir() {
        make_sysroot(&sysroot)?;
    }
    let runtime = files_in(&libraries)?.find(|it| it.to_string_lossy().ends_with("_rt.tsan.a"));
    let runtime = runtime.ok_or("the toolchain has no runtime for ThreadSanitizer")?;
    let flags = [
        format!("--sysroot={}", sysroot.display()),
        format!("-Cpasses={}", PASSES.join(" ")),
        format!("-Cllvm-args={ATTRIBUTE}"),
        format!("-Clink-arg=-Wl,--whole-archive,{},--no-whole-archive", runtime.display()),
    ];
    cargo.args(["--target", TARGET]).env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    cargo.env("TSAN_OPTIONS", "report_bugs=0");
    Ok(())
}

fn make_sysroot(sysroot: &Path) -> Result<(), String> {
    let own = output_of(Command::new("rustc").arg("--print=sysroot"))?;
    let (own, partial) = (Path::new(own.trim()), sysroot.with_extension("partial"));
    let parts = partial.join("parts");
    output_of(Command::new("rm").arg("-rf").arg(&partial))?;
    output_of(Command::new("mkdir").arg("-p").arg(&parts))?;
    output_of(Command::new("cp").arg("-rs").arg(own.join("lib")).arg(&partial))?;
    for library in files_in(&partial.join(format!("lib/rustlib/{TARGET}/lib")))? {
        let name = library.file_name().unwrap_or_default().to_string_lossy();
        if name.ends_with(".rlib") && INSTRUMENTED.iter().any(|start| name.starts_with(start)) {
            instrument(&library, own, &parts)?;
        }
    }
    fs::rename(partial, sysroot).map_err(|error| error.to_string())
}

/// Replaces a link to one of std's libraries with an instrumented copy.
fn instrument(library: &Path, toolchain: &Path, parts: &Path) -> Result<(), String> {
    let tool = |name| {
        let mut tool = Command::new(toolchain.join(format!("lib/rustlib/{TARGET}/bin/{name}")));
        tool.env("LD_LIBRARY_PATH", toolchain.join("lib"));
        tool
    };
    let original = fs::read_link(library).map_err(|error| error.to_string())?;
    output_of(Command::new("cp").arg("--remove-destination").arg(original).arg(library))?;
    output_of(Command::new("ar").arg("x").arg("--output").arg(parts).arg(library))?;
    let members = output_of(Command::new("ar").arg("t").arg(library))?;
    for object in members.lines().filter(|it| it.ends_with(".rcgu.o")).map(|it| parts.join(it)) {
        let bitcode = object.with_extension("bc");
        let section = format!("--dump-section=.llvmbc={}", bitcode.display());
        output_of(tool("rust-objcopy").arg(section).arg(&object))?;
        let mut linker = tool("rust-lld");
        linker.args(["-flavor", "gnu", "-r", "-mllvm", ATTRIBUTE]).arg(bitcode);
        linker.arg(format!("--lto-newpm-passes={}", PASSES.join(",")));
        output_of(linker.arg("-o").arg(&object))?;
        output_of(Command::new("ar").arg("r").arg(library).arg(object))?;
    }
    Ok(())
}

fn files_in(folder: &Path) -> Result<impl Iterator<Item = PathBuf>, String> {
    let entries = fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    Ok(entries.flatten().map(|entry| entry.path()))
}
