//! Who holds a reader-writer lock, and the edges between them.

use std::panic::RefUnwindSafe;

use smallvec::SmallVec;
use workmem_detector::{Hold, Reason, Role, Site, ThreadKey, WaitKind};

use crate::edges::{self, Cause, StdAtomic, SyncClock};
use crate::scheduler::{Effect, Guarded, Holders, SyncState, Wait};
use crate::unwind;

const READ: Reason = Reason::new("read lock", "RwLock", Role::ReadLock);
const READ_UNLOCK: Reason = Reason::new("read unlock", "RwLock", Role::ReadLock);
const WRITE: Reason = Reason::new("write lock", "RwLock", Role::Lock);
const WRITE_UNLOCK: Reason = Reason::new("write unlock", "RwLock", Role::Lock);

/// Two flags that stand for the word in which std keeps the lock's state.
const HELD: u8 = 0;
const WRITTEN: u8 = 1;

pub(super) struct RawLock(Guarded<State>);

impl RefUnwindSafe for RawLock {}

struct State {
    /// The readers, or the one writer.
    holders: Holders,
    is_written: bool,
    /// Whether a writer waits for the readers to leave. New readers then wait for it, as on Linux,
    /// or a stream of them could keep it out for ever.
    has_queued_writer: bool,
    write_unlocks: SyncClock,
    all_unlocks: SyncClock,
}

impl SyncState for State {
    fn holders(&self) -> Holders {
        self.holders.clone()
    }
}

impl State {
    fn admits_reader(&self) -> bool {
        !self.is_written && !self.has_queued_writer
    }

    fn admits_writer(&self) -> bool {
        self.holders.is_empty()
    }

    /// Whether a writer can either take the lock or queue for it.
    fn has_place_for_writer(&self) -> bool {
        self.admits_writer() || self.admits_reader()
    }

    /// Returns what the reader is to import.
    fn add_reader(&mut self, hold: Hold) -> SyncClock {
        self.holders.push(hold);
        self.write_unlocks.clone()
    }

    /// Returns what the writer is to import.
    fn add_writer(&mut self, hold: Hold) -> SyncClock {
        self.holders.push(hold);
        self.is_written = true;
        self.all_unlocks.clone()
    }

    fn end_writing(&mut self, export: &SyncClock) {
        self.is_written = false;
        self.write_unlocks.join(export);
        self.all_unlocks.join(export);
    }

    fn remove_reader(&mut self, thread: ThreadKey, export: &SyncClock) {
        if let Some(at) = self.holders.iter().rposition(|hold| hold.thread == thread) {
            self.holders.swap_remove(at);
        }
        self.all_unlocks.join(export);
    }
}

/// The current thread, taking the lock at `site`.
pub(super) fn hold(site: Site) -> Hold {
    Hold { thread: edges::current_thread(), since: site }
}

impl RawLock {
    #[track_caller]
    pub(super) const fn new() -> Self {
        Self(Guarded::new(State {
            holders: SmallVec::new_const(),
            is_written: false,
            has_queued_writer: false,
            write_unlocks: SyncClock::new(),
            all_unlocks: SyncClock::new(),
        }))
    }

    pub(super) fn state(&self) -> &Guarded<impl SyncState> {
        &self.0
    }

    pub(super) fn read(&self, hold: Hold) {
        let wait = Wait::to("read an RwLock", Effect::Count, hold.since).of_kind(WaitKind::Lock);
        let unlocks = self.0.wait(wait, State::admits_reader, |state| state.add_reader(hold));
        unlocks.import(self.cause(&READ, hold));
    }

    pub(super) fn try_read(&self, hold: Hold) -> bool {
        let unlocks = self.0.step_judged(hold.since, |state| {
            match state.admits_reader() && self.sees_clear(WRITTEN, hold) {
                true => (Some(state.add_reader(hold)), Effect::Count),
                false => (None, Effect::Read),
            }
        });
        unlocks.map(|unlocks| unlocks.import(self.cause(&READ, hold))).is_some()
    }

    pub(super) fn write(&self, hold: Hold) {
        let wait = Wait::to("write an RwLock", Effect::Acquire, hold.since).of_kind(WaitKind::Lock);
        let ready = if StdAtomic::are_modelled() {
            State::has_place_for_writer
        } else {
            State::admits_writer
        };
        let at_once = self.0.wait(wait, ready, |state| {
            state.has_queued_writer |= !state.admits_writer();
            state.admits_writer().then(|| state.add_writer(hold))
        });
        let unlocks = at_once.unwrap_or_else(|| {
            let leave_queue = |state: &mut State| state.has_queued_writer = false;
            let take = |state: &mut State| (leave_queue(state), state.add_writer(hold)).1;
            unwind::undoing(
                || self.0.wait(wait, State::admits_writer, take),
                || self.0.step(Effect::Write, hold.since, leave_queue),
            )
        });
        unlocks.import(self.cause(&WRITE, hold));
    }

    pub(super) fn try_write(&self, hold: Hold) -> bool {
        let unlocks = self.0.step_judged(hold.since, |state| {
            match state.admits_writer() && self.sees_clear(HELD, hold) {
                true => (Some(state.add_writer(hold)), Effect::Write),
                false => (None, Effect::Read),
            }
        });
        unlocks.map(|unlocks| unlocks.import(self.cause(&WRITE, hold))).is_some()
    }

    pub(super) fn unlock_read(&self, hold: Hold) {
        self.unlock(&READ_UNLOCK, Effect::Count, hold, |state, export| {
            state.remove_reader(hold.thread, export);
        });
    }

    pub(super) fn unlock_write(&self, hold: Hold) {
        self.flag(WRITTEN).record(1, 0);
        self.unlock(&WRITE_UNLOCK, Effect::Release, hold, |state, export| {
            state.end_writing(export);
            state.holders.clear();
        });
    }

    /// Makes the writer a reader.
    pub(super) fn downgrade(&self, hold: Hold) {
        self.flag(WRITTEN).record(1, 0);
        self.unlock(&WRITE_UNLOCK, Effect::Write, hold, State::end_writing);
    }

    fn unlock(
        &self,
        reason: &'static Reason,
        effect: Effect,
        hold: Hold,
        change: impl FnOnce(&mut State, &SyncClock),
    ) {
        self.flag(HELD).record(1, 0);
        let mut export = SyncClock::new();
        let _garbage = export.export(self.cause(reason, hold));
        self.0.step(effect, hold.since, |state| change(state, &export));
    }

    fn flag(&self, which: u8) -> StdAtomic {
        StdAtomic::of(self.0.object().id, which)
    }

    /// Whether an attempt on the lock sees the unlock that cleared a flag.
    fn sees_clear(&self, which: u8, hold: Hold) -> bool {
        self.flag(which).look(0, hold.since, |flag| flag == 0)
    }

    fn cause(&self, reason: &'static Reason, hold: Hold) -> Cause {
        Cause::new(reason, self.0.object(), hold.since)
    }
}
