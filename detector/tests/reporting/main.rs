//! The parts of reporting that need no threads.

mod files;
mod findings;
mod suppressions;
