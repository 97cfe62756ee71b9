//! libtest's command line.

use std::env;
use std::ffi::OsString;

use anstream::ColorChoice;

use crate::files;

pub(super) struct Options {
    /// Those that pick tests by name.
    pub(super) filters: Vec<String>,
    /// Those that pick tests in other ways, or change how one runs.
    pub(super) for_each_test: Vec<String>,
    pub(super) threads: usize,
    pub(super) is_terse: bool,
    pub(super) shows_output: bool,
    pub(super) color: ColorChoice,
}

impl Options {
    /// `None` if libtest should have the whole command line: to list the tests, to write a format
    /// of its own, or to say what is wrong with it.
    pub(super) fn parse(arguments: &[OsString]) -> Option<Self> {
        let threads = |text: &str| text.parse().ok().filter(|&threads| threads > 0);
        let mut options = Self {
            filters: Vec::new(),
            for_each_test: Vec::new(),
            threads: env::var("RUST_TEST_THREADS")
                .map_or(Some(files::cores()), |it| threads(&it))?,
            is_terse: false,
            shows_output: false,
            color: ColorChoice::Auto,
        };
        let words: Vec<_> = arguments.iter().map(|word| word.to_str()).collect::<Option<_>>()?;
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let (name, attached) = word.split_once('=').map_or((word, None), |(n, v)| (n, Some(v)));
            let mut value = || attached.or_else(|| words.next());
            match name {
                "--skip" => options.filters.extend(["--skip", value()?].map(str::to_owned)),
                "--exact" => options.filters.push(word.to_owned()),
                "--test-threads" => options.threads = threads(value()?)?,
                "-q" | "--quiet" => options.is_terse = true,
                "--show-output" => options.shows_output = true,
                "--format" => match value()? {
                    "pretty" => options.is_terse = false,
                    "terse" => options.is_terse = true,
                    _ => return None,
                },
                "--color" => {
                    options.color = match value()? {
                        "auto" => ColorChoice::Auto,
                        "always" => ColorChoice::Always,
                        "never" => ColorChoice::Never,
                        _ => return None,
                    };
                }
                "--ignored"
                | "--include-ignored"
                | "--exclude-should-panic"
                | "--nocapture"
                | "--no-capture"
                | "--test" => options.for_each_test.push(word.to_owned()),
                _ if word.starts_with('-') => return None,
                _ => options.filters.push(word.to_owned()),
            }
        }
        Some(options)
    }

    /// Whether a test's output is to be shown only if it fails.
    pub(super) fn captures(&self) -> bool {
        !self.for_each_test.iter().any(|word| word == "--nocapture" || word == "--no-capture")
            && env::var_os("RUST_TEST_NOCAPTURE").is_none_or(|value| value == "0")
    }
}
