//! The calls of the `workmem` library, in a program that links it.

use std::sync::OnceLock;

use workmem::__instrumented::{Callbacks, ClockSink, EpochList, Exports};

use crate::os::Lock;
use crate::outcome;
use crate::threads::{library, with_thread};

/// The exports of the threads of the library's explorations.
static EXPLORED: OnceLock<Lock<Exports>> = OnceLock::new();

hooks! {
    fn library_register(callbacks: &'static Callbacks) {
        with_thread(|_| library::register(callbacks));
    }

    fn library_give(known: EpochList) {
        // SAFETY: this is the library's call.
        with_thread(|thread| unsafe { thread.memory.synchronize().take_from_library(known) });
    }

    fn library_take(sink: ClockSink, is_export: bool) {
        with_thread(|thread| {
            let logical = thread.memory.synchronize();
            EXPLORED.get().inspect(|explored| logical.import_quietly(&explored.lock()));
            // SAFETY: this is the library's call.
            unsafe { logical.give_to_library(sink, is_export) };
        });
    }

    fn library_explored_export() {
        with_thread(|thread| thread.memory.synchronize().export_quietly(&mut EXPLORED.get_or_init(Lock::default).lock()));
    }

    fn library_finding(line: *const u8, len: usize) {
        // SAFETY: the library passes a string.
        let line = unsafe { std::slice::from_raw_parts(line, len) };
        let _thread = crate::threads::enter();
        outcome::found(&String::from_utf8_lossy(line));
    }
}
