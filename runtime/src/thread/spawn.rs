//! Starting a thread and joining it, for `spawn` and for scopes alike.

#![allow(unsafe_code)]

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::{io, mem};

use parking_lot::Mutex;
use workmem_detector::{Hold, Object, Primitive, Reason, Role, Site};

use super::scope::Crew;
use super::{Builder, Result, Thread};
use crate::edges::{Cause, ForkReasons, LogicalThread, SyncClock};
use crate::scheduler::{self, Effect, Guarded, Holders, Spawned, SyncState, Wait};

const THREAD: ForkReasons = ForkReasons {
    fork: Reason::new("fork", "thread", Role::Fork),
    start: Reason::new("thread starts", "thread", Role::Fork),
    end: Reason::new("thread ends", "thread", Role::Join).through(Primitive::Thread),
};
const JOIN: Reason = Reason::new("join", "thread", Role::Join);
const DROP_RESULT: Reason = Reason::new("unjoined result is dropped", "thread", Role::Join);

enum Life {
    Running(Hold),
    Ended(SyncClock),
}

impl SyncState for Life {
    fn holders(&self) -> Holders {
        match self {
            Self::Running(thread) => Holders::from_slice(&[*thread]),
            Self::Ended(_) => Holders::new(),
        }
    }
}

/// Carries a thread's result. Whichever of the thread and its handle goes last drops it.
struct Parcel<T> {
    /// With the export that its destructor may need, if it has one.
    result: Mutex<Option<(Result<T>, Option<SyncClock>)>>,
    crew: Option<Arc<Crew>>,
    thread: Object,
}

impl<T> Drop for Parcel<T> {
    fn drop(&mut self) {
        let Some((result, export)) = self.result.get_mut().take() else { return };
        if let Some(export) = export {
            export.import(Cause::new(&DROP_RESULT, self.thread, self.thread.made_at));
        }
        if let (Err(payload), Some(crew)) = (result, &self.crew) {
            crew.note_unjoined_panic(payload);
        }
    }
}

/// The right to join a thread.
pub(super) struct Joinable<T> {
    thread: Thread,
    life: Arc<Guarded<Life>>,
    parcel: Arc<Parcel<T>>,
    spawned: Spawned,
}

impl<T> Joinable<T> {
    /// Starts a thread that runs `f`, as one of `crew` if there is one.
    ///
    /// # Safety
    /// What `f` and `T` borrow must stay alive until the thread has ended.
    pub(super) unsafe fn spawn(
        builder: Builder,
        crew: Option<&Arc<Crew>>,
        site: Site,
        f: impl FnOnce() -> T + Send,
    ) -> io::Result<Self>
    where
        T: Send,
    {
        let name = builder.name.as_deref();
        assert!(
            !name.is_some_and(|name| name.contains('\0')),
            "thread name may not contain interior null bytes"
        );
        let logical = LogicalThread::fork(name.map(Arc::from), &THREAD, site);
        let (thread, object) = (Thread::of(logical.context(), site), logical.object());
        let hold = Hold { thread: logical.key(), since: site };
        let life = Arc::new(Guarded::at(site, Life::Running(hold)));
        let parcel =
            Arc::new(Parcel { result: Mutex::new(None), crew: crew.cloned(), thread: object });

        let main = {
            let parcel = Arc::clone(&parcel);
            move || {
                let result = panic::catch_unwind(AssertUnwindSafe(f));
                if let Err(payload) = &result {
                    scheduler::note_panic(&**payload);
                }
                let export = (mem::needs_drop::<T>())
                    .then(|| SyncClock::exported_quietly(Cause::new(&THREAD.end, object, site)));
                *parcel.result.lock() = Some((result, export));
            }
        };
        let on_end = {
            let (life, crew) = (Arc::clone(&life), crew.cloned());
            move |last: SyncClock| {
                let for_crew = crew.map(|crew| (crew, last.clone()));
                life.step(Effect::Write, site, |life| *life = Life::Ended(last));
                if let Some((crew, last)) = for_crew {
                    crew.leave(hold, &last);
                }
            }
        };
        if let Some(crew) = crew {
            crew.enlist(hold);
        }
        let run = Box::new(move || logical.run_to_end(main, on_end));
        // SAFETY: `main` has returned and dropped its captures before `on_end` lets anyone go on.
        let spawned = unsafe { scheduler::spawn(name, builder.stack_size, run) };
        if let (Err(_), Some(crew)) = (&spawned, crew) {
            crew.leave(hold, &SyncClock::new());
        }
        Ok(Self { thread, life, parcel, spawned: spawned? })
    }

    pub(super) fn thread(&self) -> &Thread {
        &self.thread
    }

    pub(super) fn is_finished(&self, site: Site) -> bool {
        self.life.step(Effect::Read, site, |life| matches!(life, Life::Ended(_)))
    }

    pub(super) fn join(self, site: Site) -> Result<T> {
        let wait = Wait::to("join a thread", Effect::Await, site);
        let last = self.life.wait(
            wait,
            |life| matches!(life, Life::Ended(_)),
            |life| match life {
                Life::Ended(last) => mem::take(last),
                Life::Running(_) => SyncClock::new(),
            },
        );
        self.spawned.reap();
        last.import(Cause::new(&JOIN, self.parcel.thread, site));
        let result = self.parcel.result.lock().take();
        result.map_or_else(
            || Err(Box::new("the thread was stopped before it started") as _),
            |(result, _)| result,
        )
    }
}
