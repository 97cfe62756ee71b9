//! Reports on instrumented code, which has stacks and addresses where the library has names.
//!
//! Its journals hold bare atomic operations. `lift` reads their stacks when a report is made, and
//! tells them again as the locks and messages that the user wrote. From there on, a finding is
//! diagnosed and worded as the library's are.

mod benign;
mod calls;
mod lift;
mod memory;
mod races;
mod statics;
mod stuck;

pub use super::symbols::{frames, position};
pub use memory::Memory;
pub use races::MemoryAccess;
pub(crate) use races::race;
pub use stuck::Blocker;
pub(crate) use stuck::{BlockedThread, deadlock, livelock, panic};
