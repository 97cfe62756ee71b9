//! Runs rustc and rustdoc for cargo.

use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use super::archive::Library;
use super::flags::{Flags, LinkOptions};
use super::marker::Marker;
use crate::files;
use crate::pass::Level;
use crate::process::{self, Exit};
use crate::session::{PASS_ID, PASS_VARIABLE, RUNTIME_VARIABLE, Role, Session};

/// `arguments` starts with rustc, and before it the workspace's wrapper if there is one.
pub fn rustc(session: &Session, mut arguments: Vec<OsString>) -> Result<Exit> {
    let is_flag = |word: &OsString| {
        word.as_encoded_bytes().starts_with(b"-") || word.as_encoded_bytes().starts_with(b"@")
    };
    let programs = arguments.iter().take(2).take_while(|word| !is_flag(word)).count();
    let rest = arguments.split_off(programs);
    let mut programs = session.user.rustc_wrapper.iter().map(OsString::from).chain(arguments);
    let mut command = Command::new(programs.next().context("no compiler is named")?);
    command.args(programs);

    let flags = Flags::parse(&rest)?;
    if !flags.has("--target") {
        return process::stand_in_for(command.args(rest));
    }
    let exit = run(session, command, &flags, flags.link_options())?;
    if exit == Exit::SUCCESS {
        finish_crate(session, &flags)?;
    }
    Ok(exit)
}

pub fn rustdoc(session: &Session, arguments: Vec<OsString>) -> Result<Exit> {
    let mut command = Command::new(session.user.rustdoc.as_deref().unwrap_or(Path::new("rustdoc")));
    let flags = Flags::parse(&arguments)?;
    if !flags.has("--target") {
        return process::stand_in_for(command.args(arguments));
    }
    run(session, command, &flags, LinkOptions { marker: Marker::Doctest, ..flags.link_options() })
}

fn run(session: &Session, mut command: Command, flags: &Flags, link: LinkOptions) -> Result<Exit> {
    /// Well below what the kernel allows.
    const LONGEST_COMMAND_LINE: usize = 100_000;
    process::end_with_parent();
    command.env(LinkOptions::VARIABLE, serde_json::to_string(&link)?);
    let words = flags.for_checking(&session.installation.program(Role::Linker))?;
    if words.iter().map(String::len).sum::<usize>() < LONGEST_COMMAND_LINE {
        return process::stand_in_for(command.args(words));
    }
    let file = NamedTempFile::new_in(&session.folder)?;
    fs::write(&file, words.join("\n"))?;
    process::stand_in_for(command.arg(format!("@{}", file.path().display())))
}

/// Instruments a library while cargo has a core set aside for it, and tells cargo when to rebuild.
fn finish_crate(session: &Session, flags: &Flags) -> Result<()> {
    let (Some(folder), Some(name)) =
        (flags.values("--out-dir").last(), flags.values("--crate-name").last())
    else {
        return Ok(());
    };
    let stem = format!("{name}{}", flags.codegen_value("extra-filename").unwrap_or_default());
    let is_library = flags.values("--crate-type").any(|kind| ["lib", "rlib"].contains(&kind));

    let library = Path::new(folder).join(format!("lib{stem}.rlib"));
    if is_library && library.is_file() {
        let level = Level::named(&flags.link_options().opt_level);
        let toolchain = &session.installation.toolchain;
        files::for_each(vec![library], |library| {
            Library::checked(library, level).remake(toolchain)
        })?;
    }

    let mut dependencies = format!("# env-dep:{PASS_VARIABLE}={PASS_ID}\n");
    if !is_library {
        dependencies +=
            &format!("# env-dep:{RUNTIME_VARIABLE}={}\n", session.installation.runtime_id);
    }
    // A build script that probes the compiler asks for no such file.
    if let Ok(mut file) = OpenOptions::new().append(true).open(Path::new(folder).join(stem + ".d"))
    {
        file.write_all(dependencies.as_bytes())?;
    }
    Ok(())
}
