use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

use workmem_detector::{Hold, Reason, Role, Site};

use crate::edges::{self, Cause, StdAtomic, SyncClock};
use crate::scheduler::{self, Effect, Guarded, Holders, SyncState, Wait};

const END: Reason = Reason::new("initialization", "Once", Role::Signal);
const SEE: Reason = Reason::new("use", "Once", Role::Signal);

/// Runs one initialization, as [`std::sync::Once`].
///
/// The end of the initialization exports to every call that finds it complete. Those calls do not
/// order each other.
///
/// ```
/// use workmem::{Shared, parloop, sync::Once};
///
/// let report = workmem::check(|| {
///     let (once, answer) = (Once::new(), Shared::new(0));
///     parloop(0..2, |_| {
///         once.call_once(|| answer.set(42));
///         assert_eq!(answer.get(), 42);
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Once {
    phase: Guarded<Phase>,
    /// The export of the initialization, set in the step that completes it.
    completion: std::sync::OnceLock<SyncClock>,
}

#[derive(Clone)]
enum Phase {
    New,
    Running(Hold),
    /// With the export of the initialization that panicked.
    Poisoned(Box<SyncClock>),
    Complete,
}

impl SyncState for Phase {
    fn holders(&self) -> Holders {
        match self {
            Self::Running(thread) => Holders::from_slice(&[*thread]),
            _ => Holders::new(),
        }
    }
}

/// The payload is a `&str`, as std's is.
#[track_caller]
fn panic_poisoned() -> ! {
    panic!("Once instance has previously been poisoned")
}

impl Once {
    /// One that has not run.
    #[must_use]
    #[track_caller]
    #[expect(clippy::new_without_default, reason = "std's has no `Default`")]
    pub const fn new() -> Self {
        Self { phase: Guarded::new(Phase::New), completion: std::sync::OnceLock::new() }
    }

    /// Calls `f` if this is the first call, and otherwise waits for the first to end.
    ///
    /// # Panics
    /// If an earlier initialization panicked.
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, f: F) {
        if let Some(attempt) = self.begin(false) {
            attempt.run(|_| f());
        }
    }

    /// Like [`call_once`](Self::call_once), but tries again after an initialization that panicked.
    #[track_caller]
    pub fn call_once_force<F: FnOnce(&OnceState)>(&self, f: F) {
        if let Some(attempt) = self.begin(true) {
            attempt.run(f);
        }
    }

    /// Whether an initialization has completed. If so, this imports from it. An exploration also
    /// tries missing one that does not happen before the call.
    #[track_caller]
    pub fn is_completed(&self) -> bool {
        let site = Location::caller();
        if scheduler::is_exploring() {
            let is_complete =
                self.phase.step(Effect::Read, site, |it| matches!(it, Phase::Complete));
            if !self.completed_flag().look(is_complete.into(), site, |flag| flag == 1) {
                return false;
            }
        }
        self.import_completion(site)
    }

    /// Waits until an initialization has completed.
    ///
    /// # Panics
    /// If one panics first.
    #[track_caller]
    pub fn wait(&self) {
        let site = Location::caller();
        let end = self.wait_for(|phase| matches!(phase, Phase::Complete | Phase::Poisoned(_)));
        if let Phase::Poisoned(export) = end {
            export.import(self.cause(&SEE, site));
            panic_poisoned();
        }
        self.import_completion(site);
    }

    /// Like [`wait`](Self::wait), but goes on waiting after an initialization that panicked.
    #[track_caller]
    pub fn wait_force(&self) {
        self.wait_for(|phase| matches!(phase, Phase::Complete));
        self.import_completion(Location::caller());
    }

    /// Marks it complete, or as never run, for a sole owner who has seen to the value.
    pub(super) fn set_completed(&mut self, completed: bool) {
        if completed {
            self.completion.get_or_init(SyncClock::new);
        } else {
            self.completion.take();
        }
        *self.phase.get_mut() = if completed { Phase::Complete } else { Phase::New };
    }

    /// Gives the right to initialize, or imports from the initialization that completed.
    #[track_caller]
    fn begin(&self, force: bool) -> Option<Attempt<'_>> {
        let site = Location::caller();
        // An exploration must see the step that found it complete.
        if !scheduler::is_exploring() && self.import_completion(site) {
            return None;
        }
        let hold = Hold { thread: edges::current_thread(), since: site };
        let attempt = |after_panic| Attempt { once: self, site, after_panic, completed: false };
        loop {
            let found = self.phase.step_judged(site, |phase| match phase {
                Phase::Poisoned(_) if !force => (phase.clone(), Effect::Read),
                Phase::Running(_) | Phase::Complete => (phase.clone(), Effect::Read),
                _ => (std::mem::replace(phase, Phase::Running(hold)), Effect::Write),
            });
            match found {
                Phase::New => return Some(attempt(false)),
                Phase::Poisoned(export) => {
                    export.import(self.cause(&SEE, site));
                    if !force {
                        panic_poisoned();
                    }
                    return Some(attempt(true));
                }
                Phase::Running(_) => _ = self.wait_for(|phase| !matches!(phase, Phase::Running(_))),
                Phase::Complete => {}
            }
            if self.import_completion(site) {
                return None;
            }
        }
    }

    #[track_caller]
    fn wait_for(&self, ready: fn(&Phase) -> bool) -> Phase {
        let wait = Wait::to("see a Once initialized", Effect::Read, Location::caller());
        self.phase.wait(wait, ready, |phase| phase.clone())
    }

    fn completed_flag(&self) -> StdAtomic {
        StdAtomic::of(self.phase.object().id, 0)
    }

    fn import_completion(&self, site: Site) -> bool {
        self.completion.get().map(|export| export.import(self.cause(&SEE, site))).is_some()
    }

    fn cause(&self, reason: &'static Reason, site: Site) -> Cause {
        Cause::new(reason, self.phase.object(), site)
    }
}

/// The right to initialize. Dropping it completes the `Once`, or poisons it.
struct Attempt<'a> {
    once: &'a Once,
    site: Site,
    after_panic: bool,
    completed: bool,
}

impl Attempt<'_> {
    fn run(mut self, f: impl FnOnce(&OnceState)) {
        f(&OnceState { poisoned: self.after_panic });
        self.completed = true;
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.once.completed_flag().record(0, self.completed.into());
        let mut export = SyncClock::new();
        let _garbage = export.export(self.once.cause(&END, self.site));
        self.once.phase.step(Effect::Write, self.site, |phase| {
            *phase = if self.completed {
                self.once.completion.get_or_init(|| export);
                Phase::Complete
            } else {
                Phase::Poisoned(Box::new(export))
            };
        });
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Once").finish_non_exhaustive()
    }
}

impl UnwindSafe for Once {}
impl RefUnwindSafe for Once {}

/// What [`Once::call_once_force`] tells its closure.
#[derive(Debug)]
pub struct OnceState {
    poisoned: bool,
}

impl OnceState {
    /// Whether an earlier initialization panicked.
    pub fn is_poisoned(&self) -> bool {
        self.poisoned
    }
}
