//! One page with no scripts and no outside resources: an article for each finding.

use std::fmt::Write;

use super::envelope::Envelope;
use super::lanes;
use super::svg::Markup;
use crate::escape::Escaped;
use crate::report::Finding;
use crate::source::Excerpt;
use crate::wording::{self, Mark, Passage};

pub(super) const ENVELOPE: Envelope = Envelope {
    signature: "<!doctype html><!-- workmem report, format 1 -->",
    head: include_str!("head.html"),
    separator: "",
    tail: "</main></body></html>\n",
};

pub(super) fn record(finding: &Finding) -> String {
    let passages = wording::describe(finding);
    let mut html = format!("<article><h2>{}</h2>", prose(&passages[0].text));
    html.extend(passages[0].marks.iter().map(snippet));
    html.extend(lanes::figure(finding));
    for Passage { level, text, marks } in &passages[1..] {
        let level = level.name();
        _ = write!(html, r#"<p class="{level}"><b>{level}</b><span>{}</span></p>"#, prose(text));
        html.extend(marks.iter().map(snippet));
    }
    html + "</article>"
}

/// Sets what stands between backticks as code.
fn prose(text: &str) -> String {
    let parts: Vec<&str> = text.split('`').collect();
    if parts.len().is_multiple_of(2) {
        return Markup(text).to_string();
    }
    let parts = parts.iter().enumerate().map(|(at, part)| match at % 2 {
        0 => Markup(part).to_string(),
        _ => format!("<code>{}</code>", Markup(part)),
    });
    parts.collect()
}

fn snippet(Mark { site, label }: &Mark) -> String {
    let code = Excerpt::at(*site).map(|Excerpt { line, call }| {
        let (before, after) = (line[..call.start].trim_start(), &line[call.end..]);
        format!(
            "<pre>{}<mark>{}</mark>{}</pre>",
            Markup(before),
            Markup(&line[call]),
            Markup(after)
        )
    });
    format!(
        r#"<div class="snippet"><div><span>{}</span><cite>{}</cite></div>{}</div>"#,
        prose(label),
        Markup(&Escaped(site).to_string()),
        code.unwrap_or_default(),
    )
}
