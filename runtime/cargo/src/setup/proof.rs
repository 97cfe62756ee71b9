//! Shows that a set-up finds a race where there is one, and none where there is not.

use std::process::Command;
use std::{env, fs};

use anyhow::{Result, anyhow, ensure};

use crate::outcome::OutcomeFile;
use crate::process::{self, Exit, output_of};
use crate::session::{Installation, Mode, Role, Session, UserTools};
use crate::toolchain::TARGET;

const REFUSAL: &str = "error: workmem cannot check this program: ";

/// The read is inside std's own machine code, and so is the order that makes it safe.
const PROGRAM: &str = r#"
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::Barrier;

static mut NUMBER: u64 = 0;
static WRITTEN: AtomicBool = AtomicBool::new(false);
static BARRIER: Barrier = Barrier::new(2);

fn main() {
    let is_clean = std::env::args().any(|word| word == "clean");
    let writer = std::thread::spawn(move || {
        unsafe { NUMBER = 1 };
        WRITTEN.store(true, Relaxed);
        is_clean.then(|| BARRIER.wait());
    });
    while !WRITTEN.load(Relaxed) {
        std::thread::yield_now();
    }
    is_clean.then(|| BARRIER.wait());
    std::hint::black_box(format!("{}", unsafe { &*&raw const NUMBER }));
    writer.join().unwrap();
}
"#;

pub(super) fn run(installation: &Installation) -> Result<()> {
    attempt(installation).map_err(|error| {
        // The runtime's refusal names its own cause.
        if let Some((_, why)) = error.to_string().split_once(REFUSAL) {
            return anyhow!("workmem cannot check programs here: {why}");
        }
        error.context(format!(
            "workmem does not work with Rust {} on this machine. Try a newer cargo-workmem, or \
             the toolchain that it was installed with",
            installation.toolchain.release
        ))
    })
}

fn attempt(installation: &Installation) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (source, program) = (scratch.path().join("trial.rs"), scratch.path().join("trial"));
    fs::write(&source, PROGRAM)?;
    let mut session = Session {
        installation: installation.clone(),
        mode: Mode::Whole,
        user: UserTools::default(),
        folder: scratch.path().to_owned(),
        user_variables: Vec::new(),
    };
    let mut rustc = Command::new(installation.program(Role::Rustc));
    rustc.arg(&installation.toolchain.rustc).args(["--edition=2024", "--target", TARGET, "-o"]);
    session.start(rustc.arg(&program).arg(source), Vec::new())?;
    output_of(&mut rustc)?;

    for (name, exit, findings) in
        [("racy", Exit::FINDING, &["data race"][..]), ("clean", Exit::SUCCESS, &[])]
    {
        let mut command = Command::new(&program);
        // The user's suppressions and report file are not for this program.
        let variables =
            env::vars_os().filter(|(name, _)| !name.as_encoded_bytes().starts_with(b"WORKMEM_"));
        command.arg(name).env_clear().envs(variables);
        let outcome = OutcomeFile::create(scratch.path(), name)?;
        outcome.attach(&mut command);
        let output = process::end_with_us(&mut command).output()?;
        let mut found = outcome.read()?.findings;
        found.dedup();
        ensure!(
            Exit::from(output.status) == exit && found == findings,
            "a {name} program ended with {} and the findings {found:?}\n{}",
            output.status,
            String::from_utf8_lossy(&output.stderr).trim_end(),
        );
    }
    Ok(())
}
