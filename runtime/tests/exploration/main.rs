//! Exploration: which outcomes it reaches, what it finds, and how it ends.

mod arrays;
mod axioms;
mod deadlocks;
mod endings;
mod litmus;
mod long_timeouts;
mod loops;
mod models;
mod reduction;
mod replay;
mod retries;
mod searches;
mod shipped_bugs;
mod stored_programs;
mod support;
mod thread_ends;
mod unwinding;
mod waits;
