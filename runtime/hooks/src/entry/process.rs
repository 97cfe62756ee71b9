//! The start and the end of the process, and `fork`.

use std::ffi::{c_int, c_void};

use crate::os::{real, refuse};
use crate::threads::{self, enter};
use crate::{descriptors, outcome};

/// After std's own, which keeps the program's arguments, and before any of the program's.
#[cfg(not(test))]
#[used]
#[unsafe(link_section = ".init_array.00100")]
static START: extern "C" fn() = start;

unsafe extern "C" {
    fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
}

extern "C" fn start() {
    // The library says by a panic that a variable of the environment is wrong.
    std::panic::set_hook(Box::new(|panic| {
        let message = panic.payload_as_str().unwrap_or_default();
        match message.strip_prefix("workmem: ") {
            Some(why) => refuse(why),
            None => refuse(&format!("it met a fault of workmem's own, which {panic}")),
        }
    }));
    outcome::prepare();
    let main = workmem::__instrumented::start(outcome::found);
    // SAFETY: the handlers can be called at any time. The first to be registered runs last.
    unsafe {
        on_exit(at_exit, std::ptr::null_mut());
        libc::pthread_atfork(None, None, Some(in_forked_child));
    }
    threads::start_main(main);
}

extern "C" fn at_exit(status: c_int, _: *mut c_void) {
    // SAFETY: a null stream stands for all, which `exit` was about to flush.
    unsafe { libc::fflush(std::ptr::null_mut()) };
    end(status);
}

/// Returns unless the process is to end with another status than its own.
fn end(_status: c_int) {
    if let Some(_thread) = enter() {
        outcome::summarize();
    }
    if outcome::has_finding() {
        real::exit(outcome::FOUND);
    }
}

extern "C" fn in_forked_child() {
    outcome::forget_findings();
    let Some(thread) = enter() else { return };
    if threads::after_fork(&thread.record) {
        descriptors::after_fork();
    } else {
        // The thread is never put back, so nothing more is checked.
        std::mem::forget(thread);
    }
}

stand_ins! {
    fn _exit(status: c_int) -> () = |_| {
        end(status);
        real::exit(status)
    };
}
