//! `WORKMEM_SUPPRESS` and `WORKMEM_REPORT`, each read once in a process.

use std::env;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Once};

use workmem_detector::{FileFormat, Suppression, Suppressions};

use super::file::ReportFile;
use super::output::{self, Urgency};

static SUPPRESSIONS: LazyLock<Result<Suppressions, String>> = LazyLock::new(|| {
    let Some(path) = path_in("WORKMEM_SUPPRESS") else { return Ok(Suppressions::default()) };
    let about_file = |what: &dyn Display| format!("WORKMEM_SUPPRESS is {path:?}: {what}");
    let file = read_suppressions(&path).map_err(|why| about_file(&why))?;
    if let Some(note) = file.note_on_skipped() {
        output::print(&format!("note: workmem: {}", about_file(&note)), Urgency::MayHang);
    }
    Ok(file)
});

static REPORT_FILE: LazyLock<Result<Option<ReportFile>, String>> = LazyLock::new(|| {
    let Some(path) = path_in("WORKMEM_REPORT") else { return Ok(None) };
    match FileFormat::of(&path) {
        Some(format) => Ok(Some(ReportFile::open(path, format))),
        None => Err(format!("WORKMEM_REPORT is {path:?}, but must end in .jsonl, .sarif or .html")),
    }
});

/// Reads the environment, if this is the process's first run.
///
/// # Panics
/// If a variable has a value that it cannot take.
#[track_caller]
pub(crate) fn prepare() {
    if let Some(why) = SUPPRESSIONS.as_ref().err().or(REPORT_FILE.as_ref().err()) {
        panic!("workmem: {why}");
    }
}

pub(super) fn suppressions() -> &'static [Suppression] {
    static WARNING: Once = Once::new();
    usable(&SUPPRESSIONS, &WARNING).map_or(&[], Suppressions::rules)
}

pub(super) fn report_file() -> Option<&'static ReportFile> {
    static WARNING: Once = Once::new();
    usable(&REPORT_FILE, &WARNING)?.as_ref()
}

/// Outside any run nothing has called [`prepare`], and a panic now would lose a finding.
fn usable<'a, T>(setting: &'a Result<T, String>, warning: &Once) -> Option<&'a T> {
    setting.as_ref().inspect_err(|why| warning.call_once(|| output::warn(why))).ok()
}

/// The path in a variable, unless it is unset or blank. It outlasts a change of directory.
fn path_in(variable: &str) -> Option<PathBuf> {
    let value = env::var_os(variable)?;
    let path = value.to_str().map_or(Path::new(&value), |text| Path::new(text.trim()));
    (path != Path::new("")).then(|| std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}

fn read_suppressions(path: &Path) -> Result<Suppressions, Box<dyn std::error::Error>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(Suppressions::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(Suppressions::parse(&bytes)?)
}
