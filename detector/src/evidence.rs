//! The facts that a runtime hands over when it has found something.

use std::collections::HashMap;

use crate::epoch::Time;
use crate::journal::{Journal, Object, ObjectId};
use crate::memory_label::MemoryLabel;
use crate::site::{AnySite, CodeOwner, Frame, Site, SourcePosition};
use crate::touch::{AccessKind, Step, Touch};

/// How reports name a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VariableLabel {
    /// The name that the user gave it.
    pub name: Option<&'static str>,
    /// Where it was made, which stands in for a missing name.
    pub made_at: Site,
    /// Whether it is half of a value, so that a race can give a value that nobody wrote.
    pub may_tear: bool,
}

impl std::fmt::Display for VariableLabel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name {
            Some(name) => f.write_str(name),
            None => self.made_at.fmt(f),
        }
    }
}

/// How many times a master copy has been written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u64);

/// Tells logical threads apart. Never reused, unlike a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadKey(pub u64);

/// What is known about a thread.
#[derive(Clone, Debug)]
pub struct ThreadEvidence {
    /// Which thread it is.
    pub key: ThreadKey,
    /// Its name.
    pub name: String,
    /// Where it was forked, unless it is a run's first thread or a foreign one.
    pub forked_at: Option<AnySite>,
    /// Whether the runtime did not start it, and so may not see all of its synchronization.
    pub foreign: bool,
    /// Its recent synchronization.
    pub journal: Journal,
}

/// What two accesses race on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    /// One of the library's variables.
    Variable {
        /// Which.
        label: VariableLabel,
        /// The element, if it is an array.
        index: Option<usize>,
    },
    /// Plain memory, in instrumented code.
    Memory {
        /// The first byte.
        label: MemoryLabel,
        /// How many bytes.
        size: usize,
    },
}

impl Subject {
    /// The name that stored reports have and suppressions match.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Variable { label, .. } => label.to_string(),
            Self::Memory { label, .. } => label.name(),
        }
    }

    pub(crate) fn made_at(&self) -> Option<SourcePosition> {
        match self {
            Self::Variable { label, .. } => Some(label.made_at.into()),
            Self::Memory { label, .. } => label.made_at(),
        }
    }

    pub(crate) fn variable(&self) -> Option<&VariableLabel> {
        match self {
            Self::Variable { label, .. } => Some(label),
            Self::Memory { .. } => None,
        }
    }
}

/// What an access does. All but a read count as a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// It only looks.
    Read,
    /// It changes the value.
    Write,
    /// It is a variable's destructor, whose site is where the variable was made.
    Drop,
    /// It gets the memory from an allocator.
    Allocate,
    /// It gives the memory back, or moves it.
    Free,
}

/// One side of a race.
#[derive(Clone, Debug)]
pub struct AccessEvidence {
    /// What it did.
    pub operation: Operation,
    /// Whether that was atomic.
    pub is_atomic: bool,
    /// Where.
    pub position: SourcePosition,
    /// Its thread's time.
    pub time: Time,
    /// Where it falls among the thread's operations of that time. Without one, it precedes them.
    pub step: Option<Step>,
    /// Its thread, unless that ended too long ago to be remembered.
    pub thread: Option<ThreadEvidence>,
    /// The calls that led to it, innermost first. Empty unless a stack was recorded.
    pub stack: Vec<Frame>,
}

impl AccessEvidence {
    /// An access to one of the library's variables, as yet without its thread and stack.
    pub fn of(touch: Touch) -> Self {
        let operation = match touch.kind {
            AccessKind::Read => Operation::Read,
            AccessKind::Write => Operation::Write,
        };
        Self {
            operation,
            is_atomic: false,
            position: touch.site.into(),
            time: touch.epoch.time(),
            step: Some(touch.step),
            thread: None,
            stack: Vec::new(),
        }
    }

    /// The user's own call that led to it, if the access is in a dependency.
    pub(crate) fn called_from(&self) -> Option<SourcePosition> {
        let mut frames = self.stack.iter().filter(|frame| frame.is_in_a_crate());
        frames.next().filter(|frame| frame.owner == CodeOwner::Dependency)?;
        frames.find(|frame| frame.owner == CodeOwner::Workspace)?.position
    }
}

/// A read that gave an older value than the master copy's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaleRead {
    /// The version that was read.
    pub seen: Version,
    /// The master copy's version at the time.
    pub master: Version,
}

/// All that is known about a race when it is found.
#[derive(Clone, Debug)]
pub struct RaceEvidence {
    /// What was accessed.
    pub subject: Subject,
    /// The earlier access.
    pub first: AccessEvidence,
    /// The later access, at which the race was found.
    pub second: AccessEvidence,
    /// Set if the later access read a stale value.
    pub stale: Option<StaleRead>,
    /// Whether the two threads belong to two tests that ran side by side.
    pub across_runs: bool,
    /// Where the objects in the journals of instrumented threads lie.
    pub objects: HashMap<ObjectId, MemoryLabel>,
}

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

impl WaitKind {
    fn of(wants: &str) -> Self {
        let by_word = [
            ("notified", Self::Notification),
            ("receive", Self::Message),
            ("full", Self::Room),
            ("barrier", Self::Barrier),
            ("lock", Self::Lock),
        ];
        let found = by_word.iter().find(|(word, _)| wants.to_lowercase().contains(word));
        found.map_or(Self::Other, |(_, kind)| *kind)
    }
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
        if kind == WaitKind::Other { self } else { Self { kind, ..self } }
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
            kind: WaitKind::of(wants),
            object,
            memory: None,
            site,
            holders,
            blocked_elsewhere: Vec::new(),
        }
    }
}

/// A step of an explored schedule that a reader needs in order to see how it came to a finding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NotableStep {
    /// The name of the thread that took it, or was about to.
    pub thread: String,
    /// Where that thread was.
    pub at: SourcePosition,
    /// What was special about it.
    pub kind: NotableKind,
}

/// What makes a step notable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NotableKind {
    /// The thread was stopped before this operation, and another ran.
    Switch {
        /// The other thread's name.
        to: String,
    },
    /// A load gave an older value than the latest.
    StaleLoad {
        /// The name of the thread whose store it missed, and where that store is.
        missed: Option<(String, SourcePosition)>,
    },
    /// A weak compare-exchange failed though the value was the expected one.
    SpuriousFailure,
    /// A wait ended though nothing woke it.
    SpuriousWakeUp,
    /// A timed wait ran out.
    TimeOut,
}
