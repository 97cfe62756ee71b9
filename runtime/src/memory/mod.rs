//! Master copies and working copies.
//!
//! A variable owns its master copy and every thread's working copy, so dropping it frees them all.
//! A thread's [`WorkingMemory`] lists where its copies are, and which are dirty.
//!
//! A thread's time falls into *intervals*, each from one of its synchronizations to the next. An
//! access takes the first of these ways that is open to it:
//!
//! 1. **A repeat.** A copy that bears the interval's [`Stamp`] is *armed*, and may be used without
//!    a lock. An armed scalar has been checked in this interval. In an armed page of an array, the
//!    marks say which elements have.
//! 2. **A granted access.** A thread that holds a *grant* knows that no access on record can race
//!    with its own. It notes the access in its own copy, where others can look, and takes no lock.
//!    Whoever needs to make a conflicting access *recalls* the grant.
//! 3. **A checked access** locks the variable, or a page of it, and follows the [`rules`].
//!
//! [`scalar`] and [`array`] each say when they give grants, and why no race is missed. The first
//! two ways are open only in a live run under `Cache::Lazy`, while nothing traces single accesses.
//!
//! Nothing here runs the user's code, reports or logs. All that goes in the [`Outbox`], which the
//! caller empties once no lock or borrow is held.
//!
//! [`Outbox`]: outbox::Outbox

/// Inlines a fast path in optimized builds only. An unoptimized caller gains more from calling
/// this crate's copy, which `[profile.dev.package]` can optimize.
macro_rules! fast_path {
    ($function:item) => {
        #[cfg_attr(not(debug_assertions), inline(always))]
        #[cfg_attr(debug_assertions, inline(never))]
        $function
    };
}
pub(crate) use fast_path;

mod accessor;
mod array;
mod copy_table;
mod in_place;
mod inline_cache;
mod outbox;
mod relaxed;
mod rules;
mod scalar;
mod spin_lock;
mod stamp;
mod value;
mod working;

pub(crate) use accessor::{Accessor, Policy};
pub(crate) use array::{Array, UntypedArray};
pub(crate) use in_place::InPlace;
pub(crate) use outbox::{Garbage, Movement, Notices, RawRace, Transfer};
pub(crate) use scalar::{Scalar, UntypedScalar};
pub(crate) use spin_lock::SpinLock;
pub(crate) use stamp::Stamp;
pub(crate) use value::{Storable, Value};
pub(crate) use working::{Copies, Place, Variable, WorkingMemory};
