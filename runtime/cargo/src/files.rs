//! Files that several processes may want at once, and that are never seen half made.

use std::fs::{self, File};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result};

/// Makes the file at `path` unless it `is_fresh`. `make` writes to the path that it is given.
pub fn ensure(
    path: &Path,
    is_fresh: impl Fn() -> bool,
    make: impl FnOnce(&Path) -> Result<()>,
) -> Result<()> {
    if is_fresh() {
        return Ok(());
    }
    let attempt = || {
        let _lock = lock(path)?;
        if !is_fresh() {
            let partial = path.with_added_extension("partial");
            _ = fs::remove_file(&partial);
            make(&partial).inspect_err(|_| _ = fs::remove_file(&partial))?;
            fs::rename(&partial, path)?;
        }
        anyhow::Ok(())
    };
    attempt().with_context(|| format!("cannot make `{}`", path.display()))
}

/// Waits until no other process is making `path`. The kernel releases the lock however we end.
pub fn lock(path: &Path) -> Result<File> {
    fs::create_dir_all(path.parent().context("it has no folder")?)?;
    let lock = File::create(path.with_added_extension("lock"))?;
    lock.lock()?;
    Ok(lock)
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read `{}`", path.display()))
}

/// The last part of a path, or nothing if that is not UTF-8.
pub fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

pub fn is_at_least_as_new(path: &Path, source: &Path) -> bool {
    let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    modified(path).zip(modified(source)).is_some_and(|(made, source)| made >= source)
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// Does `work` for each file, on all cores, the largest files first.
pub fn for_each(mut files: Vec<PathBuf>, work: impl Fn(&Path) -> Result<()> + Sync) -> Result<()> {
    /// LLVM recurses deeply on large functions.
    const STACK_SIZE: usize = 256 << 20;
    files.sort_by_cached_key(|file| file.metadata().map_or(0, |file| file.len()));
    let threads = cores().min(files.len());
    let queue = Mutex::new(files);
    let next = || queue.lock().expect("popping does not panic").pop();
    let drain = || std::iter::from_fn(next).try_for_each(|file| work(&file));
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, drain);
        let workers = (0..threads).map(spawn).collect::<Result<Vec<_>, _>>()?;
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker has panicked"))
    })
}
