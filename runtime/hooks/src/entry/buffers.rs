//! The memory that a system call reads or fills.

use libc::{iovec, msghdr, sockaddr, socklen_t};

use crate::descriptors::Name;
use crate::shadow::Kind;
use crate::stacks::StackId;
use crate::threads::Entered;

/// One buffer or a list of them.
#[derive(Clone, Copy)]
pub(super) enum Buffers<'a> {
    One(usize, usize),
    Many(&'a [iovec]),
}

impl Buffers<'_> {
    /// # Safety
    /// The program has passed this list to the kernel.
    pub(super) unsafe fn listed(list: *const iovec, len: impl TryInto<usize>) -> Self {
        match len.try_into() {
            Ok(len @ 1..=1024) if !list.is_null() => {
                // SAFETY: the caller's promise. The kernel refuses a longer list without reading it.
                Self::Many(unsafe { std::slice::from_raw_parts(list, len) })
            }
            _ => Self::Many(&[]),
        }
    }

    /// # Safety
    /// The program has passed this message to the kernel.
    pub(super) unsafe fn of(message: Option<&msghdr>) -> Self {
        // SAFETY: the caller's promise.
        message.map_or(Self::Many(&[]), |it| unsafe { Self::listed(it.msg_iov, it.msg_iovlen) })
    }

    fn parts(self) -> impl Iterator<Item = (usize, usize)> {
        let (one, many) = match self {
            Self::One(start, len) => (Some((start, len)), &[][..]),
            Self::Many(list) => (None, list),
        };
        one.into_iter().chain(many.iter().map(|part| (part.iov_base.addr(), part.iov_len)))
    }

    pub(super) fn len(self) -> usize {
        self.parts().fold(0, |sum, (_, len)| sum.saturating_add(len))
    }

    /// # Safety
    /// The buffers can be read.
    pub(super) unsafe fn for_each(self, f: impl Fn(&[u8])) {
        for (start, len) in self.parts().filter(|(_, len)| *len > 0) {
            // SAFETY: the caller's promise.
            f(unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(start), len) });
        }
    }

    /// Checks an access to the first `bytes`.
    pub(super) fn access(self, thread: &mut Entered, mut bytes: usize, kind: Kind, stack: StackId) {
        for (start, len) in self.parts() {
            let len = len.min(bytes);
            bytes -= len;
            if len > 0 {
                thread.memory.access(start, len, kind, stack);
            }
        }
    }
}

/// # Safety
/// The program has passed this address to the kernel.
pub(super) unsafe fn socket_name(address: *const sockaddr, len: socklen_t) -> Option<Name> {
    let len = size_of::<libc::sockaddr_storage>().min(len as usize);
    // SAFETY: the caller's promise.
    (!address.is_null())
        .then(|| Name::parse(unsafe { std::slice::from_raw_parts(address.cast(), len) }))
}
