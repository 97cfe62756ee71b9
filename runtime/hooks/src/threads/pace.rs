//! What an explored thread has done since its last step.

use crate::stacks::{Activation, ShadowStack};

#[derive(Default)]
pub(crate) struct Pace {
    /// Whether it has written anything but its own stack.
    pub(crate) has_written: bool,
    pub(crate) accesses: u32,
    /// Since its last step that was not a yield.
    pub(crate) hints: u32,
    /// The call in which it prints, and how many more hooks that may enter.
    printing: Option<(Activation, u32)>,
}

impl Pace {
    pub(crate) fn note_step(&mut self, is_yield: bool) {
        self.accesses = 0;
        self.hints = if is_yield { self.hints } else { 0 };
    }

    pub(super) fn begin_printing(&mut self, calls: &ShadowStack, most_hooks: u32) {
        if !self.is_printing(calls) {
            self.printing = Some((calls.innermost(), most_hooks));
        }
    }

    #[inline]
    pub(super) fn is_printing(&mut self, calls: &ShadowStack) -> bool {
        self.printing.take_if(|(call, left)| {
            *left -= 1;
            *left == 0 || !calls.is_in(*call)
        });
        self.printing.is_some()
    }
}
