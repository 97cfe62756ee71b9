//! What one thread does with one scalar: its checked and granted accesses, and its write-backs.

use std::mem;
use std::sync::Arc;

use workmem_detector::AccessKind::{self, Read, Write};
use workmem_detector::{Conflicts, ObjectId, ThreadClock, Touch, Version};

use super::copy::{Grant, NO_COPY, Slab, SlabRef, WorkingCopy};
use super::log::AccessLog;
use super::master::{ALIVE, Holder, Master, State};
use crate::memory::accessor::{Accessor, ImportCount, Moment, ThreadState, Unit};
use crate::memory::copy_table::CopyIndex;
use crate::memory::inline_cache::InlineCache;
use crate::memory::outbox::{Movement, Name, Outbox};
use crate::memory::rules::{CopyState, Element};
use crate::memory::value::Value;

pub(super) type Cache = InlineCache<WorkingCopy, 4>;

/// How many undisturbed checked accesses earn a grant. A recall costs about as much as a few.
const ACCESSES_PER_GRANT: u8 = 8;

/// A thread's reference to its working copy, and what it alone knows about that.
pub(super) struct Handle {
    pub(super) master: Arc<Master>,
    pub(super) copy: SlabRef,
    holder: Holder,
    /// Made with the first grant.
    log: Option<Arc<AccessLog>>,
    /// The master version that the copy was loaded from, or last written back as.
    version: Version,
    /// When the copy was last loaded or assigned. `None` if it has no value.
    valid_at: Option<ImportCount>,
    /// How many checked accesses the thread has made since another wrote, or recalled its grant.
    undisturbed: u8,
    /// Whether it has made a granted access in this interval.
    pub(super) is_open: bool,
    /// Whether the thread's list of what is dirty has it.
    is_queued: bool,
}

impl Handle {
    pub(super) fn new(master: &Arc<Master>, index: CopyIndex, slab: &mut Slab) -> Self {
        let state = &mut *master.state.lock();
        let state = state.as_mut().expect(ALIVE);
        let holder = state.add_copy(slab, master.kind);
        let copy = state.copy(holder).copy.clone();
        copy.index.set(index.0);
        Self {
            master: Arc::clone(master),
            copy,
            holder,
            log: None,
            version: master.version(),
            valid_at: None,
            undisturbed: 0,
            is_open: false,
            is_queued: false,
        }
    }

    /// The working copy's value, if it is valid.
    pub(super) fn peek(&self, state: &State, thread: &ThreadState) -> Option<Value> {
        let is_valid = self.copy.is_dirty.get() || self.valid_at == Some(thread.imports);
        is_valid.then(|| state.copy(self.holder).get())
    }

    /// Logs an access that the copy has a grant for, and arms the copy for it.
    #[inline(always)]
    pub(super) fn log_granted(&mut self, touch: Touch, thread: &ThreadState) {
        let copy = &*self.copy;
        self.log.as_ref().expect("a grant comes with a log").add(touch);
        self.valid_at = Some(thread.imports);
        copy.arm(touch.kind, thread.stamp, false);
        if touch.kind == Write {
            copy.is_dirty.set(true);
        }
    }

    /// Ends an interval with granted accesses, after a fence. Returns how many it wrote back.
    #[inline(always)]
    pub(super) fn close(
        &mut self,
        clock: &ThreadClock,
        writes_back: bool,
        thread: &mut ThreadState,
    ) -> usize {
        self.is_open = false;
        let copy = &*self.copy;
        if copy.is_recalled() {
            self.lock_and_confirm(clock, &mut thread.outbox);
        } else if !copy.is_dirty.get() {
            return 0;
        } else if writes_back && copy.has(Grant::Write) && !thread.outbox.tracing {
            self.master.word.set(copy.word.get());
            self.version = self.master.next_version();
            copy.is_dirty.set(false);
            copy.disarm(Write);
            return 1;
        }
        self.queue_if_dirty(thread);
        0
    }

    /// Returns 1 if the copy was dirty.
    #[inline(always)]
    pub(super) fn write_back(&mut self, thread: &mut ThreadState) -> usize {
        let (master, copy, outbox) = (&*self.master, &*self.copy, &mut thread.outbox);
        self.is_queued = false;
        if !copy.is_dirty.get() {
            return 0;
        }
        let Some(state) = &mut *master.state.lock() else { return 0 };
        let previous = thread.imported_at.map(|_| Box::new((master.value(state), Moment::now())));
        if let Some(older) = mem::replace(&mut state.previous, previous) {
            outbox.discard(older.0);
        }
        if let Some(old) = master.replace(state, Some(state.copy(self.holder).get())) {
            outbox.discard(old);
        }
        self.version = master.next_version();
        copy.is_dirty.set(false);
        copy.disarm(Write);
        if outbox.tracing {
            outbox.transfer(Movement::Store, master.name(), self.version);
        }
        1
    }

    /// Gives the copy up. The interval must be closed, and the copy clean.
    pub(super) fn leave(self, outbox: &mut Outbox) {
        let Some(state) = &mut *self.master.state.lock() else { return };
        debug_assert!(!self.is_open && !self.copy.is_dirty.get());
        if self.copy.has(Grant::Read) {
            state.recall(Some(self.holder), |_| ());
        }
        self.copy.set_grant(Grant::None);
        self.copy.disarm(Read);
        state.last_writer.take_if(|writer| *writer == self.holder);
        state.copy_mut(self.holder).set(None, outbox);
        if !state.copy(self.holder).is_borrowed() {
            state.vacant.push(self.holder);
        }
    }

    #[inline(always)]
    fn queue_if_dirty(&mut self, thread: &mut ThreadState) {
        if self.copy.is_dirty.get() && !mem::replace(&mut self.is_queued, true) {
            thread.dirty.push(Unit::Scalar(CopyIndex(self.copy.index.get())));
        }
    }

    #[cold]
    fn lock_and_confirm(&mut self, clock: &ThreadClock, outbox: &mut Outbox) {
        self.undisturbed = 0;
        if let Some(state) = &mut *Arc::clone(&self.master).state.lock() {
            self.confirm(state, clock, outbox);
        }
    }

    /// Checks the accesses of this epoch that a recall may have overlooked. Earlier ones cannot
    /// have been, since they were followed by a fence.
    #[cold]
    fn confirm(&mut self, state: &mut State, clock: &ThreadClock, outbox: &mut Outbox) {
        self.copy.set_grant(Grant::None);
        self.copy.disarm(Read);
        let logged = self.log.iter().flat_map(|log| log.accesses());
        for access in logged.filter(|access| access.epoch == clock.now()) {
            let conflicts = state.history.conflicts(clock, access.kind);
            if conflicts.is_empty() {
                state.history.insert(access);
            } else if !state.has_raced {
                state.set_raced(|_| ());
                outbox.races(self.master.name(), conflicts, access, None);
            }
        }
    }
}

/// A scalar that a thread has locked for a checked access.
pub(super) struct Locked<'a> {
    handle: &'a mut Handle,
    master: &'a Master,
    state: &'a mut State,
    cache: &'a Cache,
}

impl<'a> Locked<'a> {
    /// Recalls the grants that stand in the way of an access of `kind`, and the thread's own.
    #[inline(always)]
    pub(super) fn new(
        handle: &'a mut Handle,
        (master, state): (&'a Master, &'a mut State),
        cache: &'a Cache,
        kind: AccessKind,
        by: &mut Accessor<'_>,
    ) -> Self {
        let evict = |copy: &WorkingCopy| cache.replace(copy, &raw const NO_COPY);
        if handle.version != master.version() || handle.copy.is_recalled() {
            handle.undisturbed = 0;
        }
        if state.has_grant_against(kind) {
            state.recall(None, evict);
        }
        if handle.copy.has(Grant::Recalled) {
            state.recall(Some(handle.holder), evict);
            handle.confirm(state, by.clock, &mut by.thread.outbox);
        }
        cache.insert(by.thread.stamp, &raw const *handle.copy);
        Self { handle, master, state, cache }
    }

    #[inline(always)]
    fn set(&mut self, value: Value, is_dirty: bool, thread: &mut ThreadState) {
        self.state.copy_mut(self.handle.holder).set(Some(value), &mut thread.outbox);
        self.handle.copy.is_dirty.set(is_dirty);
        self.handle.valid_at = Some(thread.imports);
    }
}

impl Element for Locked<'_> {
    fn name(&self) -> Name<'_> {
        self.master.name()
    }

    fn id(&self) -> ObjectId {
        self.master.id
    }

    #[inline(always)]
    fn state(&self, thread: &ThreadState) -> CopyState {
        match self.handle.valid_at {
            _ if self.handle.copy.is_dirty.get() => CopyState::Dirty,
            valid_at if valid_at != Some(thread.imports) => CopyState::Invalid,
            _ if self.handle.version == self.master.version() => CopyState::Current,
            _ => CopyState::Stale,
        }
    }

    #[inline(always)]
    fn value(&self) -> Value {
        self.state.copy(self.handle.holder).get()
    }

    fn version(&self) -> Version {
        self.handle.version
    }

    #[inline(always)]
    fn load(&mut self, value: Value, version: Version, thread: &mut ThreadState) {
        self.set(value, false, thread);
        self.handle.version = version;
    }

    #[inline(always)]
    fn assign(&mut self, value: Value, thread: &mut ThreadState) {
        self.set(value, true, thread);
        self.state.last_writer = Some(self.handle.holder);
        self.handle.queue_if_dirty(thread);
    }

    #[inline(always)]
    fn master_value(&self) -> Value {
        self.master.value(self.state)
    }

    #[inline(always)]
    fn master_version(&self) -> Version {
        self.master.version()
    }

    fn previous(&self, thread: &ThreadState) -> Option<(Value, Version)> {
        let (value, replaced_at) = &**self.state.previous.as_ref()?;
        let version = Version(self.master.version().0 - 1);
        // The load must fall after the thread's last import, and not go back in time.
        let is_news = match self.state(thread) {
            CopyState::Stale => self.handle.version < version,
            _ => self.handle.valid_at.is_none() || self.handle.version <= version,
        };
        (thread.imported_at? < *replaced_at && is_news).then(|| (value.clone(), version))
    }

    fn latest(&self) -> Value {
        self.master.latest(self.state)
    }

    #[inline(always)]
    fn record(&mut self, kind: AccessKind, by: &mut Accessor<'_>) -> Conflicts {
        // An armed write comes here to replace a box that something else has too.
        let is_repeat = kind == Write && self.handle.copy.is_armed(Write, by.thread.stamp, true);
        if is_repeat || self.state.history.record_if_ordered(by.clock, kind, by.site) {
            return Conflicts::new();
        }
        self.state.set_raced(|copy| self.cache.replace(copy, &raw const NO_COPY));
        self.state.history.record(by.clock, kind, by.site)
    }

    #[inline(always)]
    fn has_raced(&self) -> bool {
        self.state.has_raced
    }

    #[inline(always)]
    fn arm(&mut self, kind: AccessKind, thread: &mut ThreadState) {
        let (handle, is_boxed) = (&mut *self.handle, self.master.kind.is_boxed());
        handle.copy.arm(kind, thread.stamp, is_boxed);
        handle.undisturbed = handle.undisturbed.saturating_add(1);
        if handle.undisturbed >= ACCESSES_PER_GRANT && !is_boxed && self.state.previous.is_none() {
            self.state.grant(handle.holder, kind, Arc::clone(handle.log.get_or_insert_default()));
        }
    }
}
