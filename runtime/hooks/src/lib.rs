//! The runtime that `cargo workmem` links into the programs that it checks.
//!
//! It has no Rust interface. It is built as a static library, with its own copy of std and of
//! `workmem`, whose clocks, searches and reports it uses. Instrumented code calls its hooks, and it
//! stands in for the functions of libc that start threads, hand out memory, block or carry data.
//!
//! A module uses only those before it:
//!
//! | Module | Job |
//! |---|---|
//! | `os` | Address space, thread-local words, the hooks' own heap, and the real libc. |
//! | `stacks` | The call stack of each access, as one number. |
//! | `shadow` | The accesses to each byte that a later one could race with. |
//! | `blocks`, `descriptors` | What is known of heap blocks, and of pipes and sockets. |
//! | `threads` | The process's threads, and the state of the current one. |
//! | `explore` | Many schedules of a test, each in a forked process. |
//! | `entry` | The symbols that the program calls. |

#![cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
#![allow(unsafe_code, reason = "this crate is the boundary with machine code and with libc")]

mod os;

mod stacks;

mod shadow;

mod blocks;
mod descriptors;
mod outcome;

mod threads;

mod explore;

mod entry;
