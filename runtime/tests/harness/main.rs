//! What a user sees: the attributes, what is printed, the trace, and what does not compile.

#[path = "../recorder/mod.rs"]
mod recorder;

mod child;

mod bounds;
mod environment;
mod long_waits;
mod outside_crate;
mod printing;
mod runs;
mod tracing;
