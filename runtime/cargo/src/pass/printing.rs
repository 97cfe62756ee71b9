//! std's functions that print. An exploration takes no steps inside them, so that a replay token
//! survives an added `println!`.

use super::hooks::Hooks;
use crate::llvm::{Function, Module, Opcode};

/// How their symbols end, when std's crate has been named.
const PATHS: [&str; 3] =
    ["_3std2io5stdio6__print", "_3std2io5stdio7__eprint", "_3std9panicking12default_hook"];

fn prints(function: Function<'_>) -> bool {
    PATHS.iter().any(|path| function.name().ends_with(path))
}

/// The runtime knows that printing is over when the function's frame is gone.
pub(super) fn keep_frames(module: &Module) {
    module.functions().filter(|&function| prints(function)).for_each(Function::forbid_inlining);
}

pub(super) fn hook(function: Function<'_>) {
    if prints(function) {
        let first = function.blocks().concat().into_iter().find(|it| it.opcode() != Opcode::Alloca);
        Hooks::before(first.expect("a block ends in a terminator")).call("printing", &[]);
    }
}
