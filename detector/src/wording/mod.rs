//! What a report says, apart from how each format shows it.

mod advice;
mod deadlock;
mod race;
pub(crate) mod summary;

use std::fmt::{self, Display, Write};

use crate::evidence::ThreadEvidence;
use crate::report::{Finding, Livelock, Panic};
use crate::site::AnySite;

pub(crate) use deadlock::holder_of;
pub(crate) use race::{access_noun, endless_loop, thread_names};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Error,
    Warning,
    Note,
    Help,
}

impl Level {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
            Self::Help => "help",
        }
    }
}

/// A statement, and the places in the source that it is about.
///
/// The user's text in it has been through [`Escaped`], so its only control character is a line
/// break of our own.
pub(crate) struct Passage {
    pub(crate) level: Level,
    pub(crate) text: String,
    pub(crate) marks: Vec<Mark>,
}

/// A label on a place in the source.
pub(crate) struct Mark {
    pub(crate) site: AnySite,
    pub(crate) label: String,
}

impl Passage {
    fn new(level: Level, text: impl Into<String>) -> Self {
        Self { level, text: text.into(), marks: Vec::new() }
    }

    pub(crate) fn note(text: impl Into<String>) -> Self {
        Self::new(Level::Note, text)
    }

    fn help(text: impl Into<String>) -> Self {
        Self::new(Level::Help, text)
    }

    fn mark(mut self, site: AnySite, label: impl Into<String>) -> Self {
        self.marks.push(Mark { site, label: label.into() });
        self
    }
}

/// The user's text, with whatever could steer a terminal or forge a line written as an escape.
pub(crate) struct Escaped<T>(pub(crate) T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|c| match is_unsafe(c) {
            true => c.escape_default().fmt(f),
            false => f.write_char(c),
        })
    }
}

/// Control characters, line separators, and those that reverse the direction of text.
pub(crate) fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn quoted(name: impl Display) -> String {
    format!("`{}`", Escaped(name))
}

fn plural(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

fn fork_note(name: &str, thread: &ThreadEvidence) -> Option<Passage> {
    Some(Passage::note(format!("{name} was forked at {}", Escaped(thread.forked_at?))))
}

/// Its kind, as stored reports name it.
pub(crate) fn kind(finding: &Finding) -> &'static str {
    match finding {
        Finding::Race(_) => "data-race",
        Finding::Deadlock(_) => "deadlock",
        Finding::Livelock(_) => "livelock",
        Finding::Panic(_) => "panic",
    }
}

/// All that there is to say about a finding. The first passage is its headline.
pub(crate) fn describe(finding: &Finding) -> Vec<Passage> {
    let mut passages = match finding {
        Finding::Race(race) => race::describe(race),
        Finding::Deadlock(deadlock) => deadlock::describe(deadlock),
        Finding::Livelock(livelock) => describe_livelock(livelock),
        Finding::Panic(panic) => describe_panic(panic),
    };
    if let count @ 2.. = finding.seen().count {
        passages.push(Passage::note(format!("this was seen {count} times")));
    }
    if let Some(token) = finding.replay_token() {
        let how = format!("to repeat this schedule, run with WORKMEM_REPLAY={}", Escaped(token));
        passages.push(Passage::help(how));
    }
    if let Finding::Race(race) = finding {
        passages.extend(race::stacks(race));
    }
    passages
}

fn describe_livelock(Livelock { steps, threads, .. }: &Livelock) -> Vec<Passage> {
    let text = format!("livelock: a schedule had not ended after {}", plural(steps, "step"));
    let headline = threads.iter().fold(Passage::new(Level::Error, text), |text, (thread, site)| {
        text.mark(*site, format!("{} was last here", quoted(&thread.name)))
    });
    let forks = threads.iter().filter_map(|(thread, _)| fork_note(&quoted(&thread.name), thread));
    let help = Passage::help(
        "if a loop here waits for another thread, see that one is left to end it;\n\
         if the program is merely long, raise `Config::step_limit`",
    );
    [headline].into_iter().chain(forks).chain([help]).collect()
}

fn describe_panic(Panic { thread, message, .. }: &Panic) -> Vec<Passage> {
    let name = quoted(&thread.name);
    let mut lines = message.lines().map(|line| Escaped(line).to_string());
    let text = format!("{name} panicked: {}", lines.next().unwrap_or_default());
    let mut passages = vec![Passage::new(Level::Error, text)];
    let rest: Vec<String> = lines.collect();
    if !rest.is_empty() {
        passages.push(Passage::note(format!("the message goes on:\n{}", rest.join("\n"))));
    }
    passages.extend(fork_note(&name, thread));
    passages
}
