//! Stale answers from primitives.
//!
//! std builds its primitives from atomics, so a call that only looks, such as `strong_count` or
//! `try_recv`, may miss a change that does not happen before it. workmem's primitives keep their
//! state under a lock instead. In an exploration they record each change that std would make to an
//! atomic, and a look then chooses among the answers that coherence allows.
//!
//! A channel's operations are `SeqCst` in std. A look can miss one only by coming before it in the
//! `SeqCst` order, which is surely possible while nothing else follows it in that order. So such a
//! change is *pinned*, and visible to all, once a thread that knows of it makes a `SeqCst`
//! operation on anything else.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use workmem_detector::{Epoch, ObjectId, Site, ThreadClock};

use super::stores::{StaleAccess, StaleAccesses};
use super::weak_memory::WeakMemory;
use crate::edges::with_thread;
use crate::scheduler::search::ChoiceKind;
use crate::scheduler::{self, explored};

/// A look can miss at most this many changes.
const CHANGES_KEPT: usize = 16;

/// One of the atomics that std's version of a primitive has.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct StdAtomic {
    primitive: ObjectId,
    /// Tells a primitive's atomics apart.
    field: u8,
}

impl StdAtomic {
    #[inline]
    pub(crate) const fn of(primitive: ObjectId, field: u8) -> Self {
        Self { primitive, field }
    }

    /// Makes the rest of this schedule's primitives behave as loom's do: no answer is stale, and a
    /// waiting writer keeps no reader out.
    pub(crate) fn ignore_all() {
        with_histories(|histories| histories.are_ignored = true);
    }

    /// Whether primitives are to behave as std's source does, and not only as its manual says.
    #[inline]
    pub(crate) fn are_modelled() -> bool {
        !scheduler::is_exploring() || with_active_histories(|_, _| ()).is_some()
    }

    /// Notes that the current thread changes it.
    #[inline]
    pub(crate) fn record(self, before: u64, after: u64) {
        if scheduler::is_exploring() && before != after {
            with_active_histories(|histories, clock| histories.record(self, before, after, clock));
        }
    }

    /// Notes a `SeqCst` operation on it, which need not change it.
    #[inline]
    pub(crate) fn record_seq_cst(self, before: u64, after: u64) {
        if scheduler::is_exploring() {
            with_active_histories(|histories, clock| {
                histories.pin(Some(self.primitive), clock);
                if before != after {
                    histories.record(self, before, after, clock);
                    histories.unpinned.push((self, after, clock.mark()));
                    if histories.unpinned.len() > CHANGES_KEPT {
                        let (atomic, value, _) = histories.unpinned.remove(0);
                        pin(&mut histories.all, atomic, value);
                    }
                }
            });
        }
    }

    /// Gives `answer` of a value that the current thread may see. A live run sees the `latest`.
    #[inline]
    pub(crate) fn look<A: Copy + Into<u64>>(
        self,
        latest: u64,
        site: Site,
        answer: impl Fn(u64) -> A,
    ) -> A {
        match scheduler::is_exploring() {
            true => answer(self.choose_value(latest, site, &|value| answer(value).into())),
            false => answer(latest),
        }
    }

    fn choose_value(self, latest: u64, site: Site, answer: &dyn Fn(u64) -> u64) -> u64 {
        let (thread, yields) = (crate::edges::current_thread(), explored::yields());
        let access = |value| StaleAccess { thread, bits: answer(value), site: site.into(), yields };
        let chosen = with_active_histories(|histories, clock| {
            let history = histories.all.get_mut(&self).filter(|it| it.latest() == Some(latest))?;
            let first = explored::with_schedule_state(|memory: &mut WeakMemory| {
                history.first_visible(|epoch| memory.must_see(clock, epoch))
            });
            Some(history.look(first, access, clock))
        });
        chosen.flatten().unwrap_or(latest)
    }
}

/// Call at each `SeqCst` operation or fence of the user's.
pub(super) fn pin_known_changes(clock: &ThreadClock) {
    with_histories(|histories| histories.pin(None, clock));
}

fn with_histories<R>(f: impl FnOnce(&mut Histories) -> R) -> R {
    explored::with_schedule_state(f)
}

fn with_active_histories<R>(f: impl FnOnce(&mut Histories, &mut ThreadClock) -> R) -> Option<R> {
    with_histories(|histories| {
        let is_active = !histories.are_ignored && !scheduler::replays_version_1();
        is_active.then(|| with_thread(|it| f(histories, &mut it.state.borrow_mut().clock)))
    })
}

/// The changes that one schedule has made.
#[derive(Default)]
struct Histories {
    all: FxHashMap<StdAtomic, History>,
    /// The `SeqCst` changes that can still be missed, with their values.
    unpinned: Vec<(StdAtomic, u64, Epoch)>,
    are_ignored: bool,
}

impl Histories {
    fn record(&mut self, atomic: StdAtomic, before: u64, after: u64, clock: &mut ThreadClock) {
        let history = self.all.entry(atomic).or_default();
        // A lock records only its unlocks.
        if history.latest() != Some(before) {
            history.push(Value { bits: before, seen_in: SmallVec::new() });
        }
        history.push(Value { bits: after, seen_in: SmallVec::from_slice(&[clock.mark()]) });
    }

    /// Pins the changes that `clock` covers, but for those of `primitive`.
    fn pin(&mut self, primitive: Option<ObjectId>, clock: &ThreadClock) {
        self.unpinned.retain(|&(atomic, value, epoch)| {
            let stays = Some(atomic.primitive) == primitive || !clock.covers(epoch);
            if !stays {
                pin(&mut self.all, atomic, value);
            }
            stays
        });
    }
}

/// Forgets what an atomic that only counts upwards held before `value`.
fn pin(all: &mut FxHashMap<StdAtomic, History>, atomic: StdAtomic, value: u64) {
    all.entry(atomic).or_default().values.retain(|older| older.bits >= value);
}

#[derive(Default)]
struct History {
    /// Oldest first.
    values: VecDeque<Value>,
    stale: StaleAccesses,
}

struct Value {
    bits: u64,
    /// When it was written or read.
    seen_in: SmallVec<[Epoch; 2]>,
}

impl History {
    fn latest(&self) -> Option<u64> {
        self.values.back().map(|value| value.bits)
    }

    fn push(&mut self, value: Value) {
        if self.values.len() > CHANGES_KEPT {
            self.values.pop_front();
        }
        self.values.push_back(value);
    }

    fn first_visible(&self, must_see: impl Fn(Epoch) -> bool) -> usize {
        let binds = |value: &Value| value.seen_in.iter().copied().any(&must_see);
        self.values.iter().rposition(binds).unwrap_or(0)
    }

    /// Chooses an answer. It reads the oldest value that gives it, which rules out the least.
    fn look(
        &mut self,
        first: usize,
        access: impl Fn(u64) -> StaleAccess,
        clock: &mut ThreadClock,
    ) -> u64 {
        let mut options = SmallVec::<[(StaleAccess, usize); 4]>::new();
        for place in (first..self.values.len()).rev() {
            let access = access(self.values[place].bits);
            match options.iter().position(|(other, _)| other.bits == access.bits) {
                Some(alike) => options[alike].1 = place,
                None if options.is_empty() || self.stale.allows(access) => {
                    options.push((access, place));
                }
                None => {}
            }
        }
        let option = explored::choose(options.len(), ChoiceKind::Ordinary);
        let (access, place) = options[option];
        self.stale.note(access, option > 0);
        let value = &mut self.values[place];
        if !value.seen_in.iter().any(|epoch| clock.covers(*epoch)) {
            value.seen_in.push(clock.mark());
        }
        value.bits
    }
}
