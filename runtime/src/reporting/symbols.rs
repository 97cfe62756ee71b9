//! Turns return addresses into frames, and tells whose code each is.

use std::ffi::c_void;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{fs, ptr};

use backtrace::Symbol;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use workmem_detector::{CodeOwner, Frame, SourcePosition, position_at_byte, workspace_root};

/// The crates of the standard library and of the test harness.
const STD: [&str; 7] = ["std", "core", "alloc", "test", "panic_unwind", "std_detect", "__rustc"];
/// workmem's own crates.
const RUNTIME: [&str; 4] = ["workmem", "workmem_detector", "workmem_hooks", "workmem_loom"];

#[derive(Default)]
struct Cache {
    /// One address has several frames if functions were inlined there.
    frames: FxHashMap<usize, Vec<Frame>>,
    owners: FxHashMap<PathBuf, CodeOwner>,
}

static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);

/// The frames of a stack, inlined ones included. Both lists start with the innermost.
pub fn frames(return_addresses: &[usize]) -> Vec<Frame> {
    let Cache { frames, owners } = &mut *CACHE.lock();
    let mut all = Vec::new();
    for &address in return_addresses {
        all.extend_from_slice(frames.entry(address).or_insert_with(|| resolve(address, owners)));
    }
    all
}

/// The user's own line on a stack: the innermost in the workspace, or else the innermost outside std.
pub fn position(return_addresses: &[usize]) -> SourcePosition {
    users_position(&frames(return_addresses))
}

pub(super) fn users_position(frames: &[Frame]) -> SourcePosition {
    let innermost = |owner| frames.iter().filter(|f| f.owner == owner).find_map(|f| f.position);
    let in_crate = [CodeOwner::Workspace, CodeOwner::Dependency].into_iter().find_map(innermost);
    in_crate.unwrap_or_else(|| {
        let Some(frame) = frames.iter().find(|f| f.is_in_a_crate()).or(frames.first()) else {
            return SourcePosition::UNKNOWN;
        };
        // Without debug information, the function or the address still tells one race from another.
        frame.position.unwrap_or_else(|| SourcePosition::new(&frame.function, 0, 0))
    })
}

fn resolve(address: usize, owners: &mut FxHashMap<PathBuf, CodeOwner>) -> Vec<Frame> {
    let mut frames = Vec::new();
    backtrace::resolve(ptr::without_provenance_mut::<c_void>(address), |symbol| {
        frames.push(describe(symbol, owners));
    });
    if frames.is_empty() {
        let function = format!("{address:#x}");
        frames.push(Frame { function, position: None, owner: CodeOwner::Foreign });
    }
    // The hooks start every thread, and are no part of the program.
    if frames.iter().any(is_in_hooks) {
        frames.clear();
    }
    frames
}

fn is_in_hooks(frame: &Frame) -> bool {
    let function = frame.function.trim_start_matches('<');
    let package = || package_name(&workspace_root().join(frame.position?.file));
    function.starts_with("workmem_hooks::")
        || function.starts_with("__workmem")
        || frame.owner == CodeOwner::Runtime && package().is_some_and(|it| it == "workmem_hooks")
}

fn describe(symbol: &Symbol, owners: &mut FxHashMap<PathBuf, CodeOwner>) -> Frame {
    let function = symbol.name().map_or("<unknown>".to_owned(), |name| format!("{name:#}"));
    let Some(file) = symbol.filename() else {
        return Frame { owner: owner_of_function(&function), function, position: None };
    };
    let owner = *owners
        .entry(file.to_owned())
        .or_insert_with(|| owner_of_file(file, is_rust(symbol, file)));
    let shown = file.strip_prefix(workspace_root()).unwrap_or(file).to_string_lossy();
    let [line, column] = [symbol.lineno(), symbol.colno()].map(Option::unwrap_or_default);
    Frame { function, position: Some(position_at_byte(&shown, line, column)), owner }
}

/// For code without debug information.
fn owner_of_function(function: &str) -> CodeOwner {
    match function.trim_start_matches(['<', '&']).split_once("::") {
        Some((name, _)) if STD.contains(&name) => CodeOwner::Std,
        Some((name, _)) if RUNTIME.contains(&name) => CodeOwner::Runtime,
        Some(_) => CodeOwner::Dependency,
        None => CodeOwner::Foreign,
    }
}

/// Included source and doctests are in files of other kinds, so the symbol's mangling counts too.
fn is_rust(symbol: &Symbol, file: &Path) -> bool {
    let name = symbol.name().and_then(|name| name.as_str()).unwrap_or_default();
    file.extension().is_some_and(|extension| extension == "rs")
        || name.starts_with("_R")
        || name.starts_with("_ZN")
            && name.rsplit_once("17h").is_some_and(|(_, hash)| hash.find('E') == Some(16))
}

fn owner_of_file(file: &Path, is_rust: bool) -> CodeOwner {
    let passes_through = |folders: &str| file.ancestors().any(|folder| folder.ends_with(folders));
    let in_workspace = file.strip_prefix(workspace_root()).ok();
    // A program that is started by hand from elsewhere cannot tell where its workspace is.
    let may_be_users = || file.is_relative() || !workspace_root().join("Cargo.lock").is_file();
    let is_std = ["/rustc", "/rust/deps", "library"].iter().any(|root| file.starts_with(root));
    if is_std || passes_through("rustlib/src") {
        CodeOwner::Std
    } else if !is_rust {
        CodeOwner::Foreign
    } else if is_workmems(file) {
        CodeOwner::Runtime
    } else if passes_through("registry/src") || passes_through("git/checkouts") {
        CodeOwner::Dependency
    } else if in_workspace.map_or_else(may_be_users, |path| !path.starts_with("vendor")) {
        CodeOwner::Workspace
    } else {
        CodeOwner::Dependency
    }
}

/// The folder of the package whose `src` holds `file`.
pub(super) fn package_of(file: &Path) -> Option<&Path> {
    file.ancestors().find(|folder| folder.ends_with("src"))?.parent()
}

/// The copy of workmem that a project links need not be this one, so its manifest has to tell.
fn is_workmems(file: &Path) -> bool {
    package_of(file) == Some(Path::new(env!("CARGO_MANIFEST_DIR")))
        || package_name(file).is_some_and(|name| RUNTIME.contains(&name.as_str()))
}

/// The name of the package that `file` is in, as its crate spells it.
fn package_name(file: &Path) -> Option<String> {
    let manifest = workspace_root().join(package_of(file)?).join("Cargo.toml");
    let manifest = fs::read_to_string(manifest).ok()?;
    let name = manifest.lines().find_map(|line| line.strip_prefix("name = "))?;
    Some(name.trim_matches('"').replace('-', "_"))
}
