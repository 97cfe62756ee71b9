//! Tells a journal of bare atomic operations again, as the operations that the user wrote.
//!
//! The atomics inside a lock or a channel become one lock, unlock, send or receive at the caller's
//! line. Those that a crate wrote itself stay, at that crate's line. What std or an unrelated
//! dependency does for its own ends is left out, since no advice should build on it.

use std::hash::BuildHasher;
use std::path::Path;
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};
use workmem_detector::{
    AccessEvidence, Action, AnySite, CallStack, CodeOwner, Frame, ObjectId, Primitive, Reason,
    Role, SourcePosition, SyncEvent, Time,
};

use super::calls::{Call, Classified, LockKind, classify, is_printing, package};
use crate::reporting::symbols::users_position;

const LOCK: Reason = Reason::new("lock", "Mutex", Role::Lock);
const UNLOCK: Reason = Reason::new("unlock", "Mutex", Role::Lock);
const WRITE_LOCK: Reason = Reason::new("write lock", "RwLock", Role::Lock);
const WRITE_UNLOCK: Reason = Reason::new("write unlock", "RwLock", Role::Lock);
const READ_LOCK: Reason = Reason::new("read lock", "RwLock", Role::ReadLock);
const READ_UNLOCK: Reason = Reason::new("read unlock", "RwLock", Role::ReadLock);
const SEND: Reason = Reason::new("send", "channel", Role::Signal).through(Primitive::Channel);
const RECEIVE: Reason = Reason::new("receive", "channel", Role::Signal);
const INITIALIZATION: Reason = Reason::new("initialization", "Once", Role::Signal);
const USE: Reason = Reason::new("use", "Once", Role::Signal);
const ARRIVAL: Reason = Reason::new("arrival", "Barrier", Role::Signal).through(Primitive::Barrier);
const DEPARTURE: Reason = Reason::new("departure", "Barrier", Role::Signal);
const UNPARK: Reason = Reason::new("unpark", "thread", Role::Signal);
const PARK: Reason = Reason::new("park returns", "thread", Role::Signal);

/// A dependency's operation counts as the user's if at most so many of its frames lie between them.
const NEAR: usize = 2;

/// Which operations to keep.
#[derive(Default)]
struct Focus {
    /// The dependencies that the racing accesses are in. All that they do is of interest.
    packages: Vec<&'static Path>,
    /// Whether every dependency is.
    is_everything: bool,
    /// Locks that let both threads in. Their own orderings are at fault, so they stay atomics.
    broken_locks: Vec<ObjectId>,
}

impl Focus {
    fn includes(&self, callers: &[Frame]) -> bool {
        let mut between = dependency_frames(callers);
        self.is_everything
            || between.clone().count() <= NEAR
            || between.any(|frame| self.is_in_packages(frame))
    }

    fn is_in_packages(&self, frame: &Frame) -> bool {
        package(frame).is_some_and(|package| self.packages.contains(&package))
    }
}

/// The dependencies' frames inside the user's innermost one.
fn dependency_frames(frames: &[Frame]) -> impl Iterator<Item = &Frame> + Clone {
    let inside = frames.iter().take_while(|frame| frame.owner != CodeOwner::Workspace);
    inside.filter(|frame| frame.is_in_a_crate())
}

/// Lifts the journals of a race's two threads.
pub(super) fn for_race(mut accesses: [&mut AccessEvidence; 2]) {
    let inside = accesses.iter().flat_map(|access| dependency_frames(&access.stack));
    let mut focus = Focus { packages: inside.filter_map(package).collect(), ..Focus::default() };
    let [first, second] = accesses.each_ref().map(|access| match &access.thread {
        Some(thread) => held_locks(&lift(thread.journal.events(), &focus), access.time),
        None => Vec::new(),
    });
    let admits_both = |mine: &&SyncEvent| {
        let excludes = |theirs: &SyncEvent| [mine.reason, theirs.reason] != [&READ_LOCK; 2];
        second.iter().any(|theirs| id(theirs) == id(mine) && excludes(theirs))
    };
    focus.broken_locks = first.iter().filter(admits_both).filter_map(id).collect();
    for thread in accesses.iter_mut().filter_map(|access| access.thread.as_mut()) {
        thread.journal = thread.journal.retold(lift(thread.journal.events(), &focus));
    }
}

/// Lifts all of a blocked thread's journal.
pub(super) fn for_deadlock(events: &[SyncEvent]) -> Vec<SyncEvent> {
    lift(events, &Focus { is_everything: true, ..Focus::default() })
}

pub(super) fn id(event: &SyncEvent) -> Option<ObjectId> {
    event.object.map(|object| object.id)
}

pub(super) fn is_on_lock(event: &SyncEvent) -> bool {
    matches!(event.reason.role, Role::Lock | Role::ReadLock)
}

/// Where each lock was taken that is held at the start of `time`.
pub(super) fn held_locks(events: &[SyncEvent], time: Time) -> Vec<SyncEvent> {
    let mut held: Vec<SyncEvent> = Vec::new();
    for event in events.iter().filter(|event| event.time < time && is_on_lock(event)) {
        if event.action == Action::Import {
            held.push(*event);
        } else if let Some(at) = held.iter().rposition(|taken| id(taken) == id(event)) {
            held.remove(at);
        }
    }
    held
}

fn lift<'a>(events: impl IntoIterator<Item = &'a SyncEvent>, focus: &Focus) -> Vec<SyncEvent> {
    let events: Vec<&SyncEvent> = events.into_iter().collect();
    // A read-modify-write is logged as a read and then a write.
    let operations = events.chunk_by(|read, write| {
        !read.writes() && write.writes() && read.site == write.site && read.reason == write.reason
    });
    let mut lifted: Vec<SyncEvent> = Vec::new();
    for operation in operations {
        for event in lift_operation(operation, focus) {
            // One call of `lock` may update the lock's word many times before it returns.
            let earlier = lifted.iter().rposition(|earlier| id(earlier) == id(&event));
            let repeated = earlier.filter(|at| {
                let earlier = &lifted[*at];
                is_on_lock(&event) && earlier.action == event.action && earlier.site == event.site
            });
            repeated.map(|at| lifted.remove(at));
            lifted.push(event);
        }
    }
    // What looked like an unlock is none if nothing ever looked like its lock.
    let taken: Vec<_> = lifted.iter().filter(|e| e.action == Action::Import).map(id).collect();
    lifted.retain(|event| !is_on_lock(event) || taken.contains(&id(event)));
    lifted
}

fn lift_operation(halves: &[&SyncEvent], focus: &Focus) -> Vec<SyncEvent> {
    let (first, last) = (halves[0], halves[halves.len() - 1]);
    let unchanged = |site| halves.iter().map(|half| SyncEvent { site, ..**half }).collect();
    let frames = first.site.frames();
    let Classified { call, is_std, callers } = classify(&frames);
    match first.reason.role {
        // Such as the locks of the test harness.
        Role::Atomic | Role::Fence if !frames.iter().any(Frame::is_in_a_crate) => {
            return Vec::new();
        }
        Role::Atomic | Role::Fence => {}
        Role::Incidental => return Vec::new(),
        Role::Signal if is_printing(&frames) || !focus.includes(callers) => return Vec::new(),
        _ => return unchanged(first.site),
    }
    let is_suspect = id(first).is_some_and(|id| focus.broken_locks.contains(&id))
        || matches!(call, Call::Send | Call::Receive)
            && dependency_frames(&frames).any(|frame| focus.is_in_packages(frame));
    if !is_std && (is_suspect || call != Call::Atomic && first.reason.role == Role::Fence) {
        return unchanged(innermost_site(&frames));
    }
    if !focus.includes(callers) {
        return Vec::new();
    }
    if call == Call::Atomic {
        return unchanged(innermost_site(callers));
    }
    let (acquires, releases) = (first.action == Action::Import, last.action == Action::Export);
    let export = |reason| (Action::Export, reason);
    let import = |reason| (Action::Import, reason);
    let (action, reason) = match call {
        _ if first.object.is_none() => return Vec::new(),
        // This undoes an attempt that failed.
        Call::Lock(kind) if releases && !acquires => export(lock_reasons(kind)[1]),
        // Whether another crate's lock has the right orderings is judged by whom it lets in.
        Call::Lock(kind) if halves.len() == 2 && (acquires || !is_std) => {
            import(lock_reasons(kind)[0])
        }
        Call::Unlock(kind) if releases || last.writes() && !is_std => export(lock_reasons(kind)[1]),
        Call::Send if releases => export(&SEND),
        Call::Receive if acquires => import(&RECEIVE),
        Call::Once if releases => export(&INITIALIZATION),
        Call::Once if acquires => import(&USE),
        Call::Barrier if releases => export(&ARRIVAL),
        Call::Barrier if acquires => import(&DEPARTURE),
        Call::Park if releases => export(&UNPARK),
        Call::Park if acquires => import(&PARK),
        _ => return Vec::new(),
    };
    let site = match dependency_frames(callers).any(|frame| focus.is_in_packages(frame)) {
        true => innermost_site(callers),
        false => site_at(users_position(if callers.is_empty() { &frames } else { callers })),
    };
    vec![SyncEvent { action, reason, site, ..*last }]
}

fn lock_reasons(kind: LockKind) -> [&'static Reason; 2] {
    match kind {
        LockKind::Mutex => [&LOCK, &UNLOCK],
        LockKind::Write => [&WRITE_LOCK, &WRITE_UNLOCK],
        LockKind::Read => [&READ_LOCK, &READ_UNLOCK],
    }
}

/// The line of the innermost frame in any crate.
pub(super) fn innermost_position(frames: &[Frame]) -> SourcePosition {
    let in_crate = frames.iter().filter(|frame| frame.is_in_a_crate()).find_map(|f| f.position);
    in_crate.unwrap_or_else(|| users_position(frames))
}

fn innermost_site(frames: &[Frame]) -> AnySite {
    site_at(innermost_position(frames))
}

/// A stack of which one line is all that matters.
struct Line(SourcePosition);

impl CallStack for Line {
    fn key(&self) -> u64 {
        FxBuildHasher.hash_one(self.0)
    }

    fn position(&self) -> SourcePosition {
        self.0
    }

    fn frames(&self) -> Vec<Frame> {
        Vec::new()
    }
}

fn site_at(position: SourcePosition) -> AnySite {
    static LINES: LazyLock<Mutex<FxHashMap<SourcePosition, &Line>>> = LazyLock::new(Mutex::default);
    let mut lines = LINES.lock();
    AnySite::Stack(*lines.entry(position).or_insert_with(|| Box::leak(Box::new(Line(position)))))
}
