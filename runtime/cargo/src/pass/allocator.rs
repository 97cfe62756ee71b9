//! Calls of Rust's global allocator, which need not be the C library's.

use super::hooks::Hooks;
use crate::llvm::{Instruction, Module, Opcode};

/// The hook that stands in for a function.
fn hook_for(symbol: &str) -> Option<&'static str> {
    // The symbols are mangled as items of a crate named `__rustc`.
    let (_, item) = symbol.strip_prefix("_RNvC")?.split_once("_7___rustc")?;
    match item.trim_start_matches(|c: char| c.is_ascii_digit()) {
        "___rust_alloc" | "___rust_alloc_zeroed" => Some("alloc"),
        "___rust_dealloc" => Some("dealloc"),
        "___rust_realloc" => Some("realloc"),
        _ => None,
    }
}

/// The crate with the `#[global_allocator]` defines these functions, and would inline them.
pub(super) fn keep_calls(module: &Module) {
    for function in module.functions().filter(|function| hook_for(function.name()).is_some()) {
        function.forbid_inlining();
    }
}

pub(super) fn hook(call: Instruction<'_>) {
    let Some(name) = call.callee_name().and_then(hook_for) else { return };
    if call.opcode() == Opcode::Call {
        let mut arguments = call.arguments();
        arguments.extend(call.callee());
        let result = Hooks::before(call).call_for(call.ty(), name, &arguments);
        call.replace(call.ty().is_pointer().then_some(result));
    }
}
