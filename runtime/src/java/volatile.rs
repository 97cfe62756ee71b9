//! Variables that have no working copies.

use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, mem};

use workmem_detector::{Primitive, Reason, Role, VariableLabel, Version};

use crate::edges::{self, Cause, SyncClock};
use crate::memory::{Movement, Transfer};
use crate::scheduler::{Effect, Guarded, SyncState};
use crate::trace;
use crate::variables::label;

const WRITE: Reason =
    Reason::new("volatile write", "Volatile", Role::Signal).through(Primitive::Volatile);
const READ: Reason = Reason::new("volatile read", "Volatile", Role::Signal);

/// A `volatile` variable: never cached, never torn, and never in a race.
///
/// All threads' volatile accesses fall in one order, in an exploration too. A write exports, and a
/// read imports from every earlier write of the variable.
///
/// ```
/// use workmem::{Shared, java::Volatile, par};
///
/// let report = workmem::check(|| {
///     let (i, flag) = (Shared::new(0), Volatile::new(false));
///     par(|p| {
///         p.fork(|| {
///             i.set(1);
///             flag.set(true);
///         });
///         while !flag.get() {}
///         assert_eq!(i.get(), 1);
///     });
/// });
/// assert!(report.is_clean());
/// ```
pub struct Volatile<T> {
    label: VariableLabel,
    master: Guarded<Master<T>>,
}

struct Master<T> {
    /// The value until first use, since a `const fn` cannot allocate.
    initial: Option<T>,
    /// Shared, so that the user's `clone` can run outside a step.
    value: Option<Arc<T>>,
    version: Version,
    writes: SyncClock,
}

impl<T> Master<T> {
    fn value(&mut self) -> &mut Arc<T> {
        let initial = || Arc::new(self.initial.take().expect("the value is in one of two places"));
        self.value.get_or_insert_with(initial)
    }
}

impl<T> SyncState for Master<T> {}

impl<T: Clone + Send + Sync + 'static> Volatile<T> {
    /// A variable that traces name by the place where it is made.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        Self::labelled(label(None), value)
    }

    /// A variable that traces call `name`.
    #[track_caller]
    pub const fn named(name: &'static str, value: T) -> Self {
        Self::labelled(label(Some(name)), value)
    }

    const fn labelled(label: VariableLabel, value: T) -> Self {
        let writes = SyncClock::new();
        let master = Master { initial: Some(value), value: None, version: Version(0), writes };
        Self { label, master: Guarded::at(label.made_at, master) }
    }

    /// Reads the latest value, and imports.
    #[track_caller]
    pub fn get(&self) -> T {
        let site = Location::caller();
        let (value, version, writes) = self.master.step(Effect::Read, site, |master| {
            (Arc::clone(master.value()), master.version, master.writes.clone())
        });
        writes.import(Cause::new(&READ, self.master.object(), site));
        self.trace([Movement::Load, Movement::Use], version);
        T::clone(&value)
    }

    /// Exports, and writes the value.
    #[track_caller]
    pub fn set(&self, value: T) {
        let (value, site) = (Arc::new(value), Location::caller());
        let export = SyncClock::exported(Cause::new(&WRITE, self.master.object(), site));
        let (_replaced, version) = self.master.step(Effect::Write, site, |master| {
            master.writes.join(&export);
            master.version.0 += 1;
            (mem::replace(master.value(), value), master.version)
        });
        self.trace([Movement::Assign, Movement::Store], version);
    }

    fn trace(&self, movements: [Movement; 2], version: Version) {
        edges::with_thread(|context| {
            if trace::wants_transfers(context) {
                for movement in movements {
                    let transfer =
                        Transfer { movement, variable: self.label, index: None, version };
                    trace::transfer(context, &transfer);
                }
            }
        });
    }
}

impl<T: Clone + Send + Sync + Default + 'static> Default for Volatile<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Clone + Send + Sync + 'static> From<T> for Volatile<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Shows the latest value, without an import.
impl<T: fmt::Debug> fmt::Debug for Volatile<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let site = self.label.made_at;
        let value = self.master.step(Effect::Read, site, |master| Arc::clone(master.value()));
        let mut fields = f.debug_struct("Volatile");
        if let Some(name) = self.label.name {
            fields.field("name", &name);
        }
        fields.field("value", &value).finish()
    }
}

// A panic leaves the old value or the new one, whole.
impl<T: RefUnwindSafe> RefUnwindSafe for Volatile<T> {}
impl<T: UnwindSafe> UnwindSafe for Volatile<T> {}
