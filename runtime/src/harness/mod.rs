//! The ways to start a run.

pub(crate) mod attributes;
mod check;
mod config;
mod explore;
pub(crate) mod explore_attributes;
pub(crate) mod facade;
#[cfg(test)]
mod old_threads;

use config::Config;

/// What the crate's root exports.
pub(crate) mod public {
    pub use super::check::check;
    pub use super::config::{Config, Strategy};
    pub use super::explore::explore;
}
