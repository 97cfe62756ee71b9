//! What primitives export to and import from.

use workmem_detector::{AnySite, Object, Reason, ThreadKey, Time, VectorClock};

use super::{steps, with_thread};
use crate::context::{Context, State};
use crate::memory::{Garbage, SpinLock};
use crate::run::{Run, RunId};

/// Why an export or import happens, on what, and where in the user's source.
#[derive(Clone, Copy)]
pub(crate) struct Cause {
    pub(super) reason: &'static Reason,
    pub(super) object: Option<Object<AnySite>>,
    pub(super) site: AnySite,
}

impl Cause {
    #[inline]
    pub(crate) fn new(
        reason: &'static Reason,
        object: impl Into<Object<AnySite>>,
        site: impl Into<AnySite>,
    ) -> Self {
        Self { reason, object: Some(object.into()), site: site.into() }
    }

    pub(super) fn without_object(reason: &'static Reason, site: impl Into<AnySite>) -> Self {
        Self { reason, object: None, site: site.into() }
    }

    /// Writes back all that the thread has assigned, ahead of this operation. It orders nothing.
    pub(crate) fn write_back_first(self) {
        with_thread(|context| {
            steps::flush(context, self);
            drop(steps::garbage(context));
        });
    }
}

/// Whose threads have exported to a clock.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Exporters {
    #[default]
    None,
    Of(RunId),
    Several,
}

impl Exporters {
    #[inline]
    fn add(&mut self, others: Self) {
        if *self == Self::None {
            *self = others;
        } else if others != Self::None && others != *self {
            *self = Self::Several;
        }
    }
}

/// A set of exports. It is a plain value: it can travel with a message, or sit in a lock's data.
#[derive(Clone, Default)]
pub(crate) struct SyncClock {
    pub(super) clock: VectorClock,
    exporters: Exporters,
}

impl SyncClock {
    pub(crate) const fn new() -> Self {
        Self { clock: VectorClock::new(), exporters: Exporters::None }
    }

    /// An export by the current thread, as a set of its own.
    pub(crate) fn exported(cause: Cause) -> Self {
        let mut clock = Self::new();
        clock.export(cause);
        clock
    }

    /// An export that is no operation of the user's, and so is left out of traces and reports.
    pub(crate) fn exported_quietly(cause: Cause) -> Self {
        let mut clock = Self::new();
        with_thread(|context| {
            steps::flush(context, cause);
            steps::release(context, &mut context.state.borrow_mut(), |known| {
                clock.add(context, known)
            });
        });
        clock
    }

    /// Makes an export by the current thread, and adds it to this set.
    ///
    /// Dropping the result runs the user's destructors. An unlock keeps it until the lock is free.
    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn export(&mut self, cause: Cause) -> Garbage {
        with_thread(|context| steps::export(context, cause, |known| self.add(context, known)))
    }

    /// Makes an import by the current thread, after every export in this set.
    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn import(&self, cause: Cause) {
        with_thread(|context| steps::import(context, cause, |state| self.give(context, state)));
    }

    /// Ends `run`, whose first thread's last export this is. The caller imports all that ended in it.
    pub(crate) fn finish_run(mut self, run: &Run, cause: Cause) {
        run.finish(&mut self.clock);
        self.import(cause);
    }

    /// Adds `other`'s exports to this set. It is safe under an internal lock.
    #[inline]
    pub(crate) fn join(&mut self, other: &Self) {
        self.clock.join(&other.clock);
        self.exporters.add(other.exporters);
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.clock.clear();
        self.exporters = Exporters::None;
    }

    /// Adds what a thread knows, or once knew.
    #[inline(always)]
    pub(super) fn add(&mut self, exporter: &Context, known: &VectorClock) {
        self.clock.join(known);
        self.exporters.add(Exporters::Of(exporter.run.id));
    }

    #[inline(always)]
    pub(super) fn give(&self, importer: &Context, state: &mut State) -> Time {
        let outside = ![Exporters::None, Exporters::Of(importer.run.id)].contains(&self.exporters);
        steps::acquire(importer, state, &self.clock, outside)
    }
}

/// The [`SyncClock`] of something that one thread has at a time. It seldom has to compare clocks.
pub(crate) struct OwnedClock {
    exports: SyncClock,
    /// A thread that has imported them all.
    known_to: Option<ThreadKey>,
}

impl OwnedClock {
    pub(crate) const fn new() -> Self {
        Self { exports: SyncClock::new(), known_to: None }
    }

    /// See [`SyncClock::export`].
    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn export(&mut self, cause: Cause) -> Garbage {
        with_thread(|context| {
            steps::export(context, cause, |known| {
                if self.known_to == Some(context.member.key) {
                    self.exports.clock.catch_up_with(known);
                    self.exports.exporters.add(Exporters::Of(context.run.id));
                } else {
                    self.exports.add(context, known);
                    self.known_to = None;
                }
            })
        })
    }

    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn import(&mut self, cause: Cause) {
        static NOTHING: SyncClock = SyncClock::new();
        with_thread(|context| {
            steps::import(context, cause, |state| {
                let me = context.member.key;
                let is_known = self.known_to.replace(me) == Some(me);
                if is_known { &NOTHING } else { &self.exports }.give(context, state)
            });
        });
    }
}

/// A [`SyncClock`] that threads can share.
///
/// Export to it before the step that lets others go on, and import after the step that waited.
#[derive(Default)]
pub(crate) struct SyncPoint(SpinLock<SyncClock>);

impl SyncPoint {
    pub(crate) const fn new() -> Self {
        Self(SpinLock::new(SyncClock::new()))
    }

    /// See [`SyncClock::export`].
    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn export(&self, cause: Cause) -> Garbage {
        with_thread(|context| {
            steps::export(context, cause, |known| self.0.lock().add(context, known))
        })
    }

    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn import(&self, cause: Cause) {
        with_thread(|context| {
            steps::import(context, cause, |state| self.0.lock().give(context, state))
        });
    }

    /// Acts as a relaxed load of these exports: the thread's next acquire fence imports them.
    pub(crate) fn glimpse(&self) {
        with_thread(|context| {
            let fences = &mut context.state.borrow_mut().fences;
            fences.get_or_insert_default().read.join(&self.0.lock().clock);
        });
    }
}
