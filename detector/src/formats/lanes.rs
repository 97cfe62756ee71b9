//! The page's figures: a lane for each thread, with time running down.

use std::ptr;

use super::svg::{Anchor, Svg};
use crate::diagnosis::{Diagnosis, Timeline};
use crate::escape::Escaped;
use crate::journal::{Action, SyncEvent};
use crate::report::{Deadlock, Finding, Race};
use crate::wording::{access_noun, holder_of, thread_names};

const WIDTH: i32 = 850;
const LANES: [i32; 2] = [255, WIDTH - 255];
const CHIP: i32 = 190;
const TOP: i32 = 48;
const ROW: i32 = 30;
/// How many operations are shown on each side of an access, beside those of the diagnosis.
const NEAREST: usize = 3;

pub(super) fn figure(finding: &Finding) -> Option<String> {
    match finding {
        Finding::Race(found) => Some(race(found)),
        Finding::Deadlock(found) => Some(deadlock(found)),
        Finding::Livelock(_) | Finding::Panic(_) => None,
    }
}

/// One line of a race's figure. A number says in which lane.
#[derive(Clone, Copy)]
enum Row<'a> {
    Operation(usize, &'a SyncEvent),
    /// Operations that are left out.
    Gap(usize),
    Access(usize),
    MissingEdge,
}

/// Shows the operations in `near` and those that are cited, and one gap for each run of others.
fn thin<'a>(
    lane: usize,
    events: &[&'a SyncEvent],
    near: std::ops::Range<usize>,
    diagnosis: &Diagnosis<'_>,
) -> Vec<Row<'a>> {
    let rows = events.iter().enumerate().map(|(at, event)| {
        let shown = near.contains(&at) || diagnosis.cites(event);
        if shown { Row::Operation(lane, event) } else { Row::Gap(lane) }
    });
    let mut rows: Vec<_> = rows.collect();
    rows.dedup_by(|a, b| matches!((a, b), (Row::Gap(_), Row::Gap(_))));
    rows
}

fn rows<'a>(timelines: &[Timeline<'a>; 2], diagnosis: &Diagnosis<'_>) -> Vec<Row<'a>> {
    let [first, mut second] = [0, 1].map(|lane| {
        let events = &timelines[lane].before;
        thin(lane, events, events.len().saturating_sub(NEAREST)..events.len(), diagnosis)
    });
    // A load that is too weak stands below the store that it should have imported from.
    let load = second.iter().position(|row| match (row, diagnosis) {
        (Row::Operation(_, event), Diagnosis::Relaxed { load, .. }) => ptr::eq(*event, load.event),
        _ => false,
    });
    let last = second.split_off(load.unwrap_or(second.len()));
    let after = thin(0, &timelines[0].after, 0..NEAREST, diagnosis);
    let (early, late) = (vec![Row::Access(0)], vec![Row::Access(1)]);
    [interleave(&first, &second), early, after, vec![Row::MissingEdge], last, late].concat()
}

/// The order between two lanes is not on record. This guesses one with exports above imports.
fn interleave<'a, 'r>(mut first: &'r [Row<'a>], mut second: &'r [Row<'a>]) -> Vec<Row<'a>> {
    let waits = |lane: &[Row<'_>], other: &[Row<'_>]| {
        match lane.first() {
        Some(Row::Operation(_, import)) if !import.writes() => other.iter().any(
            |row| matches!(row, Row::Operation(_, event) if event.writes() && event.shares_object(import)),
        ),
        Some(_) => false,
        None => true,
    }
    };
    let mut rows = Vec::new();
    while !second.is_empty() {
        let lane =
            if waits(second, first) && !waits(first, second) { &mut first } else { &mut second };
        rows.extend(lane.split_off_first());
    }
    rows.extend(first);
    rows
}

fn race(race: &Race) -> String {
    let timelines = race.timelines();
    let diagnosis = Diagnosis::of(&timelines);
    let rows = rows(&timelines, &diagnosis);
    let height = TOP + ROW * (rows.len() as i32 + 1);
    let mut svg = Svg::default();
    for (x, name) in LANES.into_iter().zip(thread_names(race)) {
        svg.lane(x, &name.replace('`', ""), height - 8);
    }
    let mut y = TOP;
    for row in rows {
        match row {
            Row::Operation(lane, event) => {
                let class = if diagnosis.cites(event) { "cited" } else { "edge" };
                svg.group(class, |svg| operation(svg, lane, y, event));
            }
            Row::Gap(lane) => svg.group("edge", |svg| label(svg, lane, y, "…")),
            Row::Access(lane) => svg.group("access", |svg| {
                let access = &race.accesses[lane];
                svg.dot((LANES[lane], y), 7);
                label(svg, lane, y, &format!("{}, line {}", access_noun(access), access.line()));
            }),
            Row::MissingEdge => {
                svg.group("missing", |svg| {
                    svg.arrow((LANES[0], y - 8), (LANES[1] - 4, y + ROW + 12), true);
                    svg.chip((WIDTH / 2, y + ROW / 2 + 2), 130, "missing edge");
                });
                y += ROW;
            }
        }
        y += ROW;
    }
    let caption = "An arrow out of a lane is an export, and one into it an import. A dashed line \
                   orders nothing. Time runs down each lane; the order between lanes is a guess.";
    svg.into_figure((WIDTH, height), caption)
}

/// Text on the outer side of a lane.
fn label(svg: &mut Svg, lane: usize, y: i32, text: &str) {
    let (offset, anchor) = [(-14, Anchor::End), (14, Anchor::Start)][lane];
    svg.text((LANES[lane] + offset, y), anchor, text);
}

fn operation(svg: &mut Svg, lane: usize, y: i32, event: &SyncEvent) {
    let inward = [1, -1][lane];
    let (on_lane, on_chip) = ((LANES[lane] + 5 * inward, y), (WIDTH / 2 - CHIP / 2 * inward, y));
    match event.action {
        Action::Export => svg.arrow(on_lane, on_chip, false),
        Action::Import => svg.arrow(on_chip, on_lane, false),
        Action::RelaxedStore | Action::RelaxedLoad => svg.line(on_lane, on_chip, true),
    }
    svg.dot((LANES[lane], y), 4);
    let noun = event.reason.noun;
    // Instrumented code has no line at which an object was made.
    let object = event.object.filter(|object| !object.made_at.is_instrumented());
    let object = object.map(|object| format!("{noun} of line {}", object.made_at.line()));
    svg.chip((WIDTH / 2, y), CHIP, object.as_deref().unwrap_or(noun));
    label(svg, lane, y, &format!("{}, line {}", event.reason.name, event.site.line()));
}

fn deadlock(Deadlock { waits, .. }: &Deadlock) -> String {
    const SPACING: i32 = 230;
    let x = |lane: usize| SPACING / 2 + SPACING * lane as i32;
    let (width, height) = (x(waits.len()) + SPACING / 2, TOP + 2 * ROW * waits.len() as i32);
    let mut svg = Svg::default();
    for (lane, wait) in waits.iter().enumerate() {
        svg.lane(x(lane), &Escaped(&wait.thread.name).to_string(), height - 8);
    }
    for (lane, wait) in waits.iter().enumerate() {
        let y = TOP + ROW / 2 + 2 * ROW * lane as i32;
        svg.group("access", |svg| {
            svg.dot((x(lane), y), 7);
            let text = format!("{}, line {}", wait.wants, wait.site.line());
            svg.text((x(lane) + 12, y - 15), Anchor::Start, &text);
            let holders = wait.holders.iter().filter_map(|hold| holder_of(waits, hold));
            for holder in holders.filter(|holder| *holder != lane) {
                svg.arrow((x(lane), y), (x(holder), y), false);
            }
        });
    }
    svg.into_figure((width, height), "Each arrow goes from a thread to one that it waits for.")
}
