//! Runs the `cargo-workmem` that was just built on small projects.
//!
//! All projects share one cache, so the toolchain is set up once, and one target folder, so a
//! dependency is built once. A project keeps its folder and its files' dates from run to run.

#![allow(dead_code, reason = "each test executable uses a part")]

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, fmt, fs};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_cargo-workmem");

/// A racy function and a clean one, for a project's source.
pub const RACY_AND_CLEAN: &str = "
static mut COUNT: u32 = 0;

#[allow(dead_code)]
pub fn racy() {
    let other = std::thread::spawn(|| unsafe { (&raw mut COUNT).write_volatile(1) });
    unsafe { (&raw mut COUNT).write_volatile(2) };
    other.join().unwrap();
}

#[allow(dead_code)]
pub fn clean() {
    std::thread::spawn(|| unsafe { (&raw mut COUNT).write_volatile(1) }).join().unwrap();
    unsafe { (&raw mut COUNT).write_volatile(2) };
}
";

/// Holds the projects, the cache and the target folder. Its name has a space, as users' may.
pub fn scratch() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("checked projects")
}

pub struct Project {
    pub folder: PathBuf,
}

impl Project {
    /// A package whose manifest ends in `manifest`. No two tests may use the same `name`.
    pub fn new(name: &str, manifest: &str) -> Self {
        let workspace = if manifest.contains("[workspace]") { "" } else { "[workspace]" };
        let package = format!("[package]\nname = \"{name}\"\nedition = \"2024\"");
        Self { folder: scratch().join(name) }
            .file("Cargo.toml", &format!("{package}\n{manifest}\n{workspace}\n"))
    }

    /// A project that is in the checkout, at `path` under `tests`. It needs its own `[workspace]`.
    pub fn fixture(path: &str) -> Self {
        Self { folder: Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(path) }
    }

    pub fn file(self, path: &str, text: &str) -> Self {
        let path = self.folder.join(path);
        if fs::read_to_string(&path).ok().as_deref() != Some(text) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        self
    }

    /// Starts from the checkout's versions of dependencies, which are at hand with no network.
    pub fn with_locked_versions(self) -> Self {
        let lock = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../Cargo.lock");
        fs::copy(lock, self.folder.join("Cargo.lock")).unwrap();
        self
    }

    /// `cargo workmem` with `arguments`, which are split at spaces.
    pub fn workmem(&self, arguments: &str) -> Invocation {
        let mut command = Command::new(PROGRAM);
        command.arg("workmem").args(arguments.split_whitespace()).current_dir(&self.folder);
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if ["WORKMEM_", "RUST_", "RUSTFLAGS", "NEXTEST", "CLICOLOR"]
                .iter()
                .any(|it| text.starts_with(it))
            {
                command.env_remove(name);
            }
        }
        // cargo has set it for this test, and a user would not.
        command.env_remove("LD_LIBRARY_PATH");
        command.env("XDG_CACHE_HOME", scratch().join("cache"));
        command.env("CARGO_TARGET_DIR", scratch().join("target"));
        command.env("CARGO_TERM_COLOR", "never").env("CARGO_INCREMENTAL", "0");
        Invocation { command }
    }
}

pub struct Invocation {
    pub command: Command,
}

impl Invocation {
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.command.arg(argument);
        self
    }

    pub fn spawn(mut self) -> Child {
        self.command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        self.command.spawn().unwrap()
    }

    pub fn run(self) -> Output {
        Output::of(self.spawn())
    }
}

/// Its assertions show all of the output when they fail.
pub struct Output {
    /// `None` after a signal.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits_with(&self, code: i32) -> &Self {
        assert!(self.code == Some(code), "expected the exit code {code}\n{self}");
        self
    }

    /// On standard output or standard error.
    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.count(text) > 0, "expected {text:?}\n{self}");
        self
    }

    #[track_caller]
    pub fn never_says(&self, text: &str) -> &Self {
        assert!(self.count(text) == 0, "did not expect {text:?}\n{self}");
        self
    }

    pub fn count(&self, text: &str) -> usize {
        self.stdout.matches(text).count() + self.stderr.matches(text).count()
    }

    /// The names of the tests whose line ends in `verdict`, such as `ok` or `FAILED`, sorted.
    pub fn tests_that(&self, verdict: &str) -> Vec<&str> {
        let lines =
            self.stdout.lines().filter_map(|line| line.strip_prefix("test ")?.split_once(" ... "));
        let lines = lines.filter(|(_, rest)| rest.starts_with(verdict));
        let mut names: Vec<_> =
            lines.map(|(name, _)| name.trim_end_matches(" - should panic")).collect();
        names.sort_unstable();
        names
    }

    #[track_caller]
    pub fn fails_exactly(&self, names: &[&str]) -> &Self {
        let mut names = names.to_vec();
        names.sort_unstable();
        assert!(self.tests_that("FAILED") == names, "expected these to fail: {names:?}\n{self}");
        self
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { code, stdout, stderr } = self;
        write!(f, "exit code: {code:?}\n--- stdout\n{stdout}\n--- stderr\n{stderr}")
    }
}
