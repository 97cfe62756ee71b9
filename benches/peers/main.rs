//! Times each workload natively, under ThreadSanitizer, under `cargo workmem` and on the library.
//!
//! ```text
//! cargo bench --bench peers -- [--optimized | --unoptimized | --sizes] [--runs N] [PART OF A NAME]...
//! ```

mod subject;
#[path = "../support/mod.rs"]
mod support;
mod table;

use std::process::ExitCode;

use subject::{Build, Sample, Subject};
use table::Row;

struct Options {
    builds: Vec<Build>,
    /// Whether the rows are one workload at many sizes.
    is_by_size: bool,
    runs: usize,
    filters: Vec<String>,
}

fn main() -> ExitCode {
    support::main(|| {
        let options = parse(std::env::args().skip(1))?;
        options.builds.iter().try_for_each(|&build| compare(build, &options))
    })
}

fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Options, String> {
    let builds = vec![Build::Optimized, Build::Unoptimized];
    let mut options = Options { builds, is_by_size: false, runs: 5, filters: Vec::new() };
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--bench" => {}
            "--optimized" => options.builds = vec![Build::Optimized],
            "--unoptimized" => options.builds = vec![Build::Unoptimized],
            "--sizes" => (options.builds, options.is_by_size) = (vec![Build::Optimized], true),
            "--runs" => {
                let runs = arguments.next().and_then(|runs| runs.parse().ok());
                options.runs = runs.filter(|&runs| runs > 0).ok_or("--runs takes a count")?;
            }
            unknown if unknown.starts_with('-') => {
                return Err(format!(
                    "`{unknown}` is not --optimized, --unoptimized, --sizes or --runs"
                ));
            }
            _ => options.filters.push(argument),
        }
    }
    Ok(options)
}

fn compare(build: Build, options: &Options) -> Result<(), String> {
    let subjects = subject::build_all(build)?;
    let mut names = subjects[0].workloads()?;
    let Options { filters, runs, .. } = options;
    names.retain(|name| name.starts_with("size-") == options.is_by_size);
    names.retain(|name| filters.is_empty() || filters.iter().any(|part| name.contains(part)));
    if names.is_empty() {
        return Err(format!("no workload's name contains any of {filters:?}"));
    }
    println!("\n{build:?}: nanoseconds per operation, and peak MiB; medians of {runs} runs\n");
    table::print_header(&subjects);
    let mut rows = Vec::new();
    for name in names {
        let row = Row { medians: measure(&subjects, &name, *runs)?, name };
        row.print(&subjects);
        rows.push(row);
    }
    table::print_means(&subjects, &rows);
    Ok(())
}

/// The subjects take turns, so that a noisy moment hits them all.
fn measure(subjects: &[Subject], name: &str, runs: usize) -> Result<Vec<Sample>, String> {
    let mut samples = vec![Vec::new(); subjects.len()];
    for _ in 0..runs {
        for (subject, samples) in subjects.iter().zip(&mut samples) {
            samples.push(subject.run(name)?);
        }
    }
    let checksum = samples[0][0].checksum;
    if samples.iter().flatten().any(|sample| sample.checksum != checksum) {
        return Err(format!("`{name}` did not give the same result every time"));
    }
    let medians = samples.iter().map(|samples| Sample {
        nanoseconds: median(samples.iter().map(|sample| sample.nanoseconds)),
        peak_mib: median(samples.iter().map(|sample| sample.peak_mib)),
        checksum,
    });
    Ok(medians.collect())
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
