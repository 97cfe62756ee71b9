//! Shared arrays, exact for each element but mostly without a lock.
//!
//! An array is divided into *pages*, each with a lock and an access history, and a page into *chunks*
//! of 64 elements, so that a set of a chunk's elements is one word. A page has one chunk in a small
//! array, so that threads seldom meet at a lock, and up to 64 in a large one.
//!
//! The check is FastTrack's (Flanagan and Freund, 2009), with two departures. The history keeps
//! each thread's last read of an element, not only the concurrent ones. And a thread does not put
//! each access in the history: it *marks* it in its own [`PageCopy`], where other threads can look,
//! and moves all its marks to the history when its interval ends.
//!
//! # States of a page's copy
//!
//! Only its thread changes the state. All but the last of these take the page's lock.
//!
//! | From | To | When |
//! |---|---|---|
//! | none, *kept*, *dirty* | *open* | The thread's first access to the page in an interval. |
//! | open | dirty | The interval has ended, and what was assigned has yet to be written back. |
//! | open, dirty | kept | The interval has ended, and nothing is left to write back. |
//! | open, dirty | none | The same, where the thread has imported since it loaded the values. |
//! | kept | none | The thread keeps too many, or uses the array again after an import. |
//!
//! # Grants
//!
//! Before its first access to an element, a thread asks for a [`grant`]. Under the lock, that compares
//! some elements with the history and with the marks of the other open copies. Until its interval
//! ends, the thread may then load, mark and use those on which nothing conflicts, without the lock.
//! At first it asks only for the one element, so that a single access costs the same in every
//! array. Once it has used a few, it asks for the whole page, or failing that for a chunk. If the
//! element is refused, the thread makes a checked [`access`], which reports the race.
//!
//! # Invariants
//!
//! - The page lists every open or dirty copy. So every access is in the history, or is a mark in a
//!   listed copy.
//! - No two threads have conflicting grants on one element: a check recalls the others' first.
//! - Only plain values get grants, and only until an element of the page races.
//! - Another thread may read a listed copy, take away its grants or its stamp, and note its chunks
//!   as contended, all under the lock. All else in a copy is its own thread's.
//!
//! # Why no race is missed
//!
//! Marking has no fence, so a recall can overlook a mark made in the same few nanoseconds. So the
//! chunk is noted as *contended* in both copies, and the marks of such a chunk are checked once more,
//! under the lock, before they move to the history. The later of the two checks sees both marks.
//!
//! [`PageCopy`]: copy::PageCopy

mod access;
mod arena;
mod copies;
mod copy;
mod grant;
mod handle;
mod page;
mod storage;
mod values;
mod variable;

pub(crate) use copies::ArrayCopies;
pub(crate) use variable::{Array, UntypedArray};
