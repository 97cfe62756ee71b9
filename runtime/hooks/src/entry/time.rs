//! Clocks, sleeps and yields, which an exploration makes virtual.

use std::ffi::c_int;
use std::time::Duration;

use libc::{clockid_t, itimerspec, timespec};

use super::io::made_anonymous;
use crate::explore::{self, Timeout};
use crate::os::real::{from_timespec, to_timespec};
use crate::threads::{if_explored, is_explored};

/// How many cores an explored program is told that it has, so that a token holds on any machine.
const CORES: usize = 2;

/// The virtual time, unless the clock is a real one.
fn read_clock(clock: clockid_t) -> Option<Duration> {
    let counts_work = clock < 0
        || matches!(clock, libc::CLOCK_PROCESS_CPUTIME_ID | libc::CLOCK_THREAD_CPUTIME_ID);
    if counts_work {
        None
    } else {
        if_explored(|thread| explore::read_clock(thread, clock))
            .or_else(|| explore::time_before_search(clock))
    }
}

fn sleep_for(timeout: Option<Timeout>, real: impl FnOnce() -> c_int) -> c_int {
    timeout
        .and_then(|it| if_explored(|thread| explore::sleep(thread, it)))
        .map_or_else(real, |()| 0)
}

fn timeout_of(clock: clockid_t, is_absolute: bool, time: &timespec) -> Timeout {
    if is_absolute {
        Timeout::At(clock, from_timespec(time))
    } else {
        Timeout::After(from_timespec(time))
    }
}

stand_ins! {
    fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int = |real| {
        // SAFETY: the program has passed a place for the time.
        read_clock(clock).map(|now| unsafe { time.write(to_timespec(now)) }).map_or_else(real, |()| 0)
    };

    fn nanosleep(time: Option<&timespec>, left: usize) -> c_int =
        |real| sleep_for(time.map(|it| Timeout::After(from_timespec(it))), real);
    fn clock_nanosleep(clock: clockid_t, flags: c_int, time: Option<&timespec>, left: usize) -> c_int =
        |real| sleep_for(time.map(|it| timeout_of(clock, flags & libc::TIMER_ABSTIME != 0, it)), real);
    fn usleep(microseconds: u32) -> c_int = |real| sleep_for(Some(Timeout::After(Duration::from_micros(microseconds.into()))), real);
    fn sleep(seconds: u32) -> c_int = |real| sleep_for(Some(Timeout::After(Duration::from_secs(seconds.into()))), real);
    fn sched_yield() -> c_int = |real| if_explored(explore::yield_now).map_or_else(real, |()| 0);

    /// In an exploration only the schedule makes it go off, so it is the process's own.
    fn timerfd_create(clock: clockid_t, flags: c_int) -> c_int =
        |real| if is_explored() { made_anonymous(false, real()) } else { real() };
    fn timerfd_settime(timer: c_int, flags: c_int, setting: Option<&itimerspec>, old: *mut itimerspec) -> c_int = |real| {
        let Some(setting) = setting.filter(|_| is_explored()) else { return real() };
        let timeout = match (from_timespec(&setting.it_value), flags & libc::TFD_TIMER_ABSTIME) {
            (Duration::ZERO, _) => Timeout::Never,
            (time, 0) => Timeout::After(time),
            (time, _) => Timeout::AtOnEitherClock(time),
        };
        if_explored(|_| explore::set_timer(timer, timeout, from_timespec(&setting.it_interval)));
        let off = itimerspec { it_interval: to_timespec(Duration::ZERO), it_value: to_timespec(Duration::ZERO) };
        // SAFETY: the program's call, but that it leaves the real timer off.
        unsafe { crate::os::real::call!(timerfd_settime(timer, 0, &raw const off, old) -> c_int) }
    };

    fn sched_getaffinity(process: libc::pid_t, len: usize, cores: *mut u8) -> c_int = |real| {
        let status = real();
        if status == 0 && len > 0 && is_explored() {
            // SAFETY: the call has just written so many bytes.
            let cores = unsafe { std::slice::from_raw_parts_mut(cores, len) };
            cores.fill(0);
            cores[0] = (1 << CORES) - 1;
        }
        status
    };
}
