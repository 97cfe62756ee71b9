//! What is made once for a toolchain, and kept in the user's cache folder.
//!
//! Each product is named for all that it is made from, and appears whole or not at all. So a
//! set-up that is killed, or two at once, or another version of this program, does no harm.

mod proof;
mod runtime;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::{env, fs, io};

use anyhow::{Context, Result};

use self::runtime::Runtime;
use crate::compile::{instrument_std, is_instrumented_part_of_std};
use crate::files::{self, file_name};
use crate::messages;
use crate::session::{Installation, PASS_ID, Role};
use crate::toolchain::Toolchain;

/// Makes whatever is missing.
pub fn prepare(toolchain: Toolchain, is_quiet: bool) -> Result<Installation> {
    let folder = cache_folder()?.join(toolchain.id());
    let runtime = Runtime::current()?;
    let program = env::current_exe().context("cannot find cargo-workmem's own executable")?;
    let mut program_id = DefaultHasher::new();
    program.hash(&mut program_id);
    let installation = Installation {
        toolchain,
        std_folder: folder.join(format!("std-{PASS_ID}")),
        role_folder: folder.join(format!("roles-{:016x}", program_id.finish())),
        runtime_object: folder.join(format!("runtime-{}.o", runtime.id)),
        runtime_id: runtime.id.clone(),
    };
    for link in Role::ALL.map(|role| installation.program(role)) {
        files::ensure(&link, || link.is_symlink(), |path| Ok(symlink(&program, path)?))?;
    }

    let status = |verb, text: &str| (!is_quiet).then(|| messages::status(verb, text));
    let stamp = folder.join(format!("ready-{PASS_ID}-{}", runtime.id));
    let object = &installation.runtime_object;
    let is_ready = || stamp.is_file() && object.is_file() && installation.std_folder.is_dir();
    if !is_ready() {
        let release = &installation.toolchain.release;
        status("Preparing", &format!("Rust {release} for workmem, which is done only once"));
    }
    files::ensure(&stamp, is_ready, |stamp| {
        installation.toolchain.load_llvm()?;
        files::for_each(std_archives(&installation.toolchain)?, |archive| {
            let name =
                file_name(archive).trim_start_matches("lib").split('-').next().unwrap_or_default();
            let is_large = archive.metadata().is_ok_and(|file| file.len() > 1 << 20);
            if is_large && !installation.std_folder.join(file_name(archive)).is_file() {
                status("Instrumenting", name);
            }
            instrument_std(archive, &installation)
        })?;
        files::ensure(
            object,
            || object.is_file(),
            |path| runtime.write_object(path, &installation.toolchain),
        )?;
        if runtime.is_built_in() {
            status("Trying", "a racy and a clean program");
            proof::run(&installation)?;
        }
        Ok(fs::write(stamp, "")?)
    })?;
    Ok(installation)
}

/// Removes what is cached for one toolchain, or for all. Returns the folder that held it.
pub fn clean(toolchain: Option<&Toolchain>) -> Result<PathBuf> {
    let mut folder = cache_folder()?;
    folder.extend(toolchain.map(Toolchain::id));
    match fs::remove_dir_all(&folder) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(error).with_context(|| format!("cannot remove `{}`", folder.display()))
        }
        _ => Ok(folder),
    }
}

fn cache_folder() -> Result<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let caches = chosen.or_else(|| Some(env::home_dir()?.join(".cache")));
    Ok(caches.context("there is no folder for caches: set XDG_CACHE_HOME")?.join("workmem"))
}

/// Those that programs and tests link. Any other is instrumented when a link first needs it.
fn std_archives(toolchain: &Toolchain) -> Result<Vec<PathBuf>> {
    let folder = toolchain.library_folder();
    let files = fs::read_dir(&folder)
        .with_context(|| format!("cannot find std in `{}`", folder.display()))?;
    let mut archives = files.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
    archives.retain(|path| {
        is_instrumented_part_of_std(path) && !file_name(path).starts_with("libproc_macro-")
    });
    Ok(archives)
}
