//! Sather's synchronization: the lock statement, its locks, and the attach classes.
//!
//! | Sather | Here |
//! |---|---|
//! | `lock a, b then .. end` | [`lock((&a, &b))`](lock()), or [`lock!`] for branches and `else` |
//! | `unlock a` | [`Held::unlock`] |
//! | `MUTEX`, the reader-writer locks | [`Mutex`], [`RwLock`] |
//! | `gate :- expression` | [`gate.attach(\|\| expression)`](Gate::attach) |
//! | `ATTACH`, `FUTURE{T}`, `GATE{T}`, `GATE` | [`Attach`], [`Future`], [`Gate`], [`CountingGate`] |
//! | `par`, `fork`, `parloop`, `sync` | [`par`](crate::par()), [`Par`](crate::Par), [`parloop`](crate::parloop) |
//!
//! ```
//! use workmem::sather::{Gate, lock};
//!
//! let (numbers, words) = (Gate::<u32>::new(), Gate::new());
//! words.attach(|| "first");
//! let answer = lock! {
//!     when (numbers.not_empty()) => { numbers.dequeue().to_string() }
//!     when (words.not_empty()) => { words.dequeue().to_owned() }
//! };
//! assert_eq!(answer, "first");
//! ```

// Each module uses only those above it.
mod reservation;

mod lock_state;

mod lockable;

mod freeze_order;

mod acquire;

mod held;

mod attachment;
mod locks;
mod statement;

mod classes;

pub use classes::{Attach, CountingGate, Future, Gate};
pub use held::{Held, Lock, Locks};
pub use locks::{Mutex, RwLock};
pub use statement::{LockStatement, lock, try_lock};

#[doc(inline)]
pub use crate::__sather_lock as lock;

/// Lets other threads run, as `SYS::defer` does. It orders nothing.
#[track_caller]
pub fn defer() {
    crate::thread::yield_now();
}
