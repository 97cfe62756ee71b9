//! SARIF 2.1.0: one run, with a result for each finding.

use std::path::Path;

use serde_json::{Value, json};

use super::envelope::Envelope;
use super::jsonl::one_line;
use crate::escape::Escaped;
use crate::report::Finding;
use crate::site::SourcePosition;
use crate::source::{self, Excerpt};
use crate::wording::{self, Passage};

pub(super) const ENVELOPE: Envelope = Envelope {
    signature: r#"{"version":"2.1.0","properties":{"workmemFormat":1},"#,
    head: concat!(
        r#"{"version":"2.1.0","properties":{"workmemFormat":1},"#,
        r#""$schema":"https://json.schemastore.org/sarif-2.1.0.json","#,
        r#""runs":[{"tool":{"driver":{"name":"workmem","version":""#,
        env!("CARGO_PKG_VERSION"),
        r#"","rules":["#,
        r#"{"id":"data-race","shortDescription":{"text":"Two unordered accesses to one variable, at least one a write."},"#,
        r#""fullDescription":{"text":"Two threads accessed the same memory, at least one of them wrote, and no synchronization ordered the two accesses."},"#,
        r#""help":{"text":"Hold one lock around both accesses, or order them with a message, a join, or a Release store that an Acquire load sees. The result names the missing edge."}},"#,
        r#"{"id":"deadlock","shortDescription":{"text":"Threads that all wait, with none left to wake them."},"#,
        r#""fullDescription":{"text":"Each of these threads waits for something that only another of them could bring about, so none can go on."},"#,
        r#""help":{"text":"Take locks in the same order in every thread, release a lock before waiting for a thread that needs it, and wait for notifications in a loop."}},"#,
        r#"{"id":"livelock","shortDescription":{"text":"An explored schedule that did not end."},"#,
        r#""fullDescription":{"text":"Under one of the schedules that were tried, the program was still running when it reached the step limit."},"#,
        r#""help":{"text":"See that a thread is left to end each loop that waits. If the program is merely long, raise the step limit."}},"#,
        r#"{"id":"panic","shortDescription":{"text":"A panic in an explored schedule."},"#,
        r#""fullDescription":{"text":"Under one of the schedules that were tried, a thread panicked or a test failed."},"#,
        r#""help":{"text":"Run the test with the WORKMEM_REPLAY token in the result to repeat the schedule."}}"#,
        r#"]}},"columnKind":"unicodeCodePoints","results":["#,
        "\n",
    ),
    separator: ",",
    tail: "]}]}\n",
};

pub(super) fn record(finding: &Finding) -> String {
    let passages = wording::describe(finding);
    let marks = passages.iter().flat_map(|passage| &passage.marks);
    let related = marks.enumerate().map(|(id, mark)| {
        json!({ "id": id, "physicalLocation": location(mark.site), "message": message(&mark.label) })
    });
    let mut text = format!("{}.", passages[0].text);
    for (at, passage) in passages.iter().enumerate() {
        if at > 0 {
            text += &format!("\n{}: {}", passage.level.name(), passage.text);
        }
        for mark in &passage.marks {
            text += &format!("\n  {}: {}", Escaped(mark.site), mark.label);
        }
    }
    let site = main_site(finding).map(|site| json!({ "physicalLocation": location(site) }));
    one_line(&json!({
        "ruleId": finding.kind(),
        "level": "error",
        "message": message(&text),
        "locations": site.into_iter().collect::<Value>(),
        "relatedLocations": related.collect::<Value>(),
        "partialFingerprints": { "primaryLocationLineHash": fingerprint(finding, &passages[0]) },
        "occurrenceCount": finding.seen().count,
    }))
}

/// What code scanning knows a finding by from one commit to the next. It is made from the text of
/// the headline's lines, so it survives edits that only move them, and either thread going first.
fn fingerprint(finding: &Finding, headline: &Passage) -> String {
    let mut parts: Vec<String> =
        headline.marks.iter().map(|mark| line_identity(mark.site)).collect();
    parts.sort_unstable();
    parts.push(finding.kind().to_owned());
    match finding {
        Finding::Race(race) => {
            parts.extend(race.subject.variable().and_then(|label| label.name).map(str::to_owned));
        }
        Finding::Panic(panic) if panic.position.is_none() => parts.push(panic.message.clone()),
        _ => {}
    }
    // FNV-1a, since std's hashers may change between releases.
    let hash = parts.join("\n").bytes().fold(0xCBF2_9CE4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3)
    });
    format!("{hash:016x}:1")
}

/// A line's file and text, and which of the file's lines with that text it is.
fn line_identity(site: SourcePosition) -> String {
    let source = source::read(site.file).unwrap_or_default();
    let lines: Vec<&str> = source.lines().take(site.line as usize).map(str::trim).collect();
    let name = site.file.rsplit(['/', '\\']).next().unwrap_or_default();
    let file = if Path::new(site.file).is_absolute() { name } else { site.file };
    match lines.last() {
        Some(text) => format!("{file}:{text}:{}", lines.iter().filter(|l| l == &text).count()),
        None => format!("{file}:{}", site.line),
    }
}

/// Where code scanning shows the finding.
fn main_site(finding: &Finding) -> Option<SourcePosition> {
    match finding {
        Finding::Race(race) => {
            Some(race.second().0.called_from().unwrap_or(race.second().0.position))
        }
        Finding::Deadlock(deadlock) => deadlock.waits.last().map(|wait| wait.site.position()),
        Finding::Livelock(livelock) => livelock.threads.last().map(|(_, site)| site.position()),
        Finding::Panic(panic) => {
            let last = panic.thread.journal.events().next_back();
            panic.position.or(panic
                .thread
                .forked_at
                .or(last.map(|event| event.site))
                .map(Into::into))
        }
    }
}

/// In SARIF's plain text, `{0}` is a placeholder and `[text](target)` a link. Only braces have an
/// escape.
fn message(text: &str) -> Value {
    json!({ "text": text.replace('{', "{{").replace('}', "}}").replace("](", "] (") })
}

fn location(site: SourcePosition) -> Value {
    let mut location = json!({ "artifactLocation": { "uri": uri(site.file) } });
    if site.line > 0 {
        // Without the source, the compiler's column is the best guess.
        let guess = site.column.max(1) as usize;
        let columns = Excerpt::at(site).map_or(guess..guess + 1, |excerpt| excerpt.code_points());
        location["region"] = json!({
            "startLine": site.line,
            "startColumn": columns.start,
            "endLine": site.line,
            "endColumn": columns.end,
        });
    }
    location
}

/// A relative path stays relative, which is how code scanning finds it in the repository.
fn uri(file: &str) -> String {
    let is_absolute = Path::new(file).is_absolute();
    let mut uri = String::from(match (is_absolute, file.starts_with('/')) {
        (false, _) => "",
        (true, true) => "file://",
        (true, false) => "file:///",
    });
    for byte in file.bytes() {
        match byte {
            b'\\' => uri.push('/'),
            b':' if is_absolute => uri.push(':'),
            _ if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) => uri.push(byte.into()),
            _ => uri += &format!("%{byte:02X}"),
        }
    }
    uri
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_becomes_a_uri() {
        assert_eq!(uri(r"src\my tests/é#1.rs"), "src/my%20tests/%C3%A9%231.rs");
        #[cfg(unix)]
        assert_eq!(uri("/src/lib.rs"), "file:///src/lib.rs");
    }
}
