//! Racy and clean programs that differ by a line. None uses workmem.

mod atomics;
mod bytes;
mod descriptors;
mod heap;
mod primitives;
mod pthreads;
mod threads;
