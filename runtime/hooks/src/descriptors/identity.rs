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
        Self::ask(socket, libc::getsockname)
    }

    pub(super) fn of_peer(socket: c_int) -> Self {
        Self::ask(socket, libc::getpeername)
    }

    fn ask(
        socket: c_int,
        call: unsafe extern "C" fn(c_int, *mut libc::sockaddr, *mut libc::socklen_t) -> c_int,
    ) -> Self {
        let mut address = [0; size_of::<libc::sockaddr_storage>()];
        let mut len = address.len() as libc::socklen_t;
        // SAFETY: the kernel writes at most `len` bytes.
        match unsafe { call(socket, address.as_mut_ptr().cast(), &raw mut len) } {
            0 => Self::parse(address.get(..len as usize).unwrap_or(&address)),
            _ => Self::default(),
        }
    }
}

pub(super) fn is_datagram(socket: c_int) -> bool {
    let (mut kind, mut len): (c_int, _) = (0, size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes.
    unsafe {
        libc::getsockopt(
            socket,
            libc::SOL_SOCKET,
            libc::SO_TYPE,
            (&raw mut kind).cast(),
            &raw mut len,
        )
    };
    kind == libc::SOCK_DGRAM
}

/// How many bytes have arrived and not been read, or fewer.
pub(super) fn unread_bytes(descriptor: c_int) -> usize {
    let mut bytes: c_int = 0;
    // SAFETY: the kernel writes one `int`.
    unsafe { libc::ioctl(descriptor, libc::FIONREAD, &raw mut bytes) };
    bytes.try_into().unwrap_or(0)
}

fn flags(descriptor: c_int) -> c_int {
    // SAFETY: it only reads the descriptor's flags.
    unsafe { libc::fcntl(descriptor, libc::F_GETFL) }
}

/// How long a read or a write waits, if it does. `None` inside stands for no limit.
pub(crate) fn patience(descriptor: c_int, is_write: bool) -> Option<Option<Duration>> {
    let mut limit = libc::timeval { tv_sec: 0, tv_usec: 0 };
    let (option, mut len) = (
        if is_write { libc::SO_SNDTIMEO } else { libc::SO_RCVTIMEO },
        size_of_val(&limit) as libc::socklen_t,
    );
    // SAFETY: the kernel writes at most `len` bytes.
    unsafe {
        libc::getsockopt(
            descriptor,
            libc::SOL_SOCKET,
            option,
            (&raw mut limit).cast(),
            &raw mut len,
        )
    };
    let limit = Duration::from_micros(
        (limit.tv_sec as u64).saturating_mul(1_000_000).saturating_add(limit.tv_usec as u64),
    );
    (flags(descriptor) & libc::O_NONBLOCK == 0).then_some(Some(limit).filter(|it| !it.is_zero()))
}

/// Whether other threads can make it ready, as they cannot a file.
pub(crate) fn is_pollable(descriptor: c_int) -> bool {
    identify(descriptor).is_some()
}

pub(crate) fn is_writable(descriptor: c_int) -> bool {
    flags(descriptor) & libc::O_ACCMODE != libc::O_RDONLY
}
