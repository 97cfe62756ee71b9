//! What the threads that use a scalar share: its master copy, its history and their copies.

#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{Ordering::SeqCst, fence};

use smallvec::SmallVec;
use workmem_detector::{AccessKind, History, ObjectId, VariableLabel, Version};

use super::copy::{Grant, OwnedCopy, Slab, WorkingCopy};
use super::log::AccessLog;
use crate::identity::unique_numbers;
use crate::memory::accessor::Moment;
use crate::memory::outbox::Name;
use crate::memory::relaxed::{RelaxedBool, RelaxedU64};
use crate::memory::spin_lock::SpinLock;
use crate::memory::value::{Kind, Value};

pub(super) const ALIVE: &str = "a scalar has its state until it is dropped";

/// A position in [`State::copies`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Holder(u32);

pub(super) struct Master {
    pub(super) id: ObjectId,
    pub(super) label: VariableLabel,
    pub(super) kind: &'static Kind,
    /// A slot. It and the version change under the lock, or under a grant to write.
    pub(super) word: RelaxedU64,
    version: RelaxedU64,
    pub(super) is_dropped: RelaxedBool,
    pub(super) state: SpinLock<Option<State>>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) history: History,
    pub(super) has_raced: bool,
    /// The version before the master's, and when it was replaced. Only `Cache::Random` keeps it.
    pub(super) previous: Option<Box<(Value, Moment)>>,
    pub(super) last_writer: Option<Holder>,
    /// Each is there until the scalar is dropped, since an inline cache may point to it.
    copies: SmallVec<[OwnedCopy; 1]>,
    /// The copies that no thread has.
    pub(super) vacant: SmallVec<[Holder; 2]>,
    /// The copies that have grants.
    granted: SmallVec<[(Holder, Arc<AccessLog>); 1]>,
}

impl Master {
    pub(super) fn new(label: VariableLabel, value: Value) -> Self {
        let master = Self {
            id: ObjectId(unique_numbers(1)),
            label,
            kind: value.kind(),
            word: RelaxedU64::new(0),
            version: RelaxedU64::new(0),
            is_dropped: RelaxedBool::new(false),
            state: SpinLock::new(Some(State::default())),
        };
        master.replace(&mut State::default(), Some(value));
        master
    }

    pub(super) fn name(&self) -> Name<'_> {
        Name { variable: &self.label, index: None }
    }

    #[inline(always)]
    pub(super) fn version(&self) -> Version {
        Version(self.version.get())
    }

    #[inline(always)]
    pub(super) fn next_version(&self) -> Version {
        self.version.set(self.version.get() + 1);
        self.version()
    }

    /// The state is this scalar's, and shows that the caller has the lock.
    #[inline(always)]
    pub(super) fn value(&self, _: &State) -> Value {
        // SAFETY: a boxed word changes only under the lock.
        unsafe { self.kind.load(&self.word) }
    }

    /// Likewise. Returns the old value if it is boxed.
    #[inline(always)]
    pub(super) fn replace(&self, _: &mut State, value: Option<Value>) -> Option<Value> {
        // SAFETY: a boxed word is used only under the lock.
        unsafe { self.kind.replace(&self.word, value) }
    }

    /// The value last assigned, even if it has not been written back.
    pub(super) fn latest(&self, state: &State) -> Value {
        match state.last_writer.map(|writer| state.copy(writer)) {
            Some(owned) if owned.copy.is_dirty.get() => owned.get_from_any_thread(),
            _ => self.value(state),
        }
    }

    /// Drops the master copy and every working copy.
    pub(super) fn clear(&self) {
        self.is_dropped.set(true);
        let mut state = self.state.lock().take();
        let _value = state.as_mut().and_then(|state| self.replace(state, None));
    }
}

impl State {
    #[inline(always)]
    pub(super) fn copy(&self, holder: Holder) -> &OwnedCopy {
        &self.copies[holder.0 as usize]
    }

    #[inline(always)]
    pub(super) fn copy_mut(&mut self, holder: Holder) -> &mut OwnedCopy {
        &mut self.copies[holder.0 as usize]
    }

    pub(super) fn add_copy(&mut self, slab: &mut Slab, kind: &'static Kind) -> Holder {
        self.vacant.pop().unwrap_or_else(|| {
            self.copies.push(OwnedCopy::new(slab, kind));
            Holder(self.copies.len() as u32 - 1)
        })
    }

    pub(super) fn grant(&mut self, holder: Holder, kind: AccessKind, log: Arc<AccessLog>) {
        debug_assert!(!self.has_raced && !self.has_grant_against(kind));
        debug_assert!(!self.copy(holder).copy.has(Grant::Recalled));
        log.clear();
        self.copy(holder).copy.set_grant(Grant::to(kind));
        self.granted.push((holder, log));
    }

    /// Whether some thread may make accesses that conflict with one of `kind`.
    #[inline(always)]
    pub(super) fn has_grant_against(&self, kind: AccessKind) -> bool {
        self.granted.first().is_some_and(|(holder, _)| {
            kind == AccessKind::Write || self.copy(*holder).copy.has(Grant::Write)
        })
    }

    /// Recalls every grant, or only that of one holder, and calls `evict` with each such copy.
    #[cold]
    pub(super) fn recall(&mut self, only: Option<Holder>, evict: impl Fn(&WorkingCopy)) {
        let Self { granted, copies, history, .. } = self;
        granted.retain(|(holder, log)| {
            if only.is_some_and(|only| only != *holder) {
                return true;
            }
            let copy = &copies[holder.0 as usize].copy;
            copy.set_grant(Grant::Recalled);
            copy.disarm(AccessKind::Read);
            fence(SeqCst);
            evict(copy);
            log.accesses().for_each(|access| history.insert(access));
            false
        });
    }

    /// From now on every access is checked, so that a spin loop is noticed.
    #[cold]
    pub(super) fn set_raced(&mut self, evict: impl Fn(&WorkingCopy)) {
        if !std::mem::replace(&mut self.has_raced, true) {
            self.recall(None, evict);
            self.copies.iter().for_each(|owned| owned.copy.disarm(AccessKind::Read));
        }
    }
}
