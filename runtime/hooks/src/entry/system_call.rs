//! `syscall`, through which std and parking_lot wait on futexes.
//!
//! A futex orders nothing: the atomics around it do.

use std::ffi::{c_int, c_long};

use workmem::__instrumented::Blocker;

use super::buffers::Buffers;
use super::io;
use crate::os::local::Errno;
use crate::os::real;
use crate::threads::block;

/// libc's own is no more than this, and the hooks' locks must not wait for a look-up.
///
/// # Safety
/// As for [`real::system_call`].
unsafe fn pass_on(number: c_long, arguments: [usize; 6]) -> isize {
    // SAFETY: the caller's promise.
    match unsafe { real::system_call(number, arguments) } {
        Ok(result) => result as isize,
        Err(code) => {
            Errno::of_this_thread().set(code);
            -1
        }
    }
}

stand_ins! {
    fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize = |_| {
        // SAFETY: the program made this very call.
        let real = || unsafe { pass_on(number, [a, b, c, d, e, f]) };
        match (number, b as c_int & libc::FUTEX_CMD_MASK) {
            (libc::SYS_futex, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET) => block(Blocker::Futex(a), None, real),
            (libc::SYS_read, _) => io::receive(a as c_int, Buffers::One(b, c), 0, real),
            (libc::SYS_write, _) => io::send(a as c_int, Buffers::One(b, c), None, real),
            (libc::SYS_eventfd2, _) => io::made_anonymous(false, real() as c_int) as isize,
            _ => real(),
        }
    };
}
