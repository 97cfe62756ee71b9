//! Waiting for descriptors to be ready.

use std::ffi::c_int;

use libc::{epoll_event, nfds_t, pollfd, timespec};
use workmem::__instrumented::Blocker;

use super::io::made_anonymous;
use crate::descriptors::{self, Progress};
use crate::explore::{self, Timeout};
use crate::threads::{block, if_explored, with_thread};

fn wait_for_events(
    epoll: c_int,
    events: *const epoll_event,
    milliseconds: c_int,
    real: impl FnOnce() -> c_int,
) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let list = || vec![pollfd { fd: epoll, events: libc::POLLIN, revents: 0 }];
    if if_explored(|thread| {
        explore::await_ready(thread, list(), Timeout::after_milliseconds(milliseconds))
    }) == Some(false)
    {
        return 0;
    }
    let count =
        if milliseconds >= 0 { real() } else { block(Blocker::Descriptor, Some(epoll), real) };
    with_thread(|thread| {
        for at in 0..usize::try_from(count).unwrap_or(0) {
            // SAFETY: the kernel has written so many.
            let epoll_event { events, u64: token } = unsafe { events.add(at).read() };
            descriptors::polled(thread.synchronize(), epoll, token, events, stack.site());
        }
    });
    count
}

fn wait_for_any(
    list: *mut pollfd,
    len: nfds_t,
    timeout: Timeout,
    real: impl FnOnce() -> c_int,
) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let has_timed_out = if_explored(|thread| {
        // SAFETY: the program has passed so many.
        let entries = (0..len as usize).map(|at| unsafe { &mut *list.add(at) });
        let entries = entries.map(|entry| {
            entry.revents = 0;
            *entry
        });
        !explore::await_ready(thread, entries.collect(), timeout)
    });
    let count = if has_timed_out == Some(true) { 0 } else { real() };
    with_thread(|thread| {
        for at in (0..len as usize).take_while(|_| count > 0) {
            // SAFETY: the kernel has just read the list.
            let pollfd { fd, revents, .. } = unsafe { list.add(at).read() };
            if let Some(progress) = Progress::of_events(revents as u32) {
                descriptors::received(thread.synchronize(), fd, progress, stack.site());
            }
        }
    });
    count
}

stand_ins! {
    fn epoll_create(size: c_int) -> c_int = |real| made_anonymous(true, real());
    fn epoll_create1(flags: c_int) -> c_int = |real| made_anonymous(true, real());
    fn epoll_ctl(epoll: c_int, operation: c_int, descriptor: c_int, event: Option<&epoll_event>) -> c_int = |real| {
        if_explored(explore::before_io);
        if let Some(event) = event.filter(|_| operation != libc::EPOLL_CTL_DEL) {
            with_thread(|thread| {
                let site = thread.stack().site();
                descriptors::watching(thread.synchronize(), epoll, descriptor, event.u64, site);
            });
        }
        real()
    };
    fn epoll_wait(epoll: c_int, events: *mut epoll_event, len: c_int, milliseconds: c_int) -> c_int =
        |real| wait_for_events(epoll, events, milliseconds, real);
    fn epoll_pwait(epoll: c_int, events: *mut epoll_event, len: c_int, milliseconds: c_int, mask: usize) -> c_int =
        |real| wait_for_events(epoll, events, milliseconds, real);
    fn poll(list: *mut pollfd, len: nfds_t, milliseconds: c_int) -> c_int =
        |real| wait_for_any(list, len, Timeout::after_milliseconds(milliseconds), real);
    fn ppoll(list: *mut pollfd, len: nfds_t, timeout: Option<&timespec>, mask: usize) -> c_int =
        |real| wait_for_any(list, len, Timeout::after(timeout), real);
}
