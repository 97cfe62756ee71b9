//! Vector intrinsics that touch only the lanes which a mask enables.

use super::hooks::{Access, Hooks};
use crate::llvm::{Arithmetic, Comparison, Instruction, Opcode, Value};

/// Where the lanes of a vector are in memory.
#[derive(Clone, Copy)]
enum Lanes<'m> {
    /// Side by side.
    From(Value<'m>),
    /// The enabled ones side by side.
    Packed(Value<'m>),
    /// At a vector of pointers.
    At(Value<'m>),
    Indexed {
        base: Value<'m>,
        indices: Value<'m>,
        scale: Value<'m>,
    },
}

pub(super) fn hook(call: Instruction<'_>) {
    use Access::{Read, Write};
    let Some(name) = call.callee_name().and_then(|name| name.strip_prefix("llvm.")) else { return };
    if call.opcode() != Opcode::Call {
        return;
    }
    let generic =
        |operation| name.strip_prefix("masked.").is_some_and(|n| n.starts_with(operation));
    let x86 = |operation| name.starts_with("x86.") && name.contains(operation);
    // Older versions of LLVM pass an alignment too, which `..` skips.
    let (access, lanes, data, mask) = match call.arguments()[..] {
        [from, .., mask, _] if generic("load") => (Read, Lanes::From(from), *call, mask),
        [data, to, .., mask] if generic("store") => (Write, Lanes::From(to), data, mask),
        [from, .., mask, _] if generic("gather") => (Read, Lanes::At(from), *call, mask),
        [data, to, .., mask] if generic("scatter") => (Write, Lanes::At(to), data, mask),
        [from, mask, _] if generic("expandload") => (Read, Lanes::Packed(from), *call, mask),
        [data, to, mask] if generic("compressstore") => (Write, Lanes::Packed(to), data, mask),
        [from, mask] if x86(".maskload.") => (Read, Lanes::From(from), *call, mask),
        [to, mask, data] if x86(".maskstore.") => (Write, Lanes::From(to), data, mask),
        [data, mask, to] if x86(".maskmov.dqu") => (Write, Lanes::From(to), data, mask),
        [_, base, indices, mask, scale] if x86(".gather") => {
            (Read, Lanes::Indexed { base, indices, scale }, *call, mask)
        }
        [base, mask, indices, data, scale] if x86(".scatter") => {
            (Write, Lanes::Indexed { base, indices, scale }, data, mask)
        }
        [from] if x86(".ldu.dq") => {
            let hooks = Hooks::before(call);
            return hooks.access(Read, from, hooks.word(call.ty().size()));
        }
        _ => return,
    };
    hook_lanes(&Hooks::before(call), access, lanes, data, mask);
}

fn hook_lanes<'m>(
    hooks: &Hooks<'m>,
    access: Access,
    lanes: Lanes<'m>,
    data: Value<'m>,
    mask: Value<'m>,
) {
    let builder = &hooks.builder;
    let Some((mut count, element)) = data.ty().as_vector() else { return };
    if let Lanes::Indexed { indices, .. } = lanes {
        count = count.min(indices.ty().as_vector().map_or(0, |(count, _)| count));
    }
    let mut packed = hooks.word(0);
    for lane in 0..count {
        let pointer = match lanes {
            Lanes::From(start) => {
                builder.offset(start, hooks.word(u64::from(lane) * element.size()))
            }
            Lanes::Packed(start) => builder.offset(start, packed),
            Lanes::At(pointers) => builder.lane(pointers, lane),
            Lanes::Indexed { base, indices, scale } => {
                let index = builder.sign_extend(builder.lane(indices, lane), hooks.word_type());
                builder.offset(
                    base,
                    builder.compute(index, Arithmetic::Multiply, hooks.to_word(scale)),
                )
            }
        };
        let enabled = is_enabled(hooks, mask, lane);
        let length = builder.select(enabled, hooks.word(element.size()), hooks.word(0));
        hooks.access(access, pointer, length);
        if let Lanes::Packed(_) = lanes {
            packed = builder.compute(packed, Arithmetic::Add, length);
        }
    }
}

/// A mask has a bit for each lane, or a number whose sign is the bit.
fn is_enabled<'m>(hooks: &Hooks<'m>, mask: Value<'m>, lane: u32) -> Value<'m> {
    let builder = &hooks.builder;
    if mask.ty().is_integer() {
        let up_to_lane = builder.convert(mask, builder.module.integer_type(lane + 1));
        return builder.compare(up_to_lane, Comparison::SignedLess, up_to_lane.ty().zero());
    }
    let mut number = builder.lane(mask, lane);
    if !number.ty().is_integer() {
        let bits = builder.module.integer_type(8 * number.ty().size() as u32);
        number = builder.reinterpret(number, bits);
    }
    builder.compare(number, Comparison::SignedLess, number.ty().zero())
}
