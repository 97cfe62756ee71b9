//! `cargo workmem`: finds the data races and deadlocks in a crate, with no change to its source.
//!
//! One executable plays several parts, told apart by the name that it is started under:
//!
//! - [`front`] reads the user's command, has [`setup`] prepare the toolchain, and starts cargo.
//! - [`compile`] stands between cargo and rustc, rustdoc and the linker. It has rustc write
//!   bitcode, which [`pass`] instruments with the toolchain's own [`llvm`].
//! - [`runner`] stands between cargo and each program that it runs.

mod compile;
mod files;
mod front;
mod llvm;
mod messages;
mod outcome;
mod pass;
mod process;
mod runner;
mod session;
mod setup;
mod toolchain;

use std::env;
use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;

use crate::process::Exit;
use crate::session::{Role, Session};

fn main() {
    let mut arguments = env::args_os();
    let role = arguments.next().and_then(|program| Role::of(Path::new(&program)));
    let exit = play(role, arguments.collect()).unwrap_or_else(|error| {
        messages::error(&error);
        Exit::FAILURE
    });
    exit.end_process()
}

fn play(role: Option<Role>, arguments: Vec<OsString>) -> Result<Exit> {
    let Some(role) = role else { return front::main(arguments) };
    let session = Session::inherited()?;
    match role {
        Role::Rustc => compile::rustc(&session, arguments),
        Role::Rustdoc => compile::rustdoc(&session, arguments),
        Role::Linker => compile::link(&session, arguments),
        Role::Runner => runner::main(&session, arguments),
    }
}
