//! One JSON object for each finding. Within a version, fields are only ever added.

use serde_json::{Value, json};

use super::Text;
use super::file::Frame;
use crate::diagnosis::Diagnosis;
use crate::evidence::WaitEvidence;
use crate::report::{Access, Finding, Race};
use crate::site::AnySite;
use crate::wording::{self, Level, access_noun, holder_of};

pub(super) const FRAME: Frame =
    Frame { signature: r#"{"version":"#, head: "", separator: "", tail: "" };

pub(super) fn record(finding: &Finding) -> String {
    let passages = wording::describe(finding);
    let help = passages.iter().filter(|passage| passage.level == Level::Help);
    let mut fields = match finding {
        Finding::Race(found) => race(found),
        Finding::Deadlock(deadlock) => {
            let waits = deadlock.waits.iter().map(|one| wait(&deadlock.waits, one));
            json!({ "waits": waits.collect::<Value>() })
        }
        Finding::Livelock(livelock) => {
            let threads = livelock.threads.iter();
            let threads =
                threads.map(|(thread, at)| json!({ "thread": thread.name, "at": place(*at) }));
            json!({ "steps": livelock.steps, "threads": threads.collect::<Value>() })
        }
        Finding::Panic(panic) => json!({ "thread": panic.thread.name, "message": panic.message }),
    };
    fields["kind"] = json!(wording::kind(finding));
    fields["title"] = json!(passages[0].text);
    fields["count"] = json!(finding.seen().count);
    fields["replay"] = json!(finding.replay_token());
    fields["help"] = help.map(|help| help.text.replace('\n', " ")).collect();
    fields["text"] = json!(Text::Plain.finding(finding));
    // The version goes first, where a reader can see it without parsing.
    format!("{}1,{}", FRAME.signature, &one_line(&fields)[1..])
}

/// JSON leaves some characters bare that a terminal acts on, or that a reader splits lines at.
pub(super) fn one_line(value: &Value) -> String {
    let mut line = String::new();
    for c in value.to_string().chars() {
        match wording::is_unsafe(c) {
            true => line += &format!("\\u{:04x}", u32::from(c)),
            false => line.push(c),
        }
    }
    line
}

fn place(site: AnySite) -> Value {
    json!({ "file": site.file(), "line": site.line(), "column": site.column() })
}

fn race(race: &Race) -> Value {
    json!({
        "variable": race.variable(),
        "index": race.index(),
        "made_at": place(race.label.made_at.into()),
        "first": access(race.first()),
        "second": access(race.second()),
        "diagnosis": Diagnosis::of(&race.timelines()).code(),
        "stale": race.stale.map(|stale| json!({ "seen": stale.seen.0, "master": stale.master.0 })),
        "may_tear": race.label.may_tear,
        "endless_loop": race.endless_loop.map(place),
    })
}

fn access(access: &Access) -> Value {
    let thread = access.0.thread.as_ref();
    let frames = access.0.stack.iter().map(|frame| {
        let (file, line) = frame.place.clone().unzip();
        json!({ "function": frame.function, "file": file, "line": line })
    });
    let mut fields = place(access.0.touch.site.into());
    fields["access"] = json!(access_noun(access));
    fields["thread"] = json!(thread.map(|thread| &thread.name));
    fields["forked_at"] = json!(thread.and_then(|thread| thread.forked_at).map(place));
    fields["stack"] = frames.collect();
    fields
}

fn wait(waits: &[WaitEvidence], wait: &WaitEvidence) -> Value {
    let holders = wait.holders.iter().map(|hold| {
        let thread = holder_of(waits, hold).map(|at| &waits[at].thread.name);
        json!({ "thread": thread, "since": place(hold.since) })
    });
    json!({
        "thread": wait.thread.name,
        "wants": wait.wants,
        "at": place(wait.site),
        "made_at": place(wait.object.made_at),
        "holders": holders.collect::<Value>(),
    })
}
