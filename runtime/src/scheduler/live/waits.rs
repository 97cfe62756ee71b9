//! The threads of the process that have been blocked for a while, and who waits for whom.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use workmem_detector::{Object, ThreadKey, WaitEvidence};

use super::snapshot::OsThread;
use crate::run::{Member, Origin, Run, RunId, process};
use crate::scheduler::{Holders, Wait};

/// Orders the changes to the list.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tick(u64);

pub(super) struct Blocked {
    pub(super) member: Arc<Member>,
    pub(super) run: Arc<Run>,
    pub(super) os_thread: Option<OsThread>,
    pub(super) wait: Wait,
    pub(super) object: Object,
    pub(super) can_unwind: bool,
    pub(super) since: Tick,
    /// When it last saw that it must still wait, and for whom.
    pub(super) checked: Tick,
    pub(super) holders: Holders,
}

pub(super) struct Waits {
    pub(super) blocked: BTreeMap<ThreadKey, Blocked>,
    /// Blocked OS threads that are no logical thread, and when each last saw that it must wait.
    pub(super) foreign: BTreeMap<OsThread, Tick>,
    now: Tick,
    /// When a thread last came, went, or was found to be deadlocked.
    pub(super) last_change: Tick,
    /// The threads that are to unwind.
    deadlocked: Vec<ThreadKey>,
    failed_runs: Vec<FailedRun>,
}

/// A run whose first thread has been in a deadlock. Its other threads are unwound only when it is
/// stuck again, since a destructor may yet wake and join them, as that of a thread pool does.
struct FailedRun {
    id: RunId,
    /// When one of its threads last left the list, or was told to unwind.
    last_change: (Tick, Instant),
    /// How many to unwind next. It doubles, so that a run of many threads ends soon.
    batch: usize,
}

/// How long a failed run's first thread may be busy elsewhere before the others are unwound.
const GRACE: Duration = Duration::from_secs(2);

pub(super) static WAITS: Mutex<Waits> = Mutex::new(Waits {
    blocked: BTreeMap::new(),
    foreign: BTreeMap::new(),
    now: Tick(0),
    last_change: Tick(0),
    deadlocked: Vec::new(),
    failed_runs: Vec::new(),
});

pub(in crate::scheduler) fn is_doomed(run: &Run) -> bool {
    WAITS.lock().has_failed(run.id)
}

impl Waits {
    pub(super) fn tick(&mut self) -> Tick {
        self.now.0 += 1;
        self.now
    }

    /// The OS threads that are listed here.
    pub(super) fn os_threads(&self) -> FxHashSet<OsThread> {
        let known = self.blocked.values().filter_map(|blocked| blocked.os_thread);
        known.chain(self.foreign.keys().copied()).collect()
    }

    /// Whether each of them has seen, since `tick`, that it must still wait.
    pub(super) fn all_checked_since(&self, tick: Tick) -> bool {
        self.blocked.values().all(|blocked| blocked.checked > tick)
            && self.foreign.values().all(|checked| *checked > tick)
    }

    pub(super) fn remove(&mut self, thread: ThreadKey) {
        let (run, now) = (self.blocked.remove(&thread).map(|it| it.run.id), self.tick());
        self.deadlocked.retain(|other| *other != thread);
        self.last_change = now;
        if let Some(failed) = self.failed_runs.iter_mut().find(|it| Some(it.id) == run) {
            failed.last_change = (now, Instant::now());
        }
    }

    fn has_failed(&self, run: RunId) -> bool {
        self.failed_runs.iter().any(|failed| failed.id == run)
    }

    pub(super) fn must_unwind(&self, thread: ThreadKey) -> bool {
        self.deadlocked.contains(&thread)
    }

    /// Whether a deadlock has been reported that covers whatever this blocked thread waits for.
    pub(super) fn is_reported(&self, thread: ThreadKey) -> bool {
        self.must_unwind(thread) || self.has_failed(self.blocked[&thread].run.id)
    }

    /// Has the oldest blocked threads of a failed run unwind, if it is stuck.
    pub(super) fn unwind_next(&mut self, run: &Run) {
        let now = self.tick();
        let Some(failed) = self.failed_runs.iter_mut().find(|it| it.id == run.id) else { return };
        let mut own: Vec<_> = self.blocked.values().filter(|it| it.run.id == run.id).collect();
        let (changed, changed_at) = failed.last_change;
        let has_root = own.iter().any(|blocked| blocked.member.origin == Origin::Root);
        let is_stuck = own.iter().all(|blocked| blocked.checked > changed)
            && (has_root || !run.is_awaited() || changed_at.elapsed() >= GRACE);
        own.retain(|blocked| blocked.can_unwind);
        if is_stuck && !own.iter().any(|it| self.deadlocked.contains(&it.member.key)) {
            own.sort_by_key(|blocked| blocked.member.number);
            self.deadlocked.extend(own.iter().take(failed.batch).map(|it| it.member.key));
            failed.batch = failed.batch.saturating_mul(if own.is_empty() { 1 } else { 2 });
            failed.last_change = (now, Instant::now());
        }
    }

    /// Whether no blocked thread is about to unwind, and no other run's deadlock is yet to be found.
    pub(super) fn none_can_be_freed(&self) -> bool {
        self.blocked.iter().all(|(&thread, blocked)| match self.is_reported(thread) {
            true => !blocked.can_unwind,
            false => blocked.member.origin != Origin::Root,
        })
    }

    /// The blocked threads that `waiter` surely waits for: it saw them hold on after they blocked.
    fn blockers<'a>(&'a self, waiter: &'a Blocked) -> impl Iterator<Item = ThreadKey> + 'a {
        let is_sure = move |holder: &ThreadKey| {
            self.blocked.get(holder).is_some_and(|holder| holder.since < waiter.checked)
        };
        waiter.holders.iter().map(|hold| hold.thread).filter(is_sure)
    }

    /// The threads that `thread` waits for, directly or through others.
    fn awaited_by(&self, thread: ThreadKey) -> FxHashSet<ThreadKey> {
        let (mut found, mut next) = (FxHashSet::default(), vec![thread]);
        while let Some(waiter) = next.pop() {
            next.extend(self.blockers(&self.blocked[&waiter]).filter(|it| found.insert(*it)));
        }
        found
    }

    /// If `thread` waits for itself: the threads of that cycle, and those of its run behind them.
    pub(super) fn cycle_through(&self, thread: ThreadKey) -> Option<Vec<ThreadKey>> {
        let awaited = Some(self.awaited_by(thread)).filter(|all| all.contains(&thread))?;
        if awaited.iter().any(|other| self.is_reported(*other)) {
            return None;
        }
        let run = self.blocked[&thread].run.id;
        let is_stuck = |other: &ThreadKey| {
            (awaited.contains(other) || self.blocked[other].run.id == run)
                && self.awaited_by(*other).contains(&thread)
        };
        Some(self.blocked.keys().copied().filter(is_stuck).collect())
    }

    /// All blocked threads of a run, unless one of them only waits for a thread of another.
    pub(super) fn all_of(&self, run: RunId) -> Option<Vec<ThreadKey>> {
        let mut own = self.blocked.values().filter(|blocked| blocked.run.id == run);
        let is_elsewhere = |holder| {
            let holder: &Blocked = &self.blocked[&holder];
            holder.run.id != run && holder.run.is_awaited()
        };
        let all = own.clone().map(|blocked| blocked.member.key).collect();
        own.all(|blocked| !self.blockers(blocked).any(is_elsewhere)).then_some(all)
    }

    /// Has these threads unwind.
    pub(super) fn unwind(&mut self, threads: &[ThreadKey]) {
        self.deadlocked.extend(threads);
    }

    /// Notes that these threads are in a deadlock. Gives the evidence, and the runs that it concerns.
    pub(super) fn condemn(&mut self, threads: &[ThreadKey]) -> (Vec<WaitEvidence>, Vec<Arc<Run>>) {
        self.last_change = self.tick();
        let last_change = (self.last_change, Instant::now());
        let mut stuck: Vec<&Blocked> = threads.iter().map(|thread| &self.blocked[thread]).collect();
        stuck.sort_by_key(|blocked| blocked.member.number);
        let roots = stuck.iter().filter(|blocked| blocked.member.origin == Origin::Root);
        self.failed_runs.extend(roots.map(|it| FailedRun { id: it.run.id, last_change, batch: 1 }));

        let mut runs: Vec<Arc<Run>> = Vec::new();
        for Blocked { run, .. } in &stuck {
            if runs.iter().all(|known| known.id != run.id) {
                runs.push(Arc::clone(run));
            }
        }
        let evidence = stuck.iter().map(|Blocked { member, wait, object, holders, .. }| {
            let Wait { wants, site, kind, .. } = *wait;
            let elsewhere = holders.iter().filter(|hold| !threads.contains(&hold.thread));
            let alive = elsewhere.filter_map(|hold| process::live_thread(hold.thread));
            WaitEvidence {
                blocked_elsewhere: alive.map(|it| (it.key, it.display_name().into())).collect(),
                ..WaitEvidence::new(member.evidence(), wants, *object, site, holders.clone())
                    .of_kind(kind)
            }
        });
        (evidence.collect(), runs)
    }
}
