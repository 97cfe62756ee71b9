//! Who waits for whom in a deadlock, and how to break the circle.

use super::names::{fork_note, whereabouts};
use super::passage::{Level, Passage, plural, quoted};
use crate::escape::Escaped;
use crate::evidence::{Hold, WaitEvidence, WaitKind};
use crate::report::Deadlock;
use crate::site::AnySite;

/// The place among `waits` of the thread that has `hold`, unless it has ended.
pub(crate) fn holder_of(waits: &[WaitEvidence], hold: &Hold<AnySite>) -> Option<usize> {
    waits.iter().position(|wait| wait.thread.key == hold.thread)
}

/// Whether the wait is for a lock, as opposed to a thread's end or arrival.
fn is_for_lock(wait: &WaitEvidence) -> bool {
    !wait.holders.is_empty() && wait.kind == WaitKind::Lock
}

pub(super) fn describe(Deadlock { waits, .. }: &Deadlock) -> Vec<Passage> {
    let text = format!("deadlock: {} cannot go on", plural(waits.len(), "thread"));
    let headline = waits.iter().fold(Passage::new(Level::Error, text), |text, wait| {
        text.mark(wait.site, format!("{} waits here to {}", quoted(&wait.thread.name), wait.wants))
    });
    let mut passages = vec![headline];
    passages.extend(waits.iter().filter_map(|w| fork_note(&quoted(&w.thread.name), &w.thread)));
    passages.extend(waits.iter().filter_map(|wait| obstacle(waits, wait)));
    passages.extend(unwakeable(waits));
    let remedies = match &circle(waits)[..] {
        [] => remedies_without_circle(waits),
        circle => Vec::from_iter(remedy(circle).map(str::to_owned)),
    };
    passages.extend(remedies.into_iter().map(Passage::help));
    passages
}

/// What a thread waits on, if it has a name: "made at src/main.rs:4:16".
fn place(wait: &WaitEvidence) -> Option<String> {
    match &wait.memory {
        Some(label) => Some(whereabouts(label)),
        None if wait.site.is_instrumented() => None,
        None => Some(format!("made at {}", Escaped(wait.object.made_at))),
    }
}

/// One note for all the threads of which no more is known than where they wait.
fn unwakeable(waits: &[WaitEvidence]) -> Option<Passage> {
    let open = waits.iter().filter(|wait| wait.holders.is_empty() && place(wait).is_none());
    let names: Vec<String> = open.map(|wait| quoted(&wait.thread.name)).collect();
    let text = format!("no thread is left to wake {}", names.join(", "));
    (!names.is_empty()).then(|| Passage::note(text))
}

fn obstacle(waits: &[WaitEvidence], wait: &WaitEvidence) -> Option<Passage> {
    let name = quoted(&wait.thread.name);
    let holder = |hold| match holder_of(waits, hold) {
        Some(at) => quoted(&waits[at].thread.name),
        None => match wait.unseen_holder(hold) {
            Some(name) => {
                format!("{} (blocked outside this report, in a std lock, say)", quoted(name))
            }
            None => "a thread that has ended".to_owned(),
        },
    };
    Some(if wait.holders.is_empty() {
        let place = place(wait)?;
        Passage::note(match wait.site.is_instrumented() {
            true => format!("{name} needs the lock {place}"),
            false => format!("no thread is left to wake {name}, which waits on what was {place}"),
        })
    } else if is_for_lock(wait) {
        let text = Passage::note(format!("{name} needs the lock {}", place(wait)?));
        wait.holders.iter().fold(text, |text, hold| {
            text.mark(hold.since, format!("{} has held it since here", holder(hold)))
        })
    } else {
        let holders = wait.holders.iter().map(|hold| match holder_of(waits, hold) {
            Some(_) => holder(hold),
            None => format!("{} (see {})", holder(hold), Escaped(hold.since)),
        });
        Passage::note(format!("{name} waits for {}", holders.collect::<Vec<_>>().join(", ")))
    })
}

fn remedy(circle: &[&WaitEvidence]) -> Option<&'static str> {
    let one = circle.first()?;
    match circle.iter().filter(|wait| is_for_lock(wait)).count() {
        0 => None,
        for_locks if for_locks < circle.len() => {
            Some("release the lock before waiting for a thread that needs it")
        }
        _ if circle.iter().all(|wait| wait.object.id == one.object.id) => {
            Some("release the lock before taking it again")
        }
        _ => Some("take these locks in the same order in every thread"),
    }
}

/// Every wait leads to a thread that has ended, or to one that waits for nobody in particular.
fn remedies_without_circle(waits: &[WaitEvidence]) -> Vec<String> {
    if let Some((_, name)) = waits.iter().find_map(|wait| wait.blocked_elsewhere.first()) {
        return vec![format!(
            "find what {} is blocked in: it may need something that one of these threads holds",
            quoted(name)
        )];
    }
    let mut open = waits.iter().filter(|wait| wait.holders.is_empty());
    let for_open = open.find_map(|wait| match wait.kind {
        WaitKind::Notification => Some(
            "a notification is lost if it comes first: wait in a loop, for a condition\n\
             that another thread makes true under the lock before it notifies;\n\
             and use `notify_all` if threads wait there for different things",
        ),
        WaitKind::Message => Some("send the message, or drop every sender so that the wait ends"),
        WaitKind::Room => Some("receive from the channel in another thread, or give it more room"),
        WaitKind::Barrier => Some("see that as many threads reach the barrier as it was made for"),
        WaitKind::Lock => Some(
            "look for locks that two threads take in opposite orders, a lock that one thread\n\
             takes twice, and a guard that is leaked or held across a wait",
        ),
        WaitKind::Other => None,
    });
    let for_lock = waits.iter().find(|wait| is_for_lock(wait)).map(|blocked| {
        match blocked.holders.iter().all(|hold| holder_of(waits, hold).is_some()) {
            true => {
                "if the thread that could end a wait is one that needs the lock, release it first"
            }
            false => "a thread ended with the lock held: look for a guard that was leaked",
        }
    });
    for_open.into_iter().chain(for_lock).map(str::to_owned).collect()
}

/// Waits that each wait for the next, and the last for the first. Empty if there are none.
fn circle(waits: &[WaitEvidence]) -> Vec<&WaitEvidence> {
    // What is left after dropping each wait that leads nowhere is a circle, or leads into one.
    let mut left = vec![true; waits.len()];
    let next = |left: &[bool], at: usize| {
        waits[at].holders.iter().filter_map(|hold| holder_of(waits, hold)).find(|next| left[*next])
    };
    while let Some(end) = (0..waits.len()).find(|at| left[*at] && next(&left, *at).is_none()) {
        left[end] = false;
    }
    let mut path = Vec::new();
    let mut step = left.iter().position(|left| *left);
    while let Some(at) = step {
        if let Some(start) = path.iter().position(|seen| *seen == at) {
            return path[start..].iter().map(|at| &waits[*at]).collect();
        }
        path.push(at);
        step = next(&left, at);
    }
    Vec::new()
}
