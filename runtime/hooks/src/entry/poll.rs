//! Waiting for descriptors to be ready.

use std::ffi::c_int;

use libc::{epoll_event, nfds_t, pollfd, timespec};
use workmem::__instrumented::Blocker;

use super::io::made_anonymous;
use crate::descriptors::{self, Progress};
use crate::threads::{block, with_thread};

fn wait_for_events(
    epoll: c_int,
    events: *const epoll_event,
    is_timed: bool,
    real: impl FnOnce() -> c_int,
) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let count = if is_timed { real() } else { block(Blocker::Descriptor, Some(epoll), real) };
    with_thread(|thread| {
        for at in 0..usize::try_from(count).unwrap_or(0) {
            // SAFETY: the kernel has written so many.
            let epoll_event { events, u64: token } = unsafe { events.add(at).read() };
            descriptors::polled(thread.memory.synchronize(), epoll, token, events, stack.site());
        }
    });
    count
}

fn wait_for_any(list: *const pollfd, len: nfds_t, real: impl FnOnce() -> c_int) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let count = real();
    with_thread(|thread| {
        for at in (0..len as usize).take_while(|_| count > 0) {
            // SAFETY: the kernel has just read the list.
            let pollfd { fd, revents, .. } = unsafe { list.add(at).read() };
            if let Some(progress) = Progress::of_events(revents as u32) {
                descriptors::received(thread.memory.synchronize(), fd, progress, stack.site());
            }
        }
    });
    count
}

stand_ins! {
    fn epoll_create(size: c_int) -> c_int = |real| made_anonymous(true, real());
    fn epoll_create1(flags: c_int) -> c_int = |real| made_anonymous(true, real());
    fn epoll_ctl(epoll: c_int, operation: c_int, descriptor: c_int, event: Option<&epoll_event>) -> c_int = |real| {
        if let Some(event) = event.filter(|_| operation != libc::EPOLL_CTL_DEL) {
            with_thread(|thread| {
                let site = thread.stack().site();
                descriptors::watching(thread.memory.synchronize(), epoll, descriptor, event.u64, site);
            });
        }
        real()
    };
    fn epoll_wait(epoll: c_int, events: *mut epoll_event, len: c_int, milliseconds: c_int) -> c_int =
        |real| wait_for_events(epoll, events, milliseconds >= 0, real);
    fn epoll_pwait(epoll: c_int, events: *mut epoll_event, len: c_int, milliseconds: c_int, mask: usize) -> c_int =
        |real| wait_for_events(epoll, events, milliseconds >= 0, real);
    fn poll(list: *mut pollfd, len: nfds_t, milliseconds: c_int) -> c_int = |real| wait_for_any(list, len, real);
    fn ppoll(list: *mut pollfd, len: nfds_t, timeout: Option<&timespec>, mask: usize) -> c_int =
        |real| wait_for_any(list, len, real);
}
