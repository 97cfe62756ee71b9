//! Plain loads and stores, and the C library's functions on memory.

use std::iter;

use super::escape::Privacy;
use super::filter;
use super::hooks::{Access, Hooks};
use crate::llvm::{Arithmetic, Comparison, Instruction, Opcode, Value};

/// `is_hot` says that the filter is worth inlining here.
pub(super) fn hook<'m>(instruction: Instruction<'m>, privacy: &Privacy<'m>, is_hot: bool) {
    let scalar = |access: Access, pointer, value: Value<'m>| {
        if instruction.ordering().is_none() && privacy.may_race(pointer) {
            let (hooks, size) = (Hooks::before(instruction), value.ty().size());
            let part = size.min(filter::WORD);
            if is_hot && filter::SIZES.contains(&size) && instruction.alignment() >= part {
                for offset in (0..size).step_by(part as usize) {
                    let start = hooks.builder.offset(pointer, hooks.word(offset));
                    hooks.call(&format!("filtered_{}{part}", access.name()), &[start]);
                }
            } else {
                hooks.access(access, pointer, hooks.word(size));
            }
        }
    };
    match instruction.opcode() {
        // Such as a load from a table of virtual functions.
        Opcode::Load if instruction.has_metadata("invariant.load") => {}
        Opcode::Load if is_overwritten(instruction) => {}
        Opcode::Load => scalar(Access::Read, instruction.operand(0), *instruction),
        Opcode::Store => scalar(Access::Write, instruction.operand(1), instruction.operand(0)),
        Opcode::Call => hook_call(instruction, privacy),
        _ => {}
    }
}

/// Whether the same line goes on to write the bytes that it has loaded, as `x ^= 1` does, with
/// nothing between that could synchronize. The write then has every race that the read has.
fn is_overwritten(load: Instruction<'_>) -> bool {
    const FARTHEST: usize = 16;
    let Some(location) = load.location().filter(|location| location.line() != 0) else {
        return false;
    };
    let following = iter::successors(load.next(), |it| it.next()).take(FARTHEST);
    following.take_while(|it| !it.is_call() && it.ordering().is_none()).any(|store| {
        store.opcode() == Opcode::Store
            && store.operand(1) == load.operand(0)
            && store.operand(0).ty().size() == load.ty().size()
            && store.location().is_some_and(|other| other.is_on_line_of(location))
    })
}

fn hook_call<'m>(call: Instruction<'m>, privacy: &Privacy<'m>) {
    let Some(name) = call.callee_name() else { return };
    // An intrinsic is named like `llvm.memcpy.p0.p0.i64`.
    let name = name.strip_prefix("llvm.").and_then(|rest| rest.split('.').next()).unwrap_or(name);
    let range = |access, pointer: Value<'m>, length| {
        if privacy.may_race(pointer) {
            Hooks::before(call).access(access, pointer, length);
        }
    };
    match (name, &call.arguments()[..]) {
        ("memcpy" | "memmove", &[to, from, length, ..]) if length.ty().is_integer() => {
            range(Access::Read, from, length);
            range(Access::Write, to, length);
        }
        ("memset", &[to, _, length, ..]) if length.ty().is_integer() => {
            range(Access::Write, to, length);
        }
        ("memcmp" | "bcmp", &[left, right, length])
            if privacy.may_race(left) || privacy.may_race(right) =>
        {
            Hooks::before(call).call("compare", &[left, right, length]);
        }
        ("strlen", &[text]) if privacy.may_race(text) && call.ty().is_integer() => {
            let hooks = Hooks::after(call);
            let length =
                hooks.builder.compute(hooks.to_word(*call), Arithmetic::Add, hooks.word(1));
            hooks.access(Access::Read, text, length);
        }
        ("memchr" | "memrchr", &[start, _, length])
            if privacy.may_race(start) && call.ty().is_pointer() =>
        {
            hook_search(call, start, length, name == "memrchr");
        }
        _ => {}
    }
}

/// A search reads up to and including the byte that it finds.
fn hook_search<'m>(call: Instruction<'m>, start: Value<'m>, length: Value<'m>, backwards: bool) {
    let hooks = Hooks::after(call);
    let (builder, length) = (&hooks.builder, hooks.to_word(length));
    let found = builder.compare(*call, Comparison::Unequal, call.ty().zero());
    let index = builder.compute(hooks.to_word(*call), Arithmetic::Subtract, hooks.to_word(start));
    let (first, covered) = if backwards {
        (*call, builder.compute(length, Arithmetic::Subtract, index))
    } else {
        (start, builder.compute(index, Arithmetic::Add, hooks.word(1)))
    };
    let first = builder.select(found, first, start);
    hooks.access(Access::Read, first, builder.select(found, covered, length));
}
