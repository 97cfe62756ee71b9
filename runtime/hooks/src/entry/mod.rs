//! The symbols that the program calls: the hooks of instrumented code, and stand-ins for libc's
//! functions.
//!
//! Each is a stub in assembly that notes its return address, which names the access, and jumps to a
//! Rust function of the same name. In this crate's own tests there are no stubs, so nothing calls
//! those functions.

#![cfg_attr(test, allow(dead_code))]

/// Defines `symbol`, which jumps to `function`. `binding` is `"globl"` or `"weak"`.
macro_rules! stub {
    ($binding:literal, $symbol:expr, $function:path, $($note_caller:literal),*) => {
        #[cfg(not(test))]
        std::arch::global_asm!(
            ".pushsection .text.workmem_stubs, \"ax\", @progbits",
            concat!(".", $binding, " ", $symbol),
            concat!(".type ", $symbol, ", @function"),
            ".p2align 4",
            concat!($symbol, ":"),
            ".cfi_startproc",
            $($note_caller,)*
            "jmp {}",
            ".cfi_endproc",
            concat!(".size ", $symbol, ", . - ", $symbol),
            ".popsection",
            sym $function,
        );
    };
    ($binding:literal, $symbol:expr, $function:path) => {
        stub!(
            $binding, $symbol, $function,
            "mov r11, [rsp]", "mov qword ptr fs:[__workmem_stack_top@tpoff + 24], r11"
        );
    };
}

/// Defines hooks, each under its name with `__workmem_` before it.
macro_rules! hooks {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block)*) => {$(
        $(#[$doc])*
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? $body
        stub!("globl", concat!("__workmem_", stringify!($name)), $name);
    )*};
}

/// Defines stand-ins for functions of libc. The closure calls the real one, with the arguments as
/// they came. The symbols are weak, so that a program's own definition wins.
macro_rules! stand_ins {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),* $(,)?) -> $result:ty = |$real:pat_param| $body:expr;)*) => {$(
        $(#[$doc])*
        unsafe extern "C" fn $name($($argument: $type),*) -> $result {
            // SAFETY: the program made this very call.
            let $real = || unsafe { $crate::os::real::call!($name($($argument),*) -> $result) };
            $body
        }
        // The bit is `Leaf::THROUGH_LIBC`.
        stub!(
            "weak", stringify!($name), $name,
            "mov r11, [rsp]", "bts r11, 60", "mov qword ptr fs:[__workmem_stack_top@tpoff + 24], r11"
        );
    )*};
}

mod access;
mod atomic;
mod buffers;
mod heap;
mod io;
mod library;
mod locks;
mod poll;
mod process;
mod system_call;
mod thread;
mod time;
