//! Archives of machine code, made from rustc's archives of bitcode.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ar_archive_writer::{ArchiveKind, DEFAULT_OBJECT_READER, NewArchiveMember};
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSection};

use crate::files::{self, file_name};
use crate::pass::{self, Coverage, Level, OWN_CRATES};
use crate::session::Installation;
use crate::toolchain::Toolchain;

/// How the names of rustc's own objects end. Others are C's, and stay as they are.
pub(super) const RUST_OBJECT: &str = ".rcgu.o";

/// An rlib, and the archive that takes its place in a link.
pub(super) struct Library<'a> {
    source: &'a Path,
    pub(super) product: PathBuf,
    level: Level,
    coverage: Coverage,
}

impl<'a> Library<'a> {
    pub(super) fn checked(source: &'a Path, level: Level) -> Self {
        let is_own = OWN_CRATES.contains(&crate_name(source));
        let coverage = if is_own { Coverage::Allocations } else { Coverage::Everything };
        Self { source, product: source.with_added_extension("checked"), level, coverage }
    }

    pub(super) fn unchecked(source: &'a Path, level: Level) -> Self {
        let product = source.with_added_extension("unchecked");
        Self { source, product, level, coverage: Coverage::Nothing }
    }

    pub(super) fn of_std(source: &'a Path, installation: &Installation) -> Self {
        let product = installation.std_folder.join(file_name(source));
        Self { source, product, level: Level::Finish, coverage: Coverage::Everything }
    }

    pub(super) fn is_made(&self) -> bool {
        match self.level {
            // The folder is named for the toolchain, whose files may have any date.
            Level::Finish => self.product.is_file(),
            _ => files::is_at_least_as_new(&self.product, self.source),
        }
    }

    pub(super) fn make(&self, toolchain: &Toolchain) -> Result<()> {
        files::ensure(&self.product, || self.is_made(), |path| self.write(path, toolchain))
    }

    /// Makes it whatever its date says, which a compiler cache may have set back.
    pub(super) fn remake(&self, toolchain: &Toolchain) -> Result<()> {
        files::ensure(&self.product, || false, |path| self.write(path, toolchain))
    }

    fn write(&self, path: &Path, toolchain: &Toolchain) -> Result<()> {
        toolchain.load_llvm()?;
        let data = files::read(self.source)?;
        let mut members = Vec::new();
        for member in ArchiveFile::parse(&*data)?.members() {
            let member = member?;
            let name = String::from_utf8_lossy(member.name()).into_owned();
            let mut contents = Cow::Borrowed(member.data(&*data)?);
            if name.ends_with(RUST_OBJECT) {
                contents = compile_object(&contents, self.level, self.coverage)?.into();
            }
            if !name.starts_with("lib.rmeta") {
                members.push(NewArchiveMember::new(contents, &DEFAULT_OBJECT_READER, name));
            }
        }
        let mut file = BufWriter::new(File::create(path)?);
        ar_archive_writer::write_archive_to_stream(
            &mut file,
            &members,
            ArchiveKind::Gnu,
            false,
            None,
        )?;
        Ok(file.flush()?)
    }
}

/// Compiles one of rustc's objects, which is bitcode or, in std, carries its bitcode along.
pub(super) fn compile_object(object: &[u8], level: Level, coverage: Coverage) -> Result<Vec<u8>> {
    if object.starts_with(b"BC") {
        return pass::compile(object, level, coverage);
    }
    let bitcode = object::File::parse(object)?.section_by_name(".llvmbc").map(|it| it.data());
    let bitcode = bitcode.context("it was compiled without bitcode, so workmem cannot check it")?;
    pass::compile(bitcode?, Level::Finish, coverage)
}

/// Whether an archive in the toolchain's folder is one that we instrument.
pub fn is_instrumented_part_of_std(path: &Path) -> bool {
    // The first is what the code generator itself calls, and the second is C.
    path.extension().is_some_and(|extension| extension == "rlib")
        && !["compiler_builtins", "profiler_builtins"].contains(&crate_name(path))
}

pub fn instrument_std(archive: &Path, installation: &Installation) -> Result<()> {
    Library::of_std(archive, installation).make(&installation.toolchain)
}

/// An archive is named like `libcore-120cbae4e86ec454.rlib`.
pub fn crate_name(archive: &Path) -> &str {
    let name = file_name(archive);
    name.strip_prefix("lib").unwrap_or(name).split(['-', '.']).next().unwrap_or_default()
}
