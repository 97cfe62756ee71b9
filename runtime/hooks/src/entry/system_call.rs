//! `syscall`, through which std and parking_lot wait on futexes.
//!
//! A futex orders nothing: the atomics around it do.

use std::ffi::{c_int, c_long};

use workmem::__instrumented::Blocker;

use super::buffers::Buffers;
use super::io;
use crate::explore::{self, Sleep, Timeout, Woken};
use crate::os::local::Errno;
use crate::os::{RawAtomic, real};
use crate::threads::{Entered, block, if_explored};

/// libc's own `syscall` does no more than this, and the hooks' locks must not wait for a look-up.
fn as_libc_would(result: Result<usize, c_int>) -> isize {
    result.map(usize::cast_signed).unwrap_or_else(|code| {
        Errno::of_this_thread().set(code);
        -1
    })
}

/// A futex call by an explored thread, unless it is one that the schedule leaves to the kernel.
///
/// # Safety
/// The program made this call.
unsafe fn explored_futex(
    thread: &mut Entered,
    [address, operation, value, time, _, bits]: [usize; 6],
) -> Option<Result<usize, c_int>> {
    let operation = Some(operation as c_int).filter(|it| it & libc::FUTEX_PRIVATE_FLAG != 0)?;
    let command = operation & libc::FUTEX_CMD_MASK;
    let bits =
        if matches!(command, libc::FUTEX_WAIT | libc::FUTEX_WAKE) { !0 } else { bits as u32 };
    if matches!(command, libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET) {
        return Some(Ok(explore::wake(thread, (address, bits), value as u32 as usize, || ())));
    }
    // SAFETY: a wait has a time-out here, or null.
    let time = || unsafe { std::ptr::with_exposed_provenance::<libc::timespec>(time).as_ref() };
    let timeout = match command {
        libc::FUTEX_WAIT => Timeout::after(time()),
        libc::FUTEX_WAIT_BITSET => {
            let clock = if operation & libc::FUTEX_CLOCK_REALTIME != 0 {
                libc::CLOCK_REALTIME
            } else {
                libc::CLOCK_MONOTONIC
            };
            time().map_or(Timeout::Never, |time| Timeout::At(clock, real::from_timespec(time)))
        }
        _ => return None,
    };
    // SAFETY: a futex is an atomic of four bytes.
    let futex = unsafe { RawAtomic::new(std::ptr::with_exposed_provenance_mut(address), 4) };
    let sleep =
        Sleep { address, bits, timeout, blocker: Blocker::Futex(address), may_be_spurious: true };
    Some(match explore::sleep_if(thread, &sleep, || futex.load() == u64::from(value as u32)) {
        Woken::NeverSlept => Err(libc::EAGAIN),
        Woken::ByWakeUp => Ok(0),
        Woken::ByTimeOut => Err(libc::ETIMEDOUT),
    })
}

stand_ins! {
    fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize = |_| {
        let arguments = [a, b, c, d, e, f];
        // SAFETY: the program made this very call.
        let real = || as_libc_would(unsafe { real::system_call(number, arguments) });
        // SAFETY: as above.
        let explored = || if_explored(|thread| unsafe { explored_futex(thread, arguments) }).flatten();
        let waits = matches!(b as c_int & libc::FUTEX_CMD_MASK, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET);
        match number {
            libc::SYS_futex => match explored() {
                Some(result) => as_libc_would(result),
                None if waits => block(Blocker::Futex(a), None, real),
                None => real(),
            },
            libc::SYS_read => io::receive(a as c_int, Buffers::One(b, c), 0, real),
            libc::SYS_write => io::write(a as c_int, Buffers::One(b, c), real),
            libc::SYS_membarrier => {
                if_explored(explore::barrier_on_all_threads);
                real()
            }
            libc::SYS_getrandom => io::random(a, b, real),
            libc::SYS_eventfd2 => io::made_anonymous(false, real() as c_int) as isize,
            _ => real(),
        }
    };
}
