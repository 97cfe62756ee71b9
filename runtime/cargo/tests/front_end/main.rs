//! `cargo workmem` on projects as people have them.

mod cache;
mod configuration;
mod interruption;
mod libtest;
mod refusals;
#[path = "../support/mod.rs"]
mod support;
mod workspace;
