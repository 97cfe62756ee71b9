//! Reading and writing descriptors, and making and closing them.

use std::ffi::{c_int, c_uint};

use libc::{iovec, msghdr, sockaddr, socklen_t};
use workmem::__instrumented::Blocker;

use super::buffers::{Buffers, socket_name};
use crate::descriptors::{self, Name, Progress, Sending};
use crate::explore::{self, Timeout};
use crate::shadow::Kind;
use crate::threads::{block, if_explored, with_thread};

/// In an exploration, takes a step and waits until a call on `descriptor` would not block. Returns
/// false, with `errno` set, if the socket's time-out comes first.
fn await_turn(descriptor: c_int, to_write: Option<usize>, flags: c_int) -> bool {
    let is_ready = if_explored(|thread| {
        let is_write = to_write.is_some();
        // Standard output is a pipe in some runs and a file in others.
        if is_write && descriptor <= libc::STDERR_FILENO || !descriptors::is_pollable(descriptor) {
            return true;
        }
        let may_wait = flags & libc::MSG_DONTWAIT == 0
            && !to_write.is_some_and(|bytes| descriptors::has_room(descriptor, bytes));
        let Some(limit) = descriptors::patience(descriptor, is_write).filter(|_| may_wait) else {
            explore::before_io(thread);
            return true;
        };
        let events = if is_write { libc::POLLOUT } else { libc::POLLIN };
        let list = vec![libc::pollfd { fd: descriptor, events, revents: 0 }];
        explore::await_ready(thread, list, limit.map_or(Timeout::Never, Timeout::After)) || {
            thread.set_errno(libc::EAGAIN);
            false
        }
    });
    is_ready != Some(false)
}

/// Calls `real`, which fills a buffer with random bytes. An exploration's repeat.
pub(super) fn random(buffer: usize, len: usize, real: impl FnOnce() -> isize) -> isize {
    fill(Buffers::One(buffer, len), || {
        let filled = if_explored(|_| {
            // SAFETY: the program has asked for these bytes to be written.
            let bytes = || unsafe {
                std::slice::from_raw_parts_mut(std::ptr::with_exposed_provenance_mut(buffer), len)
            };
            explore::fill_with_random(if len > 0 { bytes() } else { &mut [] });
        });
        filled.map_or_else(real, |()| len.cast_signed())
    })
}

/// Calls `real`, which fills `buffers` from `descriptor`.
pub(super) fn receive(
    descriptor: c_int,
    buffers: Buffers<'_>,
    flags: c_int,
    real: impl FnOnce() -> isize,
) -> isize {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    if buffers.len() > 0 && !await_turn(descriptor, None, flags) {
        return -1;
    }
    let result = block(Blocker::Descriptor, Some(descriptor), real);
    with_thread(|thread| {
        let Ok(bytes) = usize::try_from(result) else { return };
        if buffers.len() > 0 {
            let progress = match (bytes, flags & libc::MSG_PEEK) {
                (0, _) => Progress::End,
                (_, 0) => Progress::Read,
                _ => Progress::Seen,
            };
            descriptors::received(thread.synchronize(), descriptor, progress, stack.site());
        }
        buffers.access(thread, bytes, Kind::Write, stack);
    });
    result
}

/// Calls `real`, which writes `buffers` to `descriptor`.
pub(super) fn write(
    descriptor: c_int,
    buffers: Buffers<'_>,
    real: impl FnOnce() -> isize,
) -> isize {
    send(descriptor, buffers, (None, 0), real)
}

/// The same, where the bytes may go through `descriptor` `to` another socket.
fn send(
    descriptor: c_int,
    buffers: Buffers<'_>,
    (to, flags): (Option<Name>, c_int),
    real: impl FnOnce() -> isize,
) -> isize {
    if !await_turn(descriptor, Some(buffers.len()), flags) {
        return -1;
    }
    let sending = with_thread(|thread| {
        if descriptor == libc::STDERR_FILENO && thread.is_explored() {
            // SAFETY: the program is about to write these bytes.
            unsafe { buffers.for_each(explore::note_error_output) };
        }
        // Before the export, since whoever gets the bytes may then reuse the buffer.
        let (stack, bytes) = (thread.stack(), buffers.len());
        buffers.access(thread, bytes, Kind::Read, stack);
        Sending::begin(thread.synchronize(), descriptor, (bytes, to), stack.site())
    });
    let Some(sending) = sending.flatten() else { return real() };
    let result = block(Blocker::Descriptor, Some(descriptor), real);
    with_thread(|_| sending.end(result.try_into().unwrap_or(0)));
    result
}

/// Calls `real`, which fills `buffers` from nowhere that a thread could have written.
fn fill(buffers: Buffers<'_>, real: impl FnOnce() -> isize) -> isize {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    let result = real();
    with_thread(|thread| {
        buffers.access(thread, result.try_into().unwrap_or(0), Kind::Write, stack)
    });
    result
}

/// The end of the stream is something to read, so it counts as a write.
fn hang_up(descriptor: c_int) {
    with_thread(|thread| {
        if thread.is_explored() {
            if descriptors::is_writable(descriptor) && !descriptors::is_internal(descriptor) {
                explore::note_outside_resource();
            }
            if descriptors::is_pollable(descriptor) {
                explore::before_io(thread);
            }
        }
        let site = thread.stack().site();
        descriptors::hanging_up(thread.synchronize(), descriptor, site);
    });
}

fn accept_from(listener: c_int, real: impl FnOnce() -> c_int) -> c_int {
    let Some(stack) = with_thread(|thread| thread.stack()) else { return real() };
    if !await_turn(listener, None, 0) {
        return -1;
    }
    made(real(), |_| {
        with_thread(|thread| descriptors::accepted(thread.synchronize(), listener, stack.site()))
    })
}

/// Calls `note` with a call's result, unless the call failed.
fn made<R>(result: c_int, note: impl FnOnce(c_int) -> R) -> c_int {
    if result >= 0 {
        note(result);
    }
    result
}

fn made_pair(ends: *const [c_int; 2], result: c_int) -> c_int {
    // SAFETY: the call has succeeded, and so written both.
    made(result, |_| with_thread(|_| descriptors::made_pair(unsafe { *ends })))
}

pub(super) fn made_anonymous(is_epoll: bool, result: c_int) -> c_int {
    made(result, |new| with_thread(|_| descriptors::made_anonymous(new, is_epoll)))
}

fn duplicated(old: c_int, result: c_int) -> c_int {
    made(result, |new| with_thread(|_| descriptors::duplicated(old, new)))
}

fn controlled(descriptor: c_int, command: c_int, result: c_int) -> c_int {
    match command {
        libc::F_DUPFD | libc::F_DUPFD_CLOEXEC => duplicated(descriptor, result),
        _ => result,
    }
}

fn listed<'a>(list: *const iovec, len: c_int) -> Buffers<'a> {
    // SAFETY: each caller below has the list from the program's call.
    unsafe { Buffers::listed(list, len) }
}

mod libc_functions {
    use super::*;

    stand_ins! {
        fn read(from: c_int, buffer: usize, len: usize) -> isize =
            |real| receive(from, Buffers::One(buffer, len), 0, real);
        fn readv(from: c_int, list: *const iovec, len: c_int) -> isize = |real| receive(from, listed(list, len), 0, real);
        fn recv(from: c_int, buffer: usize, len: usize, flags: c_int) -> isize =
            |real| receive(from, Buffers::One(buffer, len), flags, real);
        fn recvfrom(from: c_int, buffer: usize, len: usize, flags: c_int, sender: usize, sender_len: usize) -> isize =
            |real| receive(from, Buffers::One(buffer, len), flags, real);
        fn recvmsg(from: c_int, message: *mut msghdr, flags: c_int) -> isize = |real| {
            // SAFETY: the program made this call.
            receive(from, unsafe { Buffers::of(message.as_ref()) }, flags, real)
        };
        fn eventfd_read(from: c_int, count: usize) -> c_int = |real| {
            let result = receive(from, Buffers::One(count, 8), 0, || if real() == 0 { 8 } else { -1 });
            result.min(0) as c_int
        };
        fn pread(from: c_int, buffer: usize, len: usize, at: i64) -> isize = |real| fill(Buffers::One(buffer, len), real);
        fn pread64(from: c_int, buffer: usize, len: usize, at: i64) -> isize = |real| fill(Buffers::One(buffer, len), real);
        fn preadv(from: c_int, list: *const iovec, len: c_int, at: i64) -> isize = |real| fill(listed(list, len), real);
        fn preadv64(from: c_int, list: *const iovec, len: c_int, at: i64) -> isize = |real| fill(listed(list, len), real);
        fn getrandom(buffer: usize, len: usize, flags: c_uint) -> isize = |real| random(buffer, len, real);

        fn write(to: c_int, buffer: usize, len: usize) -> isize = |real| super::write(to, Buffers::One(buffer, len), real);
        fn writev(to: c_int, list: *const iovec, len: c_int) -> isize = |real| super::write(to, listed(list, len), real);
        fn send(to: c_int, buffer: usize, len: usize, flags: c_int) -> isize =
            |real| super::send(to, Buffers::One(buffer, len), (None, flags), real);
        fn sendto(to: c_int, buffer: usize, len: usize, flags: c_int, address: *const sockaddr, address_len: socklen_t) -> isize = |real| {
            // SAFETY: the program made this call.
            super::send(to, Buffers::One(buffer, len), (unsafe { socket_name(address, address_len) }, flags), real)
        };
        fn sendmsg(to: c_int, message: Option<&msghdr>, flags: c_int) -> isize = |real| {
            // SAFETY: the program made this call.
            let (buffers, name) = unsafe {
                (Buffers::of(message), message.and_then(|it| socket_name(it.msg_name.cast(), it.msg_namelen)))
            };
            super::send(to, buffers, (name, flags), real)
        };
        fn eventfd_write(to: c_int, count: u64) -> c_int =
            |real| super::write(to, Buffers::One(0, 0), || real() as isize) as c_int;
        fn pwrite(to: c_int, buffer: usize, len: usize, at: i64) -> isize = |real| super::write(to, Buffers::One(buffer, len), real);
        fn pwrite64(to: c_int, buffer: usize, len: usize, at: i64) -> isize = |real| super::write(to, Buffers::One(buffer, len), real);
        fn pwritev(to: c_int, list: *const iovec, len: c_int, at: i64) -> isize = |real| super::write(to, listed(list, len), real);
        fn pwritev64(to: c_int, list: *const iovec, len: c_int, at: i64) -> isize = |real| super::write(to, listed(list, len), real);

        fn connect(socket: c_int, address: *const sockaddr, len: socklen_t) -> c_int = |real| {
            if_explored(|thread| {
                explore::note_outside_resource();
                explore::before_io(thread);
            });
            with_thread(|thread| {
                // SAFETY: the program made this call.
                let (to, site) = (unsafe { socket_name(address, len) }, thread.stack().site());
                descriptors::connecting(thread.synchronize(), to.unwrap_or_default(), site);
            });
            real()
        };
        fn accept(listener: c_int, peer: usize, len: usize) -> c_int = |real| accept_from(listener, real);
        fn accept4(listener: c_int, peer: usize, len: usize, flags: c_int) -> c_int = |real| accept_from(listener, real);
        fn shutdown(socket: c_int, how: c_int) -> c_int = |real| {
            hang_up(socket);
            real()
        };
        fn close(descriptor: c_int) -> c_int = |real| {
            hang_up(descriptor);
            with_thread(|_| descriptors::closing(descriptor));
            if_explored(|_| explore::set_timer(descriptor, Timeout::Never, Default::default()));
            real()
        };

        fn pipe(ends: *mut [c_int; 2]) -> c_int = |real| made_pair(ends, real());
        fn pipe2(ends: *mut [c_int; 2], flags: c_int) -> c_int = |real| made_pair(ends, real());
        fn socketpair(domain: c_int, kind: c_int, protocol: c_int, ends: *mut [c_int; 2]) -> c_int = |real| made_pair(ends, real());
        fn eventfd(count: c_uint, flags: c_int) -> c_int = |real| made_anonymous(false, real());
        fn dup(old: c_int) -> c_int = |real| duplicated(old, real());
        fn dup2(old: c_int, new: c_int) -> c_int = |real| duplicated(old, real());
        fn dup3(old: c_int, new: c_int, flags: c_int) -> c_int = |real| duplicated(old, real());
        fn fcntl(descriptor: c_int, command: c_int, argument: usize) -> c_int = |real| controlled(descriptor, command, real());
        fn fcntl64(descriptor: c_int, command: c_int, argument: usize) -> c_int = |real| controlled(descriptor, command, real());
    }
}
