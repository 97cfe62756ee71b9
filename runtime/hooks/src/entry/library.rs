//! The calls of the `workmem` library, in a program that links it.

use workmem::__instrumented::{Callbacks, ClockSink, EpochList, Exports};

use crate::os::Lock;
use crate::outcome;
use crate::threads::{library, with_thread};

/// The exports of the threads of the library's explorations.
static EXPLORED: Lock<Option<Exports>> = Lock::new(None);

/// # Safety
/// The library waits for this call.
unsafe fn trade(known: EpochList, sink: ClockSink, is_export: bool) {
    with_thread(|thread| {
        let logical = thread.memory.synchronize();
        EXPLORED.lock().iter().for_each(|explored| logical.import_quietly(explored));
        // SAFETY: the caller's promise.
        unsafe { logical.trade(known, sink, is_export) };
    });
}

hooks! {
    fn library_register(callbacks: &'static Callbacks) {
        with_thread(|_| library::register(callbacks));
    }

    fn library_export(known: EpochList, sink: ClockSink) {
        // SAFETY: this is the library's call.
        unsafe { trade(known, sink, true) }
    }

    fn library_import(known: EpochList, sink: ClockSink) {
        // SAFETY: this is the library's call.
        unsafe { trade(known, sink, false) }
    }

    fn library_explored_export() {
        with_thread(|thread| thread.memory.synchronize().export_quietly(EXPLORED.lock().get_or_insert_default()));
    }

    fn library_finding(line: *const u8, len: usize) {
        // SAFETY: the library passes a string.
        let line = unsafe { std::slice::from_raw_parts(line, len) };
        let _thread = crate::threads::enter();
        outcome::found(&String::from_utf8_lossy(line));
    }
}
