//! SARIF 2.1.0: one run, with a result for each finding.

use std::path::Path;

use serde_json::{Value, json};

use super::envelope::Envelope;
use super::jsonl::one_line;
use crate::report::Finding;
use crate::site::SourcePosition;
use crate::wording;

pub(super) const ENVELOPE: Envelope = Envelope {
    signature: r#"{"version":"2.1.0","properties":{"workmemFormat":1},"#,
    head: concat!(
        r#"{"version":"2.1.0","properties":{"workmemFormat":1},"#,
        r#""$schema":"https://json.schemastore.org/sarif-2.1.0.json","#,
        r#""runs":[{"tool":{"driver":{"name":"workmem","version":""#,
        env!("CARGO_PKG_VERSION"),
        r#"","rules":["#,
        r#"{"id":"data-race","shortDescription":{"text":"Two unordered accesses to one variable, at least one a write."}},"#,
        r#"{"id":"deadlock","shortDescription":{"text":"Threads that all wait, with none left to wake them."}},"#,
        r#"{"id":"livelock","shortDescription":{"text":"An explored schedule that did not end."}},"#,
        r#"{"id":"panic","shortDescription":{"text":"A panic in an explored schedule."}}"#,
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
            text += &format!("\n  {}: {}", wording::Escaped(mark.site), mark.label);
        }
    }
    let site = main_site(finding).map(|site| json!({ "physicalLocation": location(site) }));
    one_line(&json!({
        "ruleId": finding.kind(),
        "level": "error",
        "message": message(&text),
        "locations": site.into_iter().collect::<Value>(),
        "relatedLocations": related.collect::<Value>(),
        "occurrenceCount": finding.seen().count,
    }))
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
    json!({
        "artifactLocation": { "uri": uri(site.file) },
        "region": { "startLine": site.line, "startColumn": site.column },
    })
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
