//! The threads attached to one object: those of a scope, a `par` or a gate.

use std::mem;
use std::panic::Location;

use workmem_detector::{Hold, Reason, Role, Site, ThreadKey};

use crate::edges::{self, Cause, SyncClock};
use crate::scheduler::{Effect, Guarded, Holders, SyncState, Wait};
use crate::unwind;

const SYNC_BEGINS: Reason = Reason::new("sync begins", "group of threads", Role::Signal);
const SYNC_COMPLETES: Reason = Reason::new("sync completes", "group of threads", Role::Signal);
const BODY_ENDS: Reason = Reason::new("par body ends", "group of threads", Role::Signal);

/// Threads that can be waited for together, and that can meet in Sather's `sync`.
pub(crate) struct ThreadGroup(Guarded<Members>);

struct Members {
    /// The thread that runs a scope's body, until the others go on without it.
    host: Option<Hold>,
    running: Vec<Hold>,
    /// Threads that are attached, but have not yet said who they are.
    expected: usize,
    in_sync: Vec<ThreadKey>,
    /// Every end of a member, and every beginning of a `sync`.
    exports: SyncClock,
    /// `exports`, when the last `sync` completed. The next cannot until all have read this.
    met_with: SyncClock,
}

impl Members {
    fn all(&self) -> impl Iterator<Item = Hold> {
        self.running.iter().copied().chain(self.host)
    }

    fn remove(&mut self, thread: ThreadKey, last_export: &SyncClock) {
        match self.running.iter().rposition(|member| member.thread == thread) {
            Some(at) => _ = self.running.swap_remove(at),
            None => self.host = None,
        }
        // It may have been unwound out of a `sync`.
        self.in_sync.retain(|other| *other != thread);
        self.exports.join(last_export);
        self.complete_sync_if_all_wait();
    }

    fn complete_sync_if_all_wait(&mut self) {
        let members = self.running.len() + self.expected + usize::from(self.host.is_some());
        if members > 0 && self.in_sync.len() == members {
            self.in_sync.clear();
            self.met_with.clone_from(&self.exports);
        }
    }
}

impl SyncState for Members {
    fn holders(&self) -> Holders {
        if self.in_sync.is_empty() {
            return Holders::from_slice(&self.running);
        }
        self.all().filter(|member| !self.in_sync.contains(&member.thread)).collect()
    }
}

impl ThreadGroup {
    pub(crate) fn new(site: Site, host: Option<Hold>) -> Self {
        let members = Members {
            host,
            running: Vec::new(),
            expected: 0,
            in_sync: Vec::new(),
            exports: SyncClock::new(),
            met_with: SyncClock::new(),
        };
        Self(Guarded::at(site, members))
    }

    /// Adds a thread that is about to start.
    pub(crate) fn enlist(&self, thread: Hold) {
        self.0.step(Effect::Count, thread.since, |members| members.running.push(thread));
    }

    /// Keeps a place for a thread, which will call [`Self::take_place`].
    pub(crate) fn keep_place(&self, site: Site) {
        self.0.step(Effect::Write, site, |members| members.expected += 1);
    }

    pub(crate) fn take_place(&self, thread: Hold) {
        self.0.step(Effect::Count, thread.since, |members| {
            members.expected -= 1;
            members.running.push(thread);
        });
    }

    pub(crate) fn leave(&self, thread: Hold, last_export: &SyncClock) {
        self.0.step(Effect::Count, thread.since, |members| {
            members.remove(thread.thread, last_export);
        });
    }

    /// How many are running, for `Debug`.
    pub(crate) fn peek_running(&self) -> usize {
        self.0.peek(|members| members.running.len())
    }

    /// Waits, as the host, for all the others to end, and imports from them. It never unwinds early.
    pub(crate) fn join(&self, ends: &'static Reason, site: Site) {
        let wait = Wait::to("join the threads of a scope", Effect::Await, site).uninterruptible();
        // Only a `sync` can tell that the body has ended, so only then is its end an export.
        let is_missed = |members: &Members| members.host.is_some() && !members.in_sync.is_empty();
        loop {
            let ended = self.0.wait(
                wait,
                |members| members.running.is_empty() || is_missed(members),
                |members| members.running.is_empty().then(|| mem::take(&mut members.exports)),
            );
            if let Some(ended) = ended {
                return ended.import(Cause::new(ends, self.0.object(), site));
            }
            // An export runs the user's code. Its panic is printed, and must not cut the wait short.
            let (mut export, cause) =
                (SyncClock::new(), Cause::new(&BODY_ENDS, self.0.object(), site));
            unwind::contain(|| drop(export.export(cause)));
            self.leave(Hold { thread: edges::current_thread(), since: site }, &export);
        }
    }

    /// Waits until every member is in `sync` or has ended. `owner` names the object in a panic.
    #[track_caller]
    pub(crate) fn sync(&self, owner: &str) {
        let (thread, site) = (edges::current_thread(), Location::caller());
        let is_member = self.0.peek(|members| members.all().any(|member| member.thread == thread));
        assert!(is_member, "`sync` was called by a thread that is not attached to this {owner}");

        let export = SyncClock::exported(Cause::new(&SYNC_BEGINS, self.0.object(), site));
        self.0.step(Effect::Count, site, |members| {
            if !members.in_sync.contains(&thread) {
                members.in_sync.push(thread);
            }
            members.exports.join(&export);
            members.complete_sync_if_all_wait();
        });
        let met_with = self.0.wait(
            Wait::to("meet the other threads in `sync`", Effect::Read, site),
            |members| !members.in_sync.contains(&thread),
            |members| members.met_with.clone(),
        );
        met_with.import(Cause::new(&SYNC_COMPLETES, self.0.object(), site));
    }
}
