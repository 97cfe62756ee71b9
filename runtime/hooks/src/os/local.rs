//! The thread-local words that instrumented code and the hooks' entry points share.
//!
//! They are laid out in assembly, since stable Rust can neither export a thread-local symbol nor
//! promise to reach one in a single instruction. None has a destructor.

use std::arch::{asm, global_asm};

global_asm!(
    // The shadow stack of threads that are not checked. They all write here, and nobody reads it.
    ".lcomm __workmem_unchecked_stack, 0x1000000",
    ".pushsection .tdata.workmem, \"awT\", @progbits",
    ".p2align 5",
    ".globl __workmem_stack_top",
    ".type __workmem_stack_top, @tls_object",
    "__workmem_stack_top:",
    ".quad __workmem_unchecked_stack, -1, 0, 0",
    ".size __workmem_stack_top, 32",
    ".popsection",
);

/// One of the current thread's words, by its offset.
#[derive(Clone, Copy)]
pub(crate) struct Word<const OFFSET: usize>;

/// Where the next instrumented function will put its return address.
pub(crate) const STACK_TOP: Word<0> = Word;
/// What the thread's accesses since its last synchronization have in common.
pub(crate) const STAMP: Word<8> = Word;
/// The thread's state. It is zero inside a hook, and wherever else nothing is to be checked.
pub(crate) const THREAD: Word<16> = Word;
/// The return address of the hook that was entered last.
pub(crate) const CALLER: Word<24> = Word;

impl<const OFFSET: usize> Word<OFFSET> {
    #[inline(always)]
    pub(crate) fn get(self) -> usize {
        let value;
        // SAFETY: each offset is that of a word of the symbol above.
        unsafe {
            asm!(
                "mov {}, qword ptr fs:[__workmem_stack_top@tpoff + {}]",
                out(reg) value, const OFFSET,
                options(nostack, preserves_flags, readonly),
            );
        }
        value
    }

    #[inline(always)]
    pub(crate) fn set(self, value: usize) {
        // SAFETY: as in `get`.
        unsafe {
            asm!(
                "mov qword ptr fs:[__workmem_stack_top@tpoff + {}], {}",
                const OFFSET, in(reg) value,
                options(nostack, preserves_flags),
            );
        }
    }

    /// Where the current thread has this word.
    pub(crate) fn address(self) -> usize {
        let address;
        // SAFETY: the thread's control block starts with its own address.
        unsafe {
            asm!(
                "mov {0}, qword ptr fs:0",
                "lea {0}, [{0} + __workmem_stack_top@tpoff + {1}]",
                out(reg) address, const OFFSET,
                options(nostack, preserves_flags, readonly),
            );
        }
        address
    }
}

/// The current thread's `errno`.
#[derive(Clone, Copy)]
pub(crate) struct Errno(*mut libc::c_int);

impl Errno {
    pub(crate) fn of_this_thread() -> Self {
        // SAFETY: it has no precondition.
        Self(unsafe { libc::__errno_location() })
    }

    #[inline(always)]
    pub(crate) fn get(self) -> libc::c_int {
        // SAFETY: the type is not `Send`, so its thread is still running.
        unsafe { *self.0 }
    }

    #[inline(always)]
    pub(crate) fn set(self, code: libc::c_int) {
        // SAFETY: as in `get`.
        unsafe { *self.0 = code }
    }
}
