//! A threading runtime with a live data-race detector.
//!
//! Each thread works on its own copies of [`Shared`] variables. They are written back when the
//! thread *exports* and refreshed after it *imports*, which every fork, join, lock and message
//! does. Two accesses with no such order between them, one of them a write, are reported as a race.
//!
//! ```
//! # #[cfg(feature = "check")] {
//! use workmem::{Shared, par};
//!
//! let report = workmem::check(|| {
//!     let i = Shared::named("i", 0);
//!     let flag = Shared::named("flag", false);
//!     par(|p| {
//!         p.fork(|| {
//!             i.set(1);
//!             flag.set(true);
//!         });
//!         while !flag.get() {}
//!         println!("i is {}", i.get());
//!     });
//! });
//! assert_eq!(report.races().count(), 2);
//! # }
//! ```
//!
//! In a test, write [`#[workmem::test]`](test) and leave out the `check`. `RUST_LOG=workmem=debug`
//! shows each export and import.
//!
//! # Features
//!
//! `check`, on by default, is all of the above. Without it, [`sync`], [`thread`], [`hint`] and
//! [`thread_local!`] are std's own, [`cell`] and [`task`] check nothing and cost nothing, and the
//! crate has no dependency. So a library can ship with its imports left in.

#[cfg(not(feature = "check"))]
mod unchecked;
#[cfg(not(feature = "check"))]
pub use unchecked::*;

// Each module uses only those above it.
#[cfg(feature = "check")]
mod host;
#[cfg(feature = "check")]
mod identity;
#[cfg(feature = "check")]
mod settings;
#[cfg(feature = "check")]
mod unwind;

#[cfg(feature = "check")]
mod memory;
#[cfg(feature = "check")]
mod run;

#[cfg(feature = "check")]
mod context;
#[cfg(feature = "check")]
mod reporting;
#[cfg(feature = "check")]
mod scheduler;
#[cfg(feature = "check")]
mod trace;

#[cfg(feature = "check")]
mod edges;

#[cfg(feature = "check")]
pub mod cell;
#[cfg(feature = "check")]
pub mod hint;
#[cfg(feature = "check")]
pub mod java;
#[cfg(feature = "check")]
mod known_races;
#[cfg(feature = "check")]
mod par;
#[cfg(feature = "check")]
pub mod sather;
#[cfg(feature = "check")]
pub mod sync;
#[cfg(feature = "check")]
pub mod task;
#[cfg(feature = "check")]
pub mod thread;
#[cfg(feature = "check")]
mod variables;

#[cfg(feature = "check")]
#[doc(hidden)]
#[path = "instrumented/mod.rs"]
pub mod __instrumented;
#[cfg(feature = "check")]
mod harness;

#[cfg(feature = "check")]
pub use edges::{export, import};
#[cfg(feature = "check")]
pub use harness::public::*;
#[cfg(feature = "check")]
pub use known_races::*;
#[cfg(feature = "check")]
pub use par::{Par, par, parloop};
#[cfg(feature = "check")]
pub use settings::Cache;
#[cfg(feature = "check")]
pub use variables::{Shared, SharedArray};
#[cfg(feature = "check")]
pub use workmem_detector::{Access, Deadlock, Finding, Livelock, Panic, Race, Report};

/// Makes a function a test that fails, with the report, on any finding.
///
/// It works with a `Result`, `#[should_panic]` and `#[ignore]`. Its options are the methods of
/// [`Config`], as in `#[workmem::test(cache = Random, seed = 7)]`. With `explore` it runs many
/// schedules, and `parallel` and `os_threads` then stand for [`Config::explore_in_parallel`] and
/// [`Config::explore_on_os_threads`].
///
/// ```
/// use workmem::{Shared, par};
///
/// #[workmem::test]
/// fn join_then_read() {
///     let i = Shared::new(0);
///     par(|p| p.fork(|| i.set(1)));
///     assert_eq!(i.get(), 1);
/// }
/// ```
#[cfg(feature = "check")]
pub use workmem_macros::test;

/// Checks a whole program. After any finding, it exits with code 66 when `main` ends.
///
/// It takes the same options as [`#[workmem::test]`](test). Unlike a test, it also answers for races
/// between threads that workmem did not start.
///
/// ```
/// #[workmem::main]
/// fn main() {
///     let i = workmem::Shared::new(0);
///     workmem::par(|p| p.fork(|| i.set(1)));
///     println!("i is {}", i.get());
/// }
/// ```
#[cfg(feature = "check")]
pub use workmem_macros::main;

/// For this crate's macros. None of it is covered by the compatibility promise.
#[cfg(feature = "check")]
#[doc(hidden)]
pub mod __private {
    pub use crate::harness::attributes::*;
    pub use crate::harness::explore_attributes::*;
    pub use crate::harness::facade::*;
    pub use crate::thread::local::{LocalSlot, local_key};
}
