//! Prints the results of many processes as libtest prints those of one.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anstream::{AutoStream, ColorChoice};
use anstyle::AnsiColor;

use super::options::Options;
use crate::messages::count;

/// How many marks libtest puts on a line with `--quiet`.
const MARKS_ON_A_LINE: usize = 87;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Passed,
    Failed,
    /// With libtest's words, which give the reason.
    Ignored(String),
}

pub(super) struct TestResult {
    pub(super) name: String,
    pub(super) qualifier: String,
    pub(super) verdict: Verdict,
    pub(super) output: String,
}

pub(super) struct Printer<'a> {
    options: &'a Options,
    has_color: bool,
    total: usize,
    results: Vec<TestResult>,
    marks: usize,
    shows_progress: bool,
}

impl<'a> Printer<'a> {
    pub(super) fn start(options: &'a Options, total: usize) -> Self {
        let has_color = match options.color {
            ColorChoice::Auto => AutoStream::choice(&io::stdout()) != ColorChoice::Never,
            choice => choice != ColorChoice::Never,
        };
        print(&format!("\nrunning {}\n", count(total, "test")));
        Self { options, has_color, total, results: Vec::new(), marks: 0, shows_progress: false }
    }

    pub(super) fn add(&mut self, result: TestResult) {
        self.clear_progress();
        let TestResult { name, qualifier, verdict, .. } = &result;
        let (word, mark, color) = match verdict {
            Verdict::Passed => ("ok", ".", AnsiColor::Green),
            Verdict::Failed => ("FAILED", "", AnsiColor::Red),
            Verdict::Ignored(words) => (words.as_str(), "i", AnsiColor::Yellow),
        };
        if !self.options.is_terse {
            print(&format!("test {name}{qualifier} ... {}\n", self.paint(word, color)));
        } else if *verdict == Verdict::Failed {
            self.end_marks(self.results.len());
            print(&format!("{name} --- {}\n", self.paint(word, color)));
        } else {
            print(&self.paint(mark, color));
            self.marks += 1;
            if self.marks == MARKS_ON_A_LINE {
                self.end_marks(self.results.len() + 1);
            }
        }
        self.results.push(result);
    }

    pub(super) fn slow(&mut self, name: &str, seconds: u64) {
        self.clear_progress();
        print(&format!("test {name} has been running for over {seconds} seconds\n"));
    }

    /// Shows on a terminal which tests are being explored, until the next line is printed.
    pub(super) fn progress(&mut self, running: &[&str], elapsed: Duration) {
        if io::stderr().is_terminal() && !self.options.is_terse {
            let (done, total, seconds) = (self.results.len(), self.total, elapsed.as_secs());
            let line =
                format!("{:>12} {done}/{total}, {seconds}s: {}", "Exploring", running.join(", "));
            // The cursor goes back to the start, so that a finding overwrites the line.
            _ = write!(io::stderr(), "\x1b[K{line:.79}\r");
            self.shows_progress = true;
        }
    }

    /// Returns whether every test has passed.
    pub(super) fn finish(mut self, filtered_out: usize, elapsed: Duration) -> bool {
        self.clear_progress();
        let with = |verdict: Verdict| self.results.iter().filter(move |it| it.verdict == verdict);
        let (passed, failed) = (with(Verdict::Passed).count(), with(Verdict::Failed).count());
        if self.options.shows_output {
            print_section("successes", with(Verdict::Passed).collect());
        }
        if failed > 0 {
            print_section("failures", with(Verdict::Failed).collect());
        }
        let word = match failed {
            0 => self.paint("ok", AnsiColor::Green),
            _ => self.paint("FAILED", AnsiColor::Red),
        };
        print(&format!(
            "\ntest result: {word}. {passed} passed; {failed} failed; {} ignored; 0 measured; \
             {filtered_out} filtered out; finished in {:.2}s\n\n",
            self.results.len() - passed - failed,
            elapsed.as_secs_f64(),
        ));
        failed == 0
    }

    fn end_marks(&mut self, done: usize) {
        if std::mem::take(&mut self.marks) > 0 {
            print(&format!(" {done}/{}\n", self.total));
        }
    }

    fn clear_progress(&mut self) {
        if std::mem::take(&mut self.shows_progress) {
            _ = write!(io::stderr(), "\x1b[K");
        }
    }

    fn paint(&self, text: &str, color: AnsiColor) -> String {
        let style = color.on_default();
        if self.has_color { format!("{style}{text}{style:#}") } else { text.to_owned() }
    }
}

fn print_section(title: &str, mut results: Vec<&TestResult>) {
    let outputs = results.iter().filter(|result| !result.output.is_empty());
    let outputs: String =
        outputs.map(|it| format!("---- {} stdout ----\n{}\n", it.name, it.output)).collect();
    results.sort_by_key(|result| &result.name);
    let names: String = results.iter().map(|result| format!("    {}\n", result.name)).collect();
    let gap = if outputs.is_empty() { "" } else { "\n" };
    print(&format!("\n{title}:\n{gap}{outputs}\n{title}:\n{names}"));
}

pub(super) fn print(text: &str) {
    let mut stdout = io::stdout().lock();
    // The exit status still tells the result to a reader that has left.
    _ = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush());
}
