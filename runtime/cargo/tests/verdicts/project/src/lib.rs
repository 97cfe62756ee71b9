//! Helpers for programs whose verdict does not depend on the schedule.

pub mod oracle;

use std::arch::asm;
use std::cell::UnsafeCell;
use std::thread;

/// Makes the tests `racy` and `clean` of one body, in which the named flag tells them apart.
#[macro_export]
macro_rules! pairs {
    ($($name:ident |$racy:ident| $body:block)*) => {$(
        mod $name {
            use super::*;

            fn run($racy: bool) $body

            #[test]
            fn racy() {
                run(std::hint::black_box(true));
            }

            #[test]
            fn clean() {
                run(std::hint::black_box(false));
            }
        }
    )*};
}

/// Plain memory that threads may share.
#[derive(Default)]
pub struct Plain<T = u64>(UnsafeCell<T>);

unsafe impl<T> Sync for Plain<T> {}

impl<T> Plain<T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub fn pointer(&self) -> *mut T {
        self.0.get()
    }

    pub fn get(&self) -> T
    where
        T: Copy,
    {
        unsafe { self.0.get().read_volatile() }
    }

    pub fn set(&self, value: T) {
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// A word that is read and written in assembly. It forces an interleaving, and orders nothing.
#[derive(Default)]
pub struct Unseen(Plain<usize>);

impl Unseen {
    pub fn get(&self) -> usize {
        let value;
        unsafe { asm!("mov {}, [{}]", out(reg) value, in(reg) self.0.pointer()) };
        value
    }

    pub fn set(&self, value: usize) {
        unsafe { asm!("mov [{}], {}", in(reg) self.0.pointer(), in(reg) value) };
    }

    pub fn wait_for(&self, value: usize) {
        while self.get() != value {
            thread::yield_now();
        }
    }
}

/// Runs each on a thread of its own, one after another, with nothing to order them.
pub fn in_turn<const N: usize>(steps: [&(dyn Fn() + Sync); N]) {
    let turn = &Unseen::default();
    thread::scope(|scope| {
        for (number, step) in (1..).zip(steps) {
            scope.spawn(move || {
                turn.wait_for(number);
                step();
                turn.set(number + 1);
                turn.wait_for(N + 1);
            });
        }
        turn.set(1);
    });
}
