//! What to do if the accesses are ordered after all, by means that workmem cannot see.

use super::case::Case;
use crate::diagnosis::{Diagnosis, Timeline};
use crate::journal::{Action, Primitive, Role};
use crate::site::{CodeOwner, Frame};
use crate::wording::passage::Passage;

impl Case<'_> {
    /// A warning that the order may lie in code that was not instrumented, if there is some nearby.
    pub(super) fn unseen_code(&self) -> Option<Passage> {
        let calls_back = |stack: &[Frame]| {
            let outermost = stack.iter().rposition(Frame::is_in_a_crate).unwrap_or(0);
            stack[..outermost].iter().any(|frame| frame.owner == CodeOwner::Foreign)
        };
        let is_near = self.race.accesses.iter().any(|access| calls_back(&access.0.stack));
        (is_near && self.speaks_of_exports()).then(|| {
            Passage::note(
                "C code and assembly are not checked: if their atomics order the two, this is no race",
            )
        })
    }

    /// What to do if the program is right, by means that workmem cannot see.
    pub(super) fn unseen_order(&self) -> Vec<Passage> {
        // Under `cargo workmem`, the library sees what every crate synchronizes.
        if cfg!(workmem) {
            return Vec::new();
        }
        let Self { first, second, early, late, .. } = self;
        let explicit =
            format!("or call `export()` after the {early} and `import()` before the {late}");
        let is_task = |timeline: &Timeline<'_>| {
            timeline.before.iter().any(|e| {
                e.reason.primitive == Some(Primitive::Task)
                    && e.reason.role == Role::Fork
                    && e.action == Action::Import
            })
        };
        let who = match self.foreign {
            [true, true] => format!("{first} or {second}"),
            [true, false] => first.clone(),
            [false, true] => second.clone(),
            _ if !self.speaks_of_exports() => return Vec::new(),
            _ if self.timelines.iter().any(is_task) => {
                return vec![Passage::help(
                    "what an executor's own channels, locks and joins order is invisible to workmem:\n\
                     pass values in a `task::Handoff`, or describe the order with a `task::SyncPoint`",
                )];
            }
            // Both threads synchronize in plain sight.
            _ if matches!(
                self.diagnosis,
                Diagnosis::ImportedTooEarly { .. } | Diagnosis::ExportedTooEarly { .. }
            ) =>
            {
                return Vec::new();
            }
            _ => {
                return vec![Passage::help(format!(
                    "if `std::sync` or another crate orders them, workmem cannot see it: \
                     use `workmem::sync`,\n{explicit}"
                ))];
            }
        };
        vec![
            Passage::note(format!(
                "workmem did not start {who}: such a thread's start and end are invisible,\n\
                 as is any synchronization but workmem's own"
            )),
            Passage::help(format!(
                "if that orders the two, run the work through `task::wrap` and `take()` its result,\n\
                 {explicit}"
            )),
        ]
    }
}
