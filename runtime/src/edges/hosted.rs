//! The exports and imports that other crates' synchronization makes, under `cargo workmem`.

#![allow(unsafe_code)]

use std::panic::Location;
use std::sync::Once;

use workmem_detector::{Reason, Role, VectorClock};

use super::{Cause, steps};
use crate::context::Context;
use crate::host::{self, Callbacks, ClockSink, EpochList};
use crate::{reporting, scheduler};

const RELEASE: Reason = Reason::new("release", "primitive", Role::Incidental);

static CALLBACKS: Callbacks = Callbacks { export, import, is_exploring };

/// Gives a thread that is about to use the library all that the hooks know of it.
pub(super) fn learn_from_host(known: &mut VectorClock) {
    if host::IS_PRESENT {
        connect();
        host::import_at_start(known);
    }
}

/// Has the hooks call this library from now on.
fn connect() {
    static CONNECTED: Once = Once::new();
    CONNECTED.call_once(|| {
        host::register(&CALLBACKS);
        reporting::on_published(host::finding);
    });
}

/// Calls `f` unless the thread has not used the library, or is in the middle of doing so.
fn with_idle_thread(f: impl FnOnce(&Context)) {
    Context::with_current(|thread| {
        let is_idle =
            |it: &&Context| !scheduler::is_exploring() && it.state.try_borrow_mut().is_ok();
        thread.filter(is_idle).map(f)
    });
}

/// The values that this replaces wait for the thread's next use of the library, since the release
/// may be in code where a destructor must not run.
unsafe extern "C" fn export(sink: ClockSink) {
    with_idle_thread(|context| {
        steps::flush(context, Cause::without_object(&RELEASE, Location::caller()));
        // SAFETY: the hooks wait for this call.
        steps::release(context, &mut context.state.borrow_mut(), |known| unsafe {
            sink.give(known)
        });
    });
}

unsafe extern "C" fn import(epochs: EpochList) {
    with_idle_thread(|context| {
        steps::close_interval(context);
        let state = &mut context.state.borrow_mut();
        // SAFETY: the hooks wait for this call.
        unsafe { epochs.add_to(|list| state.clock.acquire_list(list)) };
        steps::acquire(context, state, &VectorClock::new(), true);
    });
}

extern "C" fn is_exploring() -> bool {
    scheduler::is_exploring()
}
