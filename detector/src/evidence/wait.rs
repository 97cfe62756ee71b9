//! What is known about a blocked thread.

use super::thread::{ThreadEvidence, ThreadKey};
use crate::journal::Object;
use crate::memory_label::MemoryLabel;
use crate::site::{AnySite, Site};

/// A thread that must act before a waiting one can go on: a lock's holder, or a joined thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hold<S = Site> {
    /// The thread.
    pub thread: ThreadKey,
    /// Where it took the lock, or was forked.
    pub since: S,
}

impl From<Hold> for Hold<AnySite> {
    fn from(Hold { thread, since }: Hold) -> Self {
        Self { thread, since: since.into() }
    }
}

/// The family of a wait, which decides what advice fits it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitKind {
    /// For a lock to be free.
    Lock,
    /// For a notification, which is lost if it comes first.
    Notification,
    /// For a message.
    Message,
    /// For room in a channel.
    Room,
    /// For other threads to reach a barrier.
    Barrier,
    /// For anything else, such as a thread's end.
    Other,
}

/// One blocked thread of a deadlock.
#[derive(Clone, Debug)]
pub struct WaitEvidence {
    /// The thread.
    pub thread: ThreadEvidence,
    /// What it is trying to do, worded to follow "waits to": `"lock a Mutex"`.
    pub wants: &'static str,
    /// What sort of wait that is.
    pub kind: WaitKind,
    /// What it waits on.
    pub object: Object<AnySite>,
    /// Where that lies, if the wait is in instrumented code.
    pub memory: Option<MemoryLabel>,
    /// Where it waits.
    pub site: AnySite,
    /// Who it waits for. Empty if any thread could wake it, as with a condition variable.
    pub holders: Vec<Hold<AnySite>>,
    /// The names of the holders that are alive but not among the waits. They are blocked in
    /// something that the runtime does not see, such as a std lock.
    pub blocked_elsewhere: Vec<(ThreadKey, String)>,
}

impl WaitEvidence {
    /// The same wait, as one of `kind`.
    #[must_use]
    pub fn of_kind(self, kind: WaitKind) -> Self {
        Self { kind, ..self }
    }

    /// The name of a holder that is blocked in something unseen.
    pub(crate) fn unseen_holder(&self, hold: &Hold<AnySite>) -> Option<&str> {
        let found = self.blocked_elsewhere.iter().find(|(key, _)| *key == hold.thread);
        found.map(|(_, name)| name.as_str())
    }

    /// A wait on one of the library's primitives.
    pub fn new(
        thread: ThreadEvidence,
        wants: &'static str,
        object: Object,
        site: Site,
        holders: impl IntoIterator<Item = Hold>,
    ) -> Self {
        let holders = holders.into_iter().map(Hold::into).collect();
        let (object, site) = (object.into(), site.into());
        Self {
            thread,
            wants,
            kind: WaitKind::Other,
            object,
            memory: None,
            site,
            holders,
            blocked_elsewhere: Vec::new(),
        }
    }
}
