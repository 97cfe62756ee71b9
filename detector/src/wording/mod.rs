//! What a report says, apart from how each format shows it.

mod advice;
mod deadlock;
mod finding;
mod names;
mod passage;
mod race;
mod stacks;
mod steps;
pub(crate) mod summary;

pub(crate) use deadlock::holder_of;
pub(crate) use finding::describe;
pub(crate) use names::{access_noun, thread_names};
pub(crate) use passage::{Level, Mark, Passage};
pub(crate) use race::endless_loop;
