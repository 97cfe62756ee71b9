//! Runs the linker for rustc, with machine code in place of bitcode.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};

use super::archive::{
    Library, RUST_OBJECT, compile_object, crate_name, is_instrumented_part_of_std,
};
use super::flags::LinkOptions;
use super::marker::Marker;
use crate::files::{self, file_name};
use crate::pass::{Coverage, Level};
use crate::process::{self, Exit};
use crate::session::{Installation, Session};

pub fn link(session: &Session, arguments: Vec<OsString>) -> Result<Exit> {
    process::end_with_parent();
    let options = env::var(LinkOptions::VARIABLE).context("only rustc starts this program")?;
    let options: LinkOptions = serde_json::from_str(&options)?;
    let words = without_unwanted(expand(arguments)?);

    let scratch = tempfile::tempdir_in(&session.folder)?;
    let link = Link {
        installation: &session.installation,
        level: Level::named(&options.opt_level),
        is_executable: !words.iter().any(|word| word == "-shared"),
        scratch: scratch.path(),
    };
    session.installation.toolchain.load_llvm()?;
    let inputs = words.iter().map(Path::new).filter(|path| link.needs_work(path));
    files::for_each(inputs.map(Path::to_owned).collect(), |input| link.prepare(input))?;
    let mut words: Vec<_> = words.iter().map(|word| link.substitute(word)).collect();
    if link.is_executable {
        refuse_shared_std(&words)?;
        let is_merged =
            words.iter().any(|word| crate_name(Path::new(word)).starts_with("doctest_bundle_"));
        let marker = if is_merged { Marker::Doctests } else { options.marker };
        let marker_object = scratch.path().join("marker.o");
        fs::write(&marker_object, marker.object()?)?;
        words
            .splice(..0, [&session.installation.runtime_object, &marker_object].map(|it| text(it)));
    }

    // A file takes a command line of any length.
    let file = scratch.path().join("arguments");
    fs::write(&file, words.iter().map(|word| quote(word) + "\n").collect::<String>())?;
    let mut command = Command::new(options.linker);
    match words.iter().map(String::len).sum::<usize>() {
        ..100_000 => command.args(words),
        _ => command.arg(format!("@{}", file.display())),
    };
    process::stand_in_for(&mut command)
}

struct Link<'a> {
    installation: &'a Installation,
    level: Level,
    /// Otherwise it is a shared object, which other programs load and which stays unchecked.
    is_executable: bool,
    scratch: &'a Path,
}

impl Link<'_> {
    fn library<'p>(&self, path: &'p Path) -> Option<Library<'p>> {
        if path.extension()? != "rlib" {
            None
        } else if path.starts_with(self.installation.toolchain.library_folder()) {
            let is_checked = self.is_executable && is_instrumented_part_of_std(path);
            is_checked.then(|| Library::of_std(path, self.installation))
        } else if self.is_executable {
            Some(Library::checked(path, self.level))
        } else {
            Some(Library::unchecked(path, self.level))
        }
    }

    /// Where the machine code goes, if this is an object of the crate that is being linked.
    fn object(&self, path: &Path) -> Option<PathBuf> {
        file_name(path).ends_with(RUST_OBJECT).then(|| self.scratch.join(file_name(path)))
    }

    fn needs_work(&self, input: &Path) -> bool {
        self.library(input).is_some_and(|library| !library.is_made())
            || self.object(input).is_some()
    }

    fn prepare(&self, input: &Path) -> Result<()> {
        if let Some(library) = self.library(input) {
            library.make(&self.installation.toolchain)?;
        } else if let Some(product) = self.object(input) {
            let coverage =
                if self.is_executable { Coverage::Everything } else { Coverage::Nothing };
            let object = compile_object(&files::read(input)?, self.level, coverage)?;
            fs::write(&product, object)
                .with_context(|| format!("cannot write `{}`", product.display()))?;
        }
        Ok(())
    }

    fn substitute(&self, word: &str) -> String {
        let path = Path::new(word);
        let product =
            self.library(path).map(|library| library.product).or_else(|| self.object(path));
        product.map_or_else(|| word.to_owned(), |product| text(&product))
    }
}

/// Options for bitcode, which the linker will not see, and those that strip what reports need.
fn is_unwanted(option: &str) -> bool {
    option.starts_with("-plugin-opt=")
        || ["-s", "-S"].contains(&option)
        || ["strip-all", "strip-debug"]
            .iter()
            .any(|name| option.starts_with('-') && option.trim_start_matches('-') == *name)
}

/// The compiler passes an option on to the linker in a list after `-Wl`, or alone after `-Xlinker`.
fn without_unwanted(words: Vec<String>) -> Vec<String> {
    let mut kept: Vec<String> = Vec::new();
    for word in words {
        if let Some(list) = word.strip_prefix("-Wl,") {
            let options: Vec<_> = list.split(',').filter(|option| !is_unwanted(option)).collect();
            kept.extend((!options.is_empty()).then(|| format!("-Wl,{}", options.join(","))));
        } else if is_unwanted(&word) {
            kept.pop_if(|last| last == "-Xlinker");
        } else {
            kept.push(word);
        }
    }
    kept
}

fn refuse_shared_std(words: &[String]) -> Result<()> {
    let is_shared_std = |word: &String| {
        let name = file_name(Path::new(word));
        name.starts_with("-lstd-") || name.starts_with("libstd-") && name.ends_with(".so")
    };
    ensure!(
        !words.iter().any(is_shared_std),
        "workmem cannot check a program that links std dynamically. Take `prefer-dynamic` out of \
         the rustflags, and give each `dylib` crate the type `rlib` too."
    );
    Ok(())
}

/// Reads the file that rustc passes in place of a long command line, with an argument on each line.
fn expand(arguments: Vec<OsString>) -> Result<Vec<String>> {
    let words = arguments
        .into_iter()
        .map(|word| word.into_string().map_err(|it| anyhow!("{it:?} is not UTF-8")));
    let words = words.collect::<Result<Vec<_>>>()?;
    match &words[..] {
        [only] if only.starts_with('@') => {
            Ok(String::from_utf8(files::read(Path::new(&only[1..]))?)?
                .lines()
                .map(unquote)
                .collect())
        }
        _ => Ok(words),
    }
}

fn quote(word: &str) -> String {
    let escape = |c: char| (c.is_whitespace() || "\\'\"".contains(c)).then_some('\\');
    word.chars().flat_map(|c| escape(c).into_iter().chain([c])).collect()
}

fn unquote(line: &str) -> String {
    let mut characters = line.chars();
    let next =
        || characters.next().and_then(|c| if c == '\\' { characters.next() } else { Some(c) });
    std::iter::from_fn(next).collect()
}

/// Every path in a session is UTF-8, or the session could not have been handed on.
fn text(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_strip_is_left() {
        let given = "-s a.o -Wl,-O1,--strip-all -Wl,-S -Xlinker -strip-debug -Wl,-s,--as-needed -Xlinker -z";
        let kept = without_unwanted(given.split(' ').map(str::to_owned).collect());
        assert_eq!(kept.join(" "), "a.o -Wl,-O1 -Wl,--as-needed -Xlinker -z");
    }
}
