//! How to order a race's two accesses.
//!
//! Each piece of help is enough to end the race if followed to the letter. The journals do not say
//! which value a load saw, so help that rests on that makes it a condition.

use super::case::{Case, Terms, upgrade};
use crate::diagnosis::{AtomicHalf, Diagnosis};
use crate::evidence::Operation;
use crate::journal::{Primitive, Role, SyncEvent};
use crate::report::Access;
use crate::site::CodeOwner;

const ONE_LOCK: &str = "hold one lock around both accesses";

fn hold_around_both(what: &str, locks: &[&SyncEvent]) -> String {
    let shared = locks.iter().any(|lock| lock.reason.role == Role::ReadLock);
    let how = if shared { ",\nand hold it for writing around a write" } else { "" };
    format!("hold {what} around both accesses{how}")
}

impl Case<'_> {
    pub(super) fn remedy(&self) -> String {
        let Self { first, second, early, late, .. } = self;
        let Terms { export: release, fork, .. } = self.terms;
        if self.race.first().0.operation == Operation::Free {
            return format!(
                "this is a use after free: keep the memory until {second} is done with it"
            );
        }
        let is_drop = matches!(self.race.second().0.operation, Operation::Drop | Operation::Free);
        let arc = if self.race.is_instrumented() { "an `Arc`" } else { "a `workmem::sync::Arc`" };
        // No lock can make it safe to use what has been dropped.
        if let Some(how) = self.lock_remedy().filter(|_| !is_drop) {
            return how;
        }
        let targeted = match self.diagnosis {
            Diagnosis::Relaxed { store, load } => Some(self.stronger_orderings(store, load)),
            Diagnosis::ImportedTooEarly { export, .. }
            | Diagnosis::NeverImported { export }
            | Diagnosis::NotJoined { end: export } => self.await_export(export),
            Diagnosis::ExportedTooEarly { export, .. } => Some(match export.reason.role {
                Role::Fork => format!("move the {early} before the {fork}"),
                _ => format!("move the {early} before the {release} that {second} waits for"),
            }),
            _ => None,
        };
        match targeted {
            Some(how) if is_drop => how,
            Some(how) => format!("{how};\nor {ONE_LOCK}"),
            None if is_drop => format!(
                "keep it alive until the {early} is ordered before the {late}:\n\
                 join {first} first, or share it through {arc}"
            ),
            None => format!(
                "{ONE_LOCK};\nor have {first} send a message after the {early}, \
                 which {second} receives before the {late}"
            ),
        }
    }

    /// What to use instead, if both accesses are made by one of std's types for a single thread.
    pub(super) fn unshareable_type(&self) -> Option<String> {
        const TYPES: [(&str, &str, &str); 3] = [
            ("alloc::rc::", "an `Rc`", "an `Arc`"),
            ("core::cell::RefCell<", "a `RefCell`", "a `Mutex` or an `RwLock`"),
            ("core::cell::Cell<", "a `Cell`", "an atomic or a `Mutex`"),
        ];
        let is_in = |access: &Access, path: &str| {
            let called = access.0.stack.iter().take_while(|it| it.owner == CodeOwner::Std).last();
            called.is_some_and(|frame| frame.function.trim_start_matches('<').starts_with(path))
        };
        let has_both =
            |it: &&(&str, _, _)| self.race.accesses.iter().all(|access| is_in(access, it.0));
        let (_, name, instead) = TYPES.iter().find(has_both)?;
        // Inside a lock or a queue of the program's own, such a type is in its place.
        let is_guarded = matches!(self.diagnosis, Diagnosis::Relaxed { .. });
        (!is_guarded).then(|| {
            format!(
                "{name} is for one thread: use {instead},\n\
                 and look for the `unsafe impl` of `Send` or `Sync` that let it be shared"
            )
        })
    }

    /// How to use a lock that the program already has, if the diagnosis involves one.
    fn lock_remedy(&self) -> Option<String> {
        match self.diagnosis {
            Diagnosis::ReadLocks([lock, _]) => {
                Some(format!("hold {} for writing around a write", self.object(lock)))
            }
            Diagnosis::DifferentLocks(locks) => Some(hold_around_both("the same lock", &locks)),
            Diagnosis::OneLock { lock, released, .. } => {
                Some(hold_around_both(&self.object(lock), &[lock, released.unwrap_or(lock)]))
            }
            Diagnosis::ImportedTooEarly { export, .. } | Diagnosis::NeverImported { export } => {
                export.is_on_lock().then(|| hold_around_both(&self.object(export), &[export]))
            }
            _ => None,
        }
    }

    fn stronger_orderings(&self, store: AtomicHalf<'_>, load: AtomicHalf<'_>) -> String {
        let Self { first, second, late, .. } = self;
        let changes = [(store, first), (load, second)].into_iter().filter_map(|(half, thread)| {
            Some(format!("`{}` for the {} by {thread}", upgrade(half)?.1, half.event.reason.name))
        });
        format!(
            "use {},\nand let the {late} happen only once {second} has seen what {first} stored",
            changes.collect::<Vec<_>>().join(" and ")
        )
    }

    /// How the second thread can take in an export that the first already makes, if it surely can.
    fn await_export(&self, export: &SyncEvent) -> Option<String> {
        let Self { first, second, late, .. } = self;
        let have = |what: &str| Some(format!("have {second} {what} before the {late}"));
        match (export.reason.role, export.reason.primitive) {
            (Role::Atomic, _) => have("wait until an `Acquire` load sees that value"),
            (Role::Fence, _) => {
                have("wait until an `Acquire` load sees a store made after that fence")
                    .map(|how| format!("store to an atomic after the fence, and\n{how}"))
            }
            (Role::Explicit, _) => have("wait for that export and then call `import()`"),
            (_, Some(Primitive::Channel)) => have("receive that message"),
            (_, Some(Primitive::Barrier)) => have(&format!("meet {first} at that barrier")),
            (_, Some(Primitive::Volatile)) => {
                have("wait until it reads that value from the volatile")
            }
            (_, Some(Primitive::Handoff)) => have("call `take()` on that `Handoff`"),
            (_, Some(Primitive::SyncPoint)) => {
                have("wait for that release and then call `acquire()`")
            }
            (Role::Join, Some(Primitive::Task)) => {
                have(&format!("call `take()` on the result of {first}"))
            }
            (_, Some(Primitive::Attachment)) => {
                have(&format!("get the result of {first} from the {}", export.reason.noun))
            }
            (_, Some(Primitive::Thread)) if self.race.is_instrumented() => Some(format!(
                "join {first} before the {late}, or move the {late} past the end of its scope"
            )),
            (_, Some(Primitive::Thread)) => Some(format!(
                "join {first} before the {late}, or move the {late} past the end of its `par` or scope"
            )),
            _ => None,
        }
    }
}
