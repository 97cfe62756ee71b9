//! rustc's and rustdoc's command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use serde::{Deserialize, Serialize};

use super::marker::Marker;
use crate::files;
use crate::pass::OWN_CRATES;

const CFGS: [&str; 2] = [
    "workmem",
    // Otherwise rustix makes its system calls in assembly, where the runtime cannot see them.
    "rustix_use_libc",
];

/// The options that we set ourselves, or that would undo our work.
const OVERRIDDEN: [&str; 10] = [
    "codegen-units",
    "debuginfo",
    "embed-bitcode",
    "linker",
    "linker-plugin-lto",
    "lto",
    "no-prepopulate-passes",
    "opt-level",
    "split-debuginfo",
    "strip",
];

/// What the linker needs to know about the crate that it links.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LinkOptions {
    pub(super) linker: PathBuf,
    pub(super) opt_level: String,
    pub(super) marker: Marker,
}

impl LinkOptions {
    pub(super) const VARIABLE: &str = "WORKMEM_LINK";
}

pub(super) struct Flags {
    /// Each `-C` option, as `name` or `name=value`.
    codegen: Vec<String>,
    others: Vec<String>,
}

impl Flags {
    pub(super) fn parse(arguments: &[OsString]) -> Result<Self> {
        let mut words = Vec::new();
        for argument in arguments {
            let word = argument.to_str().ok_or_else(|| anyhow!("{argument:?} is not UTF-8"))?;
            match word.strip_prefix('@') {
                Some(file) => {
                    let text = String::from_utf8(files::read(Path::new(file))?)?;
                    words.extend(text.lines().map(str::to_owned));
                }
                None => words.push(word.to_owned()),
            }
        }
        let (mut flags, mut words) =
            (Self { codegen: Vec::new(), others: Vec::new() }, words.into_iter());
        while let Some(word) = words.next() {
            match (word.as_str(), word.strip_prefix("-C").or(word.strip_prefix("--codegen="))) {
                ("-C" | "--codegen", _) => flags.codegen.extend(words.next()),
                ("-O", _) => flags.codegen.push("opt-level=3".to_owned()),
                ("-g", _) => flags.codegen.push("debuginfo=2".to_owned()),
                (_, Some(option)) => flags.codegen.push(option.to_owned()),
                _ => flags.others.push(word),
            }
        }
        Ok(flags)
    }

    /// The values of an option such as `--crate-type`.
    pub(super) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.others.iter().enumerate().filter_map(move |(index, word)| {
            match word.strip_prefix(name)? {
                "" => self.others.get(index + 1).map(String::as_str),
                rest => rest.strip_prefix('='),
            }
        })
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.others.iter().any(|word| word == name) || self.values(name).next().is_some()
    }

    pub(super) fn codegen_value(&self, name: &str) -> Option<&str> {
        self.codegen.iter().rev().map(|option| split(option)).find(|it| it.0 == name).map(|it| it.1)
    }

    pub(super) fn is_own_crate(&self) -> bool {
        !self.has("--test") && self.values("--crate-name").any(|name| OWN_CRATES.contains(&name))
    }

    pub(super) fn link_options(&self) -> LinkOptions {
        let opt_level = self.codegen_value("opt-level").unwrap_or("0");
        LinkOptions {
            linker: self.codegen_value("linker").unwrap_or("cc").into(),
            // For speed, and since an unoptimized crate would lend its unchecked copies of generic
            // functions to the crates that depend on it.
            opt_level: if self.is_own_crate() { "3" } else { opt_level }.to_owned(),
            marker: if self.has("--test") { Marker::Libtest } else { Marker::Program },
        }
    }

    /// The command line that builds the same crate for checking.
    pub(super) fn for_checking(&self, linker: &Path) -> Result<Vec<String>> {
        self.refuse_conflicts()?;
        let kept = self.codegen.iter().filter(|option| !OVERRIDDEN.contains(&&*split(option).0));
        // Less would leave inlined functions without their paths.
        let debuginfo =
            self.codegen_value("debuginfo").filter(|level| ["2", "full"].contains(level));
        let ours = [
            format!("debuginfo={}", debuginfo.unwrap_or("limited")),
            format!("opt-level={}", self.link_options().opt_level),
            format!("linker={}", linker.display()),
            "linker-plugin-lto".to_owned(),
            "no-prepopulate-passes".to_owned(),
            // The pass can inline and follow pointers only within a module.
            "codegen-units=1".to_owned(),
        ];
        let mut words = self.others.clone();
        words.extend(kept.chain(&ours).map(|option| format!("-C{option}")));
        // Otherwise these would follow the level that we set. With them, workmem's fast paths are
        // compiled in its own crate, and not unoptimized in their callers.
        let is_raised =
            self.is_own_crate() && self.codegen_value("opt-level").is_none_or(|it| it == "0");
        if is_raised && self.codegen_value("debug-assertions").is_none() {
            words.push("-Cdebug-assertions".to_owned());
        }
        words.extend(CFGS.map(|name| format!("--cfg={name}")));
        if self.has("--check-cfg") {
            words.push("--check-cfg=cfg(workmem)".to_owned());
        }
        Ok(words)
    }

    fn refuse_conflicts(&self) -> Result<()> {
        let features =
            self.codegen.iter().map(|it| split(it)).filter(|it| it.0 == "target-feature");
        let crt = features.flat_map(|it| it.1.split(',')).rfind(|it| it.ends_with("crt-static"));
        if crt == Some("+crt-static") {
            bail!(
                "workmem cannot check a program that links the C library statically, since it \
                 must intercept that library. Take `+crt-static` out of the rustflags."
            );
        }
        if self.others.iter().any(|word| word.trim_start_matches("-Z").starts_with("sanitizer=")) {
            bail!(
                "workmem cannot run beside a sanitizer. Take `-Zsanitizer` out of the rustflags."
            );
        }
        Ok(())
    }
}

/// A `-C` option's name and value. rustc takes `_` for `-` in the name.
fn split(option: &str) -> (String, &str) {
    let (name, value) = option.split_once('=').unwrap_or((option, ""));
    (name.replace('_', "-"), value)
}
