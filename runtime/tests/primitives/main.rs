//! What each of std's primitives orders, and what it does not.

#![allow(unsafe_code)]

mod arc;
mod atomics;
mod cells;
mod channels;
mod explored;
mod foreign;
mod locks;
mod once;
mod shipped_bugs;
mod stale;
mod tasks;
mod threads;
mod verdict;
