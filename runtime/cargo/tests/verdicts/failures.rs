//! What a run printed about each test that failed.

use crate::support::Output;

/// The section that follows `---- name stdout ----`.
#[track_caller]
pub fn failure_of<'a>(output: &'a Output, name: &str) -> &'a str {
    let section = output.stdout.split_once(&format!("---- {name} stdout ----"));
    let (_, rest) = section.unwrap_or_else(|| panic!("expected {name} to fail\n{output}"));
    let ends = ["\n---- ", "\nfailures:"].into_iter().filter_map(|end| rest.find(end));
    &rest[..ends.min().unwrap_or(rest.len())]
}
