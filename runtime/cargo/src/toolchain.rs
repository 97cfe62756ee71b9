//! The user's Rust toolchain, and whether we can work with it.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::files::file_name;
use crate::process::output_of;
use crate::{llvm, pass};

/// The one target that can be checked.
pub const TARGET: &str = "x86_64-unknown-linux-gnu";

/// The first release whose cargo gives doctests to a runner.
const OLDEST_RELEASE: [u32; 2] = [1, 89];

const WAY_OUT: &str = "Use a toolchain from rustup, as in `cargo +stable workmem test`.";

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Toolchain {
    pub rustc: PathBuf,
    pub release: String,
    description: String,
    sysroot: PathBuf,
    llvm_version: Vec<u32>,
}

impl Toolchain {
    pub fn of(rustc: PathBuf) -> Result<Self> {
        let description = output_of(Command::new(&rustc).arg("-vV"))?;
        let field = |name| description.lines().find_map(|line| line.strip_prefix(name));
        let release = field("release: ").context("`rustc -vV` names no release")?.to_owned();
        ensure_supported(field("host: ").unwrap_or("unknown"))?;
        ensure!(
            numbers(&release)[..] >= OLDEST_RELEASE[..],
            "workmem needs Rust {}.{} or later, and this toolchain is {release}. {WAY_OUT}",
            OLDEST_RELEASE[0],
            OLDEST_RELEASE[1],
        );
        let llvm_version = field("LLVM version: ").map(numbers).filter(|version| version.len() > 1);
        let llvm_version =
            llvm_version.with_context(|| format!("this toolchain has no LLVM. {WAY_OUT}"))?;
        let sysroot = output_of(Command::new(&rustc).arg("--print=sysroot"))?.trim_end().into();
        Ok(Self { rustc, release, description, sysroot, llvm_version })
    }

    /// Tells toolchains apart, even two that were in the same place.
    pub fn id(&self) -> String {
        let mut hasher = DefaultHasher::new();
        (&self.description, &self.sysroot).hash(&mut hasher);
        format!("{}-{:016x}", self.release, hasher.finish())
    }

    /// Where std's archives are.
    pub fn library_folder(&self) -> PathBuf {
        self.sysroot.join("lib/rustlib").join(TARGET).join("lib")
    }

    /// A program that rustup's toolchains come with, or else its like from the system.
    pub fn tool(&self, name: &str, fallback: &str) -> Command {
        let path = self.library_folder().with_file_name("bin").join(name);
        if !path.is_file() {
            return Command::new(fallback);
        }
        let mut command = Command::new(path);
        // It links LLVM, and may not find it by itself.
        command.env("LD_LIBRARY_PATH", self.sysroot.join("lib"));
        command
    }

    pub fn load_llvm(&self) -> Result<()> {
        let (library, major) = (self.llvm_library(), self.llvm_version[0]);
        let refusal = || {
            format!("workmem needs this toolchain's LLVM {major} as a shared library. {WAY_OUT}")
        };
        pass::load_llvm(library.as_os_str()).with_context(refusal)?;
        let found = llvm::major_version();
        ensure!(found == major, "{} `{}` is LLVM {found}.", refusal(), library.display());
        Ok(())
    }

    /// A distribution's toolchain has none of its own, and uses the system's.
    fn llvm_library(&self) -> PathBuf {
        let name = format!("libLLVM.so.{}.{}", self.llvm_version[0], self.llvm_version[1]);
        let files = fs::read_dir(self.sysroot.join("lib")).into_iter().flatten().flatten();
        let mut files = files.map(|file| file.path());
        files.find(|path| file_name(path).starts_with(&name)).unwrap_or(name.into())
    }
}

pub fn ensure_supported(target: &str) -> Result<()> {
    ensure!(
        target == TARGET,
        "workmem cannot check programs for `{target}`. It supports only `{TARGET}`: on such a \
         machine, pass `--target {TARGET}`."
    );
    Ok(())
}

fn numbers(version: &str) -> Vec<u32> {
    version.split(['.', '-']).map_while(|part| part.parse().ok()).collect()
}
