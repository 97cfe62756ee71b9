//! Loads that rustc adds when it reads an enum's discriminant.
//!
//! If the enum is a pair of scalars, such as an `Option<AtomicUsize>`, rustc loads both and uses
//! only the tag. The program does not read the other, which another thread may be writing.

use std::iter;

use super::escape::base_of;
use crate::llvm::{Function, Instruction, Opcode, Value};

/// Call before any optimization, which would blur the pattern.
pub(super) fn remove_payload_loads(function: Function<'_>) {
    for first in function.blocks().concat().into_iter().filter(|it| is_plain_load(*it)) {
        let Some(second) = other_half(first) else { continue };
        match [first, second].map(|load| is_used(*load)) {
            [true, false] => second.replace(Some(second.ty().zero())),
            [false, true] => first.replace(Some(first.ty().zero())),
            _ => {}
        }
    }
}

fn is_plain_load(instruction: Instruction<'_>) -> bool {
    instruction.opcode() == Opcode::Load
        && instruction.ordering().is_none()
        && !instruction.is_volatile()
}

fn other_half(first: Instruction<'_>) -> Option<Instruction<'_>> {
    let is_between =
        |it: &Instruction<'_>| matches!(it.opcode(), Opcode::Truncate | Opcode::ElementPointer);
    let second = iter::successors(first.next(), |it| it.next()).find(|it| !is_between(it))?;
    (is_plain_load(second)
        && second.location()?.is_at(first.location()?)
        && base_of(second.operand(0)) == base_of(first.operand(0)))
    .then_some(second)
}

/// A `bool` is truncated as soon as it is loaded.
fn is_used(value: Value<'_>) -> bool {
    value.users().any(|user| {
        user.as_instruction().is_none_or(|it| it.opcode() != Opcode::Truncate) || is_used(user)
    })
}
