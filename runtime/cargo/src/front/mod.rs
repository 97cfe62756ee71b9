//! The command that the user types.

mod arguments;
mod cargo;
mod summary;

use std::ffi::OsString;
use std::io::{self, Write};

use anyhow::{Context, Result};
use cargo_config2::Config;

use self::arguments::Request;
use crate::process::Exit;
use crate::toolchain::Toolchain;
use crate::{messages, setup};

pub fn main(arguments: Vec<OsString>) -> Result<Exit> {
    match Request::parse(arguments)? {
        Request::Help => io::stdout().write_all(include_bytes!("help.txt"))?,
        Request::Version => writeln!(io::stdout(), "cargo-workmem {}", env!("CARGO_PKG_VERSION"))?,
        Request::Setup { is_quiet } => {
            let installation = setup::prepare(toolchain(&config()?)?, is_quiet)?;
            if !is_quiet {
                messages::status(
                    "Ready",
                    format!("to check with Rust {}", installation.toolchain.release),
                );
            }
        }
        Request::Clean { all_toolchains } => {
            let toolchain = if all_toolchains { None } else { Some(toolchain(&config()?)?) };
            messages::status("Removed", setup::clean(toolchain.as_ref())?.display());
        }
        Request::Check(check) => {
            let config = config()?;
            return cargo::run(&check, toolchain(&config)?, &config);
        }
    }
    Ok(Exit::SUCCESS)
}

fn config() -> Result<Config> {
    Config::load().context("cannot read cargo's configuration")
}

fn toolchain(config: &Config) -> Result<Toolchain> {
    Toolchain::of(config.build.rustc.clone().unwrap_or("rustc".into()))
}
