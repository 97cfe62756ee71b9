//! The export and the import that name no object.

use std::panic::Location;

use parking_lot::Mutex;
use workmem_detector::{Reason, Role, VectorClock};

use super::{Cause, steps, with_thread};
use crate::run::Snapshot;
use crate::scheduler;

const EXPORT: Reason = Reason::new("explicit export", "run", Role::Explicit);
const IMPORT: Reason = Reason::new("explicit import", "run", Role::Explicit);

// A foreign thread may be working for any run, so its explicit operations pair with those of all.
static EXPORTED_BY_RUNS: SharedClock = SharedClock::new();
static EXPORTED_OUTSIDE_RUNS: SharedClock = SharedClock::new();

/// A clock that any thread may raise, and that is read without a lock while nobody does.
struct SharedClock(Mutex<VectorClock>, Snapshot<VectorClock>);

impl SharedClock {
    const fn new() -> Self {
        Self(Mutex::new(VectorClock::new()), Snapshot::new())
    }

    fn join(&self, known: &VectorClock) {
        let mut clock = self.0.lock();
        clock.join(known);
        self.1.set(None);
    }

    fn add_to(&self, target: &mut VectorClock) {
        if self.1.read(|clock| target.join(clock)).is_none() {
            let clock = self.0.lock();
            target.join(&clock);
            self.1.set(Some(clock.clone()));
        }
    }
}

/// Writes back all that this thread has assigned, and orders what it has done before every later
/// import in the same run.
///
/// Use it, with [`import`], where threads synchronize by means that workmem cannot see. It only
/// describes an order: something else must make the import come later.
///
/// ```
/// use std::sync::mpsc;
/// use workmem::{Shared, par};
///
/// let report = workmem::check(|| {
///     let answer = Shared::new(0);
///     let (done, is_done) = mpsc::channel(); // std's, so invisible
///     par(|p| {
///         p.fork(|| {
///             answer.set(42);
///             workmem::export();
///             done.send(()).unwrap();
///         });
///         is_done.recv().unwrap();
///         workmem::import();
///         assert_eq!(answer.get(), 42);
///     });
/// });
/// assert!(report.is_clean());
/// ```
#[track_caller]
pub fn export() {
    let cause = Cause::without_object(&EXPORT, Location::caller());
    with_thread(|context| {
        steps::flush(context, cause);
        scheduler::explicit_step(cause.site);
        steps::export(context, cause, |known| {
            context.run.add_explicit_export(known);
            if context.run.is_ambient() {
                publish_outside_runs(known);
            } else {
                EXPORTED_BY_RUNS.join(known);
            }
        });
    });
}

/// Orders every earlier export in the same run before what this thread does next, and makes it
/// check its working copies against the master copies. Its own unexported writes are kept.
///
/// See [`export`] for an example.
#[track_caller]
pub fn import() {
    let cause = Cause::without_object(&IMPORT, Location::caller());
    with_thread(|context| {
        scheduler::explicit_step(cause.site);
        steps::import(context, cause, |state| {
            let (mut exports, mut outside) = (context.run.all_exports(), VectorClock::new());
            let is_ambient = context.run.is_ambient();
            if is_ambient { &EXPORTED_BY_RUNS } else { &EXPORTED_OUTSIDE_RUNS }
                .add_to(&mut outside);
            // What the run's own exports cover, the run has on record already.
            let is_news = outside.epochs().any(|epoch| !exports.covers(epoch));
            exports.join(&outside);
            steps::acquire(context, state, &exports, is_news)
        });
    });
}

/// Lets the explicit imports of every run see what a thread outside them has done.
pub(super) fn publish_outside_runs(known: &VectorClock) {
    EXPORTED_OUTSIDE_RUNS.join(known);
}
