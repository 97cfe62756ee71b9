//! The runtime, as one object that goes into every checked executable.
//!
//! It has its own copy of std, which must neither clash with the program's nor be mistaken for it.
//! So its static library is linked into one object, in which only the hooks stay global.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};

use std::{env, fs};

use anyhow::{Context, Result, ensure};
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSection, ObjectSymbol};

use crate::files;
use crate::process::output_of;
use crate::toolchain::Toolchain;

/// What the build script has made.
static BUILT_IN: &[u8] = include_bytes!(env!("WORKMEM_RUNTIME_ARCHIVE"));

/// For work on the runtime: a static library to use instead, which set-up does not try out.
const OVERRIDE: &str = "WORKMEM_RUNTIME";

/// How the names of the library's members start, if they are the hooks' own.
const OWN_MEMBER: &[u8] = b"workmem_hooks";
/// The section that has the stand-ins for libc's functions.
const STUBS: &str = ".text.workmem_stubs";

pub(super) struct Runtime {
    archive: Cow<'static, [u8]>,
    pub(super) id: String,
}

impl Runtime {
    pub(super) fn current() -> Result<Self> {
        let Some(path) = env::var_os(OVERRIDE) else {
            return Ok(Self {
                archive: BUILT_IN.into(),
                id: env!("WORKMEM_RUNTIME_HASH").to_owned(),
            });
        };
        let archive = files::read(Path::new(&path))?;
        let mut hasher = DefaultHasher::new();
        hasher.write(&archive);
        Ok(Self { archive: archive.into(), id: format!("untried-{:016x}", hasher.finish()) })
    }

    pub(super) fn is_built_in(&self) -> bool {
        matches!(self.archive, Cow::Borrowed(_))
    }

    pub(super) fn write_object(&self, path: &Path, toolchain: &Toolchain) -> Result<()> {
        let scratch = tempfile::tempdir_in(path.parent().context("it has no folder")?)?;
        let [archive, merged, list] =
            ["hooks.a", "merged.o", "exports"].map(|it| scratch.path().join(it));
        let (objects, exports) = self.extract_own_objects(scratch.path())?;
        ensure!(!exports.is_empty(), "the runtime's library has no hooks");
        fs::write(&archive, &self.archive)?;
        fs::write(&list, exports.join("\n"))?;

        let mut link = toolchain.tool("gcc-ld/ld.lld", "ld");
        // A group that stayed one could be dropped for the program's group of the same name.
        link.args(["--relocatable", "--force-group-allocation", "-o"]);
        output_of(link.arg(&merged).args(objects).arg(archive))?;

        let mut hide = toolchain.tool("rust-objcopy", "objcopy");
        hide.args([
            "--remove-section=.llvmbc",
            "--remove-section=.llvmcmd",
            "--keep-global-symbols",
        ]);
        output_of(hide.arg(list).arg(merged).arg(path))?;
        Ok(())
    }

    /// Returns the objects' paths, and the symbols that they define for the program.
    fn extract_own_objects(&self, folder: &Path) -> Result<(Vec<PathBuf>, Vec<String>)> {
        let (mut objects, mut exports) = (Vec::new(), Vec::new());
        for member in ArchiveFile::parse(&*self.archive)?.members() {
            let member = member?;
            if member.name().starts_with(OWN_MEMBER) {
                let data = member.data(&*self.archive)?;
                let object = object::File::parse(data)?;
                let stubs = object.section_by_name(STUBS).map(|section| section.index());
                for symbol in object.symbols().filter(|it| it.is_global() && !it.is_undefined()) {
                    let name = symbol.name()?;
                    if name.starts_with("__workmem_")
                        || stubs.is_some() && symbol.section_index() == stubs
                    {
                        exports.push(name.to_owned());
                    }
                }
                let path = folder.join(format!("{}.o", objects.len()));
                fs::write(&path, data)?;
                objects.push(path);
            }
        }
        Ok((objects, exports))
    }
}
