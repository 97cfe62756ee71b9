//! Atomic operations and fences, which the hooks carry out in place of the instruction.

use super::hooks::{AtomicSpec, Effect, Hooks};
use super::origin::Origins;
use crate::llvm::{Instruction, Opcode, Ordering};

/// The hooks know LLVM's updates, by LLVM's numbers, up to the unsigned minimum.
const LAST_KNOWN_UPDATE: u32 = 10;

/// The functions, with their crates, whose `compiler_fence` ends what is meant as a `SeqCst` fence.
const IMPLIED_FENCES: [(&str, &str); 1] = [
    // On x86 it pins with a `SeqCst` exchange, which there is a full barrier and costs less.
    ("crossbeam_epoch", "pin"),
];

pub(super) fn hook<'m>(instruction: Instruction<'m>, origins: &mut Origins<'m>) {
    if instruction.callee_name() == Some("llvm.x86.sse2.pause") {
        Hooks::before(instruction).call("spin_hint", &[]);
    } else if is_compiler_fence(instruction) {
        let author = origins.author(instruction);
        if author.is_some_and(|author| IMPLIED_FENCES.contains(&(author.krate, author.function))) {
            Hooks::before(instruction).fence(Ordering::SeqCst);
        }
    } else if let Some(ordering) = instruction.ordering() {
        if instruction.opcode() == Opcode::Fence {
            Hooks::before(instruction).fence(ordering);
            instruction.replace(None);
        } else {
            hook_operation(instruction, ordering);
        }
    }
}

/// Unoptimized code may still call std's function for it.
fn is_compiler_fence(instruction: Instruction<'_>) -> bool {
    instruction.is_compiler_fence()
        || instruction.callee_name().is_some_and(|name| name.contains("6atomic14compiler_fence"))
}

fn hook_operation(instruction: Instruction<'_>, ordering: Ordering) {
    let opcode = instruction.opcode();
    let (pointer, value, effect) = match opcode {
        Opcode::Load => (instruction.operand(0), *instruction, Effect::Reads),
        Opcode::Store => (instruction.operand(1), instruction.operand(0), Effect::Writes),
        _ => (instruction.operand(0), instruction.operand(1), Effect::Updates),
    };
    let extra = match opcode {
        Opcode::AtomicUpdate => instruction.update_operation(),
        Opcode::CompareExchange => {
            instruction.failure_ordering() as u32 | u32::from(instruction.is_weak()) << 8
        }
        _ => 0,
    };
    let (ty, size) = (value.ty(), value.ty().size());
    let is_known = opcode != Opcode::AtomicUpdate || extra <= LAST_KNOWN_UPDATE;
    if size > 8 || !(ty.is_integer() || ty.is_pointer()) || !is_known {
        return Hooks::around_opaque(instruction, pointer, size, ordering, effect);
    }

    let hooks = Hooks::before(instruction);
    let (builder, word) = (&hooks.builder, hooks.word_type());
    let spec = hooks.spec(AtomicSpec { size, ordering, extra });
    let result = match opcode {
        Opcode::Load => builder.convert(hooks.call_for(word, "atomic_load", &[pointer, spec]), ty),
        Opcode::Store => {
            hooks.call("atomic_store", &[pointer, spec, hooks.to_word(value)]);
            return instruction.replace(None);
        }
        Opcode::AtomicUpdate => {
            let old = hooks.call_for(word, "atomic_update", &[pointer, spec, hooks.to_word(value)]);
            builder.convert(old, ty)
        }
        _ => {
            let (expected, new) = (hooks.to_word(value), hooks.to_word(instruction.operand(2)));
            let pair = builder.module.pair_type(word);
            let pair =
                hooks.call_for(pair, "atomic_compare_exchange", &[pointer, spec, expected, new]);
            let found = builder.convert(builder.field(pair, 0), ty);
            let succeeded = builder.convert(builder.field(pair, 1), builder.module.integer_type(1));
            builder.with_field(
                builder.with_field(instruction.ty().poison(), 0, found),
                1,
                succeeded,
            )
        }
    };
    instruction.replace(Some(result));
}
