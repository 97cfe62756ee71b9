//! What is made once for a toolchain, and kept in the user's cache folder.
//!
//! Each product is named for all that it is made from, and appears whole or not at all. So a
//! set-up that is killed, or two at once, or another version of this program, does no harm.

mod proof;
mod runtime;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, io};

use anyhow::{Context, Result};

use self::runtime::Runtime;
use crate::compile::{crate_name, instrument_std, is_instrumented_part_of_std};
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

    let stamp = folder.join(format!("ready-{PASS_ID}-{}", runtime.id));
    let is_ready = || stamp.is_file() && installation.runtime_object.is_file();
    if !is_ready() {
        let status = |verb: &str, text: &str| {
            if !is_quiet {
                messages::status(verb, text);
            }
        };
        let release = &installation.toolchain.release;
        status("Preparing", &format!("Rust {release} for workmem, which is done only once"));
        let _lock = files::lock(&stamp)?;
        if !is_ready() {
            remove_old_files(&folder);
            install(&installation, &runtime, status)?;
            fs::write(&stamp, "").with_context(|| format!("cannot make `{}`", stamp.display()))?;
        }
    }
    Ok(installation)
}

fn install(
    installation: &Installation,
    runtime: &Runtime,
    status: impl Fn(&str, &str) + Sync,
) -> Result<()> {
    let Installation { toolchain, runtime_object, std_folder, .. } = installation;
    toolchain.load_llvm()?;
    files::for_each(std_archives(toolchain)?, |archive| {
        let is_large = archive.metadata().is_ok_and(|file| file.len() > 1 << 20);
        if is_large && !std_folder.join(file_name(archive)).is_file() {
            status("Instrumenting", crate_name(archive));
        }
        instrument_std(archive, installation)
    })?;
    files::ensure(
        runtime_object,
        || runtime_object.is_file(),
        |path| runtime.write_object(path, toolchain),
    )?;
    if runtime.is_built_in() {
        status("Trying", "a racy and a clean program");
        proof::run(installation)?;
    }
    Ok(())
}

/// Removes what earlier versions of this program and killed set-ups have left. A version that is
/// still in use makes its files again.
fn remove_old_files(folder: &Path) {
    const OLD: Duration = Duration::from_secs(30 * 24 * 60 * 60);
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age =
            entry.metadata().and_then(|it| it.modified()).ok().and_then(|it| it.elapsed().ok());
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        if age > Some(OLD) && !name.starts_with("roles-") && !name.contains(PASS_ID) {
            _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
    }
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
    archives.retain(|path| is_instrumented_part_of_std(path) && crate_name(path) != "proc_macro");
    Ok(archives)
}
