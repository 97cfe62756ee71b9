//! Asks the kernel what a descriptor is. Nothing is cached, since a descriptor can be closed and
//! its number reused in ways that no hook sees.

use std::ffi::c_int;
use std::hash::BuildHasher;
use std::mem::MaybeUninit;
use std::time::Duration;

use rustc_hash::FxBuildHasher;

/// What a descriptor and its duplicates have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Identity {
    /// By its inode, which both ends share.
    Pipe(u64),
    Socket(u64),
    /// An event or epoll descriptor, or the like. They all have one inode.
    Anonymous,
}

/// `None` for files and devices, which order nothing.
pub(super) fn identify(descriptor: c_int) -> Option<Identity> {
    let mut status = MaybeUninit::uninit();
    // SAFETY: the status is read only if the kernel has filled it in.
    let status = unsafe {
        (libc::fstat(descriptor, status.as_mut_ptr()) == 0).then(|| status.assume_init())
    }?;
    match status.st_mode & libc::S_IFMT {
        libc::S_IFIFO => Some(Identity::Pipe(status.st_ino)),
        libc::S_IFSOCK => Some(Identity::Socket(status.st_ino)),
        0 => Some(Identity::Anonymous),
        _ => None,
    }
}

/// A socket's port, or a hash of its path. Addresses are left out, since one end may know only a
/// wildcard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Name(pub(super) u64);

impl Name {
    /// The name in these bytes of a `sockaddr`.
    pub(crate) fn parse(address: &[u8]) -> Self {
        let Some((family, rest)) = address.split_first_chunk() else { return Self::default() };
        Self(match (c_int::from(u16::from_ne_bytes(*family)), rest) {
            (libc::AF_INET | libc::AF_INET6, [high, low, ..]) => {
                u16::from_be_bytes([*high, *low]).into()
            }
            (_, []) => 0,
            (_, [0, ..]) => FxBuildHasher.hash_one(rest),
            _ => FxBuildHasher.hash_one(rest.split(|byte| *byte == 0).next()),
        })
    }

    pub(super) fn of(socket: c_int) -> Self {
        Self::parse(&address_by(libc::getsockname, socket))
    }

    pub(super) fn of_peer(socket: c_int) -> Self {
        let mut address = address_by(libc::getpeername, socket);
        if address.is_empty() {
            // A closed connection may still have bytes to read. This call needs the exact length.
            address.resize(address_by(libc::getsockname, socket).len(), 0);
            read_option(socket, libc::SO_PEERNAME, &mut address);
        }
        Self::parse(&address)
    }
}

type AddressCall = unsafe extern "C" fn(c_int, *mut libc::sockaddr, *mut libc::socklen_t) -> c_int;

/// Empty if the call fails.
fn address_by(call: AddressCall, socket: c_int) -> Vec<u8> {
    let mut address = vec![0; size_of::<libc::sockaddr_storage>()];
    let mut len = address.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes.
    let status = unsafe { call(socket, address.as_mut_ptr().cast(), &raw mut len) };
    address.truncate(if status == 0 { len as usize } else { 0 });
    address
}

/// Leaves `value` as it is if the descriptor has no such option.
fn read_option(socket: c_int, option: c_int, value: &mut [u8]) {
    let mut len = value.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes.
    unsafe {
        libc::getsockopt(socket, libc::SOL_SOCKET, option, value.as_mut_ptr().cast(), &raw mut len)
    };
}

fn number_option(socket: c_int, option: c_int) -> c_int {
    let mut value = [0; _];
    read_option(socket, option, &mut value);
    c_int::from_ne_bytes(value)
}

pub(super) fn is_datagram(socket: c_int) -> bool {
    number_option(socket, libc::SO_TYPE) == libc::SOCK_DGRAM
}

pub(super) fn is_listening(socket: c_int) -> bool {
    number_option(socket, libc::SO_ACCEPTCONN) != 0
}

/// How many bytes have arrived and not been read, or fewer.
pub(super) fn unread_bytes(descriptor: c_int) -> usize {
    queued_bytes(descriptor, libc::FIONREAD)
}

fn queued_bytes(descriptor: c_int, queue: libc::Ioctl) -> usize {
    let mut bytes: c_int = 0;
    // SAFETY: for either queue, the kernel writes one `int`.
    unsafe { libc::ioctl(descriptor, queue, &raw mut bytes) };
    bytes.try_into().unwrap_or(0)
}

/// Whether a write of `bytes` may go through at once. `poll` says no long before that is so.
pub(crate) fn has_room(descriptor: c_int, bytes: usize) -> bool {
    let (used, size) = match identify(descriptor) {
        Some(Identity::Socket(_)) => (
            queued_bytes(descriptor, libc::TIOCOUTQ) + 1,
            number_option(descriptor, libc::SO_SNDBUF),
        ),
        // SAFETY: it only reads the pipe's size.
        Some(Identity::Pipe(_)) => (unread_bytes(descriptor).saturating_add(bytes), unsafe {
            libc::fcntl(descriptor, libc::F_GETPIPE_SZ)
        }),
        _ => return false,
    };
    usize::try_from(size).is_ok_and(|size| used <= size)
}

fn flags(descriptor: c_int) -> c_int {
    // SAFETY: it only reads the descriptor's flags.
    unsafe { libc::fcntl(descriptor, libc::F_GETFL) }
}

/// How long a read or a write waits, if it does. `None` inside stands for no limit.
pub(crate) fn patience(descriptor: c_int, is_write: bool) -> Option<Option<Duration>> {
    // A `timeval`.
    let mut limit = [[0; 8]; 2];
    let option = if is_write { libc::SO_SNDTIMEO } else { libc::SO_RCVTIMEO };
    read_option(descriptor, option, limit.as_flattened_mut());
    let [seconds, microseconds] = limit.map(u64::from_ne_bytes);
    let limit = Duration::from_secs(seconds).saturating_add(Duration::from_micros(microseconds));
    (flags(descriptor) & libc::O_NONBLOCK == 0).then_some(Some(limit).filter(|it| !it.is_zero()))
}

/// Whether other threads can make it ready, as they cannot a file.
pub(crate) fn is_pollable(descriptor: c_int) -> bool {
    identify(descriptor).is_some()
}

pub(crate) fn is_writable(descriptor: c_int) -> bool {
    flags(descriptor) & libc::O_ACCMODE != libc::O_RDONLY
}
