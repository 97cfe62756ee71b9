//! What the hooks need of the machine: address space, thread-local storage, and the real libc.

mod allocator;
pub(crate) mod ancestry;
mod atomic;
pub(crate) mod local;
mod lock;
mod pool;
pub(crate) mod real;
mod region;
pub(crate) mod task;

pub(crate) use allocator::CompactBox;
pub(crate) use atomic::RawAtomic;
pub(crate) use lock::{Lock, spin_until};
pub(crate) use pool::{Block, Pool, SizeClass};
pub(crate) use region::{Region, Zeroable, reserve, reserve_shared};

/// Ends the process because it cannot be checked, which is no verdict on the program.
#[cold]
pub(crate) fn refuse(why: &str) -> ! {
    for part in ["error: workmem cannot check this program: ", why, "\n"] {
        real::write_all(libc::STDERR_FILENO, part.as_bytes());
    }
    real::exit(libc::EXIT_FAILURE)
}
