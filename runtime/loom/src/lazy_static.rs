//! Statics that are made afresh in each schedule.

#![allow(unsafe_code)]

use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;

use workmem::__private;
use workmem::sync::OnceLock;
pub use workmem::thread::{AccessError, panicking, yield_now};

/// Declares statics that are made on first use in each schedule.
///
/// As in loom, no other thread may name one once the schedule's first thread has returned. But a
/// reference that it has by then stays valid: the values are dropped only after every thread and
/// every thread-local destructor has ended, and their memory is never freed. A reference must not
/// be kept for a later schedule, where it would show a value that has been dropped.
#[macro_export]
macro_rules! lazy_static {
    ($($(#[$attr:meta])* $vis:vis static ref $name:ident: $t:ty = $init:expr;)*) => {$(
        #[allow(non_camel_case_types, missing_copy_implementations, missing_debug_implementations)]
        $(#[$attr])*
        $vis struct $name {
            __private: (),
        }

        #[doc(hidden)]
        $vis static $name: $name = $name { __private: () };

        impl ::core::ops::Deref for $name {
            type Target = $t;

            fn deref(&self) -> &$t {
                static __LAZY: $crate::lazy_static::Lazy<$t> =
                    $crate::lazy_static::Lazy { init: || $init, _p: ::core::marker::PhantomData };
                __LAZY.get()
            }
        }
    )*};
}

/// Drops a value in place when it is dropped itself, and leaves the memory.
struct Value<T>(NonNull<T>);

impl<T> Drop for Value<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a leaked box, and every thread that could have used it has ended.
        unsafe { self.0.drop_in_place() };
    }
}

#[derive(Default)]
struct Statics {
    /// Each static's cell, by the address of its `Lazy`, in the order of first use.
    cells: Vec<(usize, Rc<dyn Any>)>,
    /// The first thread, once it has returned. Only its thread-local destructors may then come.
    closed_by: Option<u64>,
}

// With no destructor, since a schedule that was given up never drops its statics.
thread_local!(static STATICS: RefCell<ManuallyDrop<Statics>> = RefCell::default());

/// Lasts as long as the closure of a schedule's first thread.
pub(crate) struct FirstThread(());

impl FirstThread {
    pub(crate) fn begin() -> Self {
        STATICS.take();
        Self(())
    }
}

impl Drop for FirstThread {
    fn drop(&mut self) {
        if __private::replays_version_1() {
            drop_statics();
        }
        STATICS.with_borrow_mut(|statics| statics.closed_by = Some(__private::thread_number()));
    }
}

fn drop_statics() {
    drop(STATICS.with_borrow_mut(|statics| std::mem::take(&mut statics.cells)));
}

#[track_caller]
fn assert_open() {
    let closed_by = STATICS.with_borrow(|statics| statics.closed_by);
    assert!(
        closed_by.is_none_or(|first| first == __private::thread_number()),
        "a `lazy_static` was used after the model's first thread returned"
    );
}

/// What [`lazy_static!`](macro@crate::lazy_static) is made of.
pub struct Lazy<T> {
    #[doc(hidden)]
    pub init: fn() -> T,
    #[doc(hidden)]
    pub _p: PhantomData<fn(T)>,
}

impl<T: 'static> Lazy<T> {
    /// This schedule's value.
    ///
    /// # Panics
    /// Outside a model, or on another thread once the schedule's first has returned.
    #[track_caller]
    pub fn get(&'static self) -> &'static T {
        crate::assert_in_model("a `lazy_static`");
        assert_open();
        let address = std::ptr::from_ref(self).addr();
        let cell = STATICS.with_borrow_mut(|statics| {
            let known = statics.cells.iter().position(|known| known.0 == address);
            let at = known.unwrap_or_else(|| {
                __private::set_epilogue(drop_statics);
                statics.cells.push((address, Rc::new(OnceLock::<Value<T>>::new())));
                statics.cells.len() - 1
            });
            Rc::clone(&statics.cells[at].1)
        });
        let cell = cell.downcast_ref::<OnceLock<Value<T>>>().expect("a static has one type");
        let value = cell.get_or_init(|| Value(Box::leak(Box::new((self.init)())).into()));
        assert_open();
        // SAFETY: the memory is never freed, and the value outlives every thread of the schedule.
        unsafe { value.0.as_ref() }
    }
}

impl<T> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lazy").finish_non_exhaustive()
    }
}
