//! The command line. Most of it is cargo's, and is passed on unread.

use std::ffi::OsString;

use anyhow::{Context, Result, bail, ensure};

/// The options of `cargo run` that take a value. The first word that is neither an option nor a
/// value starts the program's own arguments.
const RUN_OPTIONS_WITH_VALUE: [&str; 11] = [
    "--bin",
    "--example",
    "--features",
    "--jobs",
    "--message-format",
    "--package",
    "--profile",
    "-F",
    "-Z",
    "-j",
    "-p",
];

pub(super) enum Request {
    Help,
    Version,
    Setup { is_quiet: bool },
    Clean { all_toolchains: bool },
    Check(Check),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Verb {
    #[default]
    Test,
    Nextest,
    Run,
    Explore,
}

#[derive(Debug, Default)]
pub(super) struct Check {
    pub(super) verb: Verb,
    /// What cargo is given as it was typed.
    pub(super) passed_on: Vec<OsString>,
    pub(super) targets: Vec<String>,
    pub(super) target_dir: Option<String>,
    pub(super) manifest_path: Option<String>,
    pub(super) configs: Vec<String>,
    pub(super) color: Option<String>,
    pub(super) is_quiet: bool,
    /// As `key=value`, for the runtime.
    pub(super) explore_options: Vec<String>,
    pub(super) seed: Option<String>,
}

impl Request {
    pub(super) fn parse(arguments: Vec<OsString>) -> Result<Self> {
        let mut words = arguments.into_iter().peekable();
        // cargo passes the name of the subcommand along.
        words.next_if(|word| word == "workmem");
        let command = words.next().unwrap_or("help".into());
        let rest: Vec<_> = words.collect();
        let mut options = rest.iter().take_while(|word| *word != "--");
        if command != "run" && options.any(|word| word == "--help" || word == "-h") {
            return Ok(Self::Help);
        }
        let check = |verb, rest: &[OsString]| Check::parse(verb, rest).map(Self::Check);
        match (&*command.to_string_lossy(), &rest[..]) {
            ("help" | "--help" | "-h", _) => Ok(Self::Help),
            ("run", [only]) if only == "--help" || only == "-h" => Ok(Self::Help),
            ("--version" | "-V", _) => Ok(Self::Version),
            ("setup", []) => Ok(Self::Setup { is_quiet: false }),
            ("setup", [only]) if only == "-q" || only == "--quiet" => {
                Ok(Self::Setup { is_quiet: true })
            }
            ("clean", []) => Ok(Self::Clean { all_toolchains: false }),
            ("clean", [only]) if only == "--all" => Ok(Self::Clean { all_toolchains: true }),
            (name @ ("setup" | "clean"), [.., last]) => {
                bail!("`{name}` does not take `{}`. See `cargo workmem --help`.", last.display())
            }
            ("test" | "t", _) => check(Verb::Test, &rest),
            ("run" | "r", _) => check(Verb::Run, &rest),
            ("explore", _) => check(Verb::Explore, &rest),
            ("nextest", [run, rest @ ..]) if run == "run" || run == "r" => {
                check(Verb::Nextest, rest)
            }
            ("nextest", _) => {
                bail!("of nextest's commands, there is only `cargo workmem nextest run`")
            }
            (other, _) => bail!("there is no command `{other}`. See `cargo workmem --help`."),
        }
    }
}

impl Check {
    fn parse(verb: Verb, arguments: &[OsString]) -> Result<Self> {
        let mut check = Self { verb, ..Self::default() };
        let mut words = arguments.iter();
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            if text == "--" || verb == Verb::Run && !text.starts_with('-') {
                check.passed_on.extend([word].into_iter().chain(words).cloned());
                break;
            }
            let (name, attached) =
                text.split_once('=').map_or((&*text, None), |(n, v)| (n, Some(v)));
            let mut value = || {
                let value = attached.or_else(|| words.next()?.to_str());
                value.map(str::to_owned).with_context(|| format!("`{name}` needs a value"))
            };
            match name {
                "--target" => check.targets.push(value()?),
                "--target-dir" => check.target_dir = Some(value()?),
                "--manifest-path" => check.manifest_path = Some(value()?),
                "--config" => check.configs.push(value()?),
                "--color" => check.color = Some(value()?),
                "--keep-going" if verb == Verb::Explore => {
                    check.add_explore_option(name, attached.unwrap_or("true"))?;
                }
                "--strategy" | "--schedules" | "--seconds" | "--preemptions" | "--step-limit"
                | "--seed" | "--partition"
                    if verb == Verb::Explore =>
                {
                    check.add_explore_option(name, &value()?)?;
                }
                _ => {
                    check.is_quiet |= ["-q", "--quiet", "--cargo-quiet"].contains(&name);
                    check.passed_on.push(word.clone());
                    if verb == Verb::Run && takes_value(&text) {
                        check.passed_on.extend(words.next().cloned());
                    }
                }
            }
        }
        Ok(check)
    }

    fn add_explore_option(&mut self, name: &str, value: &str) -> Result<()> {
        let number = |text: &str| text.parse::<u64>().ok();
        let (is_valid, expected) = match name {
            "--strategy" => {
                (["random", "pct", "exhaustive"].contains(&value), "random, pct or exhaustive")
            }
            "--keep-going" => (value.parse::<bool>().is_ok(), "true or false"),
            "--preemptions" | "--seed" => (number(value).is_some(), "a whole number"),
            "--partition" => {
                let (index, count) = value.split_once('/').unwrap_or_default();
                (
                    number(index) > Some(0) && number(index) <= number(count),
                    "I/N, with I from 1 to N",
                )
            }
            _ => (number(value) > Some(0), "a whole number above 0"),
        };
        ensure!(is_valid, "`{name}` takes {expected}, not `{value}`");
        match name.trim_start_matches('-') {
            "seed" => self.seed = Some(value.to_owned()),
            key => self.explore_options.push(format!("{key}={value}")),
        }
        Ok(())
    }
}

/// Short options can be run together, as in `-qp name`.
fn takes_value(word: &str) -> bool {
    let last_short = format!("-{}", word.trim_start_matches(['-', 'q', 'r', 'v']));
    RUN_OPTIONS_WITH_VALUE.contains(&word) || RUN_OPTIONS_WITH_VALUE.contains(&&*last_short)
}
