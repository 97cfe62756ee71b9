//! Stacks, with the frames that are not the user's or a dependency's folded.

use std::fmt::Write;

use super::names::{access_noun, thread_names};
use super::passage::{Passage, plural, quoted};
use crate::escape::Escaped;
use crate::evidence::ThreadEvidence;
use crate::report::Finding;
use crate::site::{AnySite, CodeOwner, Frame};

/// The most entries that are printed of one stack. Report files have them all.
const DEEPEST: usize = 24;

pub(super) fn describe(finding: &Finding) -> Vec<Passage> {
    let of_thread =
        |thread: &ThreadEvidence, site: AnySite| stack(&quoted(&thread.name), &site.frames());
    match finding {
        Finding::Race(race) => {
            let accesses = race.accesses.iter().zip(thread_names(race));
            let stacks = accesses.filter_map(|(access, thread)| {
                stack(&format!("the {} by {thread}", access_noun(access)), &access.0.stack)
            });
            stacks.collect()
        }
        Finding::Deadlock(found) => {
            found.waits.iter().filter_map(|wait| of_thread(&wait.thread, wait.site)).collect()
        }
        Finding::Livelock(found) => {
            found.threads.iter().filter_map(|(thread, site)| of_thread(thread, *site)).collect()
        }
        Finding::Panic(_) => Vec::new(),
    }
}

fn stack(whose: &str, frames: &[Frame]) -> Option<Passage> {
    let mut frames: Vec<&Frame> =
        frames.iter().filter(|frame| frame.owner != CodeOwner::Runtime).collect();
    // These only pass a call on to a closure.
    frames.retain(|frame| !frame.function.starts_with("core::ops::function::"));
    // What lies below the outermost frame in a crate only starts the thread.
    let outermost = frames.iter().rposition(|frame| frame.is_in_a_crate()).map(|at| at + 1);
    let start = frames.iter().position(|f| f.function.contains("__rust_begin_short_backtrace"));
    frames.truncate(outermost.or(start).unwrap_or(frames.len()).max(1));
    let is_std = |frame: &Frame| frame.owner == CodeOwner::Std;
    let entries: Vec<&[&Frame]> = frames.chunk_by(|a, b| is_std(a) && is_std(b)).collect();
    let mut text = format!("stack of {whose}:");
    for (number, entry) in entries.iter().enumerate().take(DEEPEST) {
        // Of a run of std's frames, the outermost is the one that the user called.
        let (frame, inner) = entry.split_last()?;
        _ = write!(text, "\n{number}: {}", Escaped(&frame.function));
        if !inner.is_empty() {
            _ = write!(text, " (and {} of std)", plural(inner.len(), "more frame"));
        }
        if let Some(at) = frame.position.filter(|_| !is_std(frame)) {
            _ = write!(text, "\n     at {}:{}", Escaped(at.file), at.line);
        }
    }
    if let Some(rest) = entries.get(DEEPEST..).filter(|rest| !rest.is_empty()) {
        _ = write!(text, "\nand {}", plural(rest.concat().len(), "more frame"));
    }
    (!entries.is_empty()).then(|| Passage::note(text))
}
