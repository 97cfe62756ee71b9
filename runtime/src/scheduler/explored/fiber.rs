//! The fast back end: coroutines, each with a stack, a current logical thread and a panic count of
//! its own. All run on the driver's OS thread.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::{io, mem};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

use super::panic_count::{Hidden, PanicCount};
use crate::context::Paused;
use crate::run::Member;

thread_local! {
    /// That of the fiber that is running.
    static YIELDER: Cell<Option<NonNull<Yielder<(), ()>>>> = const { Cell::new(None) };
}

/// A stack, and the size that it was asked to have.
pub(super) struct Stack(usize, DefaultStack);

/// Stacks that wait for another fiber. Mapping a new one costs more than a schedule does.
#[derive(Default)]
pub(super) struct Stacks(Vec<Stack>);

impl Stacks {
    pub(super) fn take(&mut self, size: usize) -> io::Result<Stack> {
        match self.0.iter().rposition(|stack| stack.0 == size) {
            Some(at) => Ok(self.0.swap_remove(at)),
            None => Ok(Stack(size, DefaultStack::new(size.min(isize::MAX as usize))?)),
        }
    }
}

pub(super) struct Fiber {
    /// Taken only by `Drop`, or once it is done.
    coroutine: Option<Coroutine<(), (), ()>>,
    stack_size: usize,
    context: Paused,
    panics: Hidden,
}

impl Fiber {
    /// A fiber that will run `main`, which must not unwind.
    pub(super) fn new(Stack(stack_size, stack): Stack, main: Box<dyn FnOnce()>) -> Self {
        let coroutine = Coroutine::with_stack(stack, |yielder: &Yielder<(), ()>, ()| {
            YIELDER.set(Some(yielder.into()));
            main();
        });
        let (context, panics) = (Paused::none(), Hidden::default());
        Self { coroutine: Some(coroutine), stack_size, context, panics }
    }

    /// Runs the fiber until it calls [`suspend`], or ends. Returns whether it has ended.
    #[inline]
    pub(super) fn resume(&mut self, panic_count: &mut PanicCount) -> bool {
        let Some(coroutine) = &mut self.coroutine else { return true };
        panic_count.restore(mem::take(&mut self.panics));
        // SAFETY: the first swap is undone as soon as the stack switches back. Whatever it makes
        // current was entered by a frame on the fiber's stack, which has not run since.
        unsafe {
            self.context.swap();
            coroutine.resume(());
            self.context.swap();
        }
        YIELDER.set(None);
        self.panics = panic_count.hide();
        coroutine.done()
    }

    /// The logical thread that was current when the fiber was suspended.
    pub(super) fn member(&self) -> Option<Arc<Member>> {
        // SAFETY: the frame that entered it is suspended on the fiber's stack.
        unsafe { self.context.get() }.map(|context| Arc::clone(&context.member))
    }

    /// Keeps the stack of a fiber that has ended.
    pub(super) fn recycle(mut self, stacks: &mut Stacks) {
        if let Some(coroutine) = self.coroutine.take_if(|coroutine| coroutine.done()) {
            stacks.0.push(Stack(self.stack_size, coroutine.into_stack()));
        }
    }
}

/// A fiber that has not ended is leaked whole, so that whatever points into its stack stays valid.
impl Drop for Fiber {
    fn drop(&mut self) {
        mem::forget(self.coroutine.take_if(|coroutine| !coroutine.done()));
    }
}

/// Makes the running fiber's [`Fiber::resume`] return. Gives `None` if no fiber is running.
#[inline]
pub(super) fn suspend() -> Option<()> {
    let yielder = YIELDER.get()?;
    // SAFETY: the yielder lives on the running fiber's stack, and is unset whenever none runs.
    unsafe { yielder.as_ref() }.suspend(());
    YIELDER.set(Some(yielder));
    Some(())
}
