//! The shadow call stack: an array of return addresses for each thread, from which the runtime
//! takes an access's stack without unwinding.

use crate::llvm::{Builder, Function, Instruction, Opcode};

const TOP: &str = "__workmem_stack_top";

pub(super) fn maintain(function: Function<'_>) {
    let instructions = function.blocks().concat();
    if !instructions.iter().copied().any(is_real_call) {
        return;
    }
    function.set_option("disable-tail-calls", "true");

    let first = instructions.iter().find(|instruction| instruction.opcode() != Opcode::Alloca);
    let entry = Builder::before(*first.expect("a block ends in a terminator"), None);
    let (module, pointer) = (entry.module, entry.module.pointer_type());
    let top = *module.thread_local(TOP, pointer);
    let slot = entry.volatile_load(pointer, top);
    let step = module.integer_type(64).constant(pointer.size());
    // The slot is taken before it is filled, since a signal handler may push at any moment.
    entry.volatile_store(entry.offset(slot, step), top);
    let caller = entry.call("llvm.returnaddress", pointer, &[module.integer_type(32).zero()]);
    entry.volatile_store(caller, slot);

    for instruction in instructions {
        match instruction.opcode() {
            Opcode::Return | Opcode::Resume => {
                let tail_call = instruction.previous().filter(|call| call.must_be_tail_call());
                let exit = tail_call.unwrap_or(instruction);
                Builder::before(exit, exit.location()).volatile_store(slot, top);
            }
            Opcode::LandingPad => {
                let landed = Builder::after(instruction, instruction.location());
                landed.volatile_store(landed.offset(slot, step), top);
            }
            _ => {}
        }
    }
}

fn is_real_call(instruction: Instruction<'_>) -> bool {
    instruction
        .callee()
        .is_some_and(|callee| callee.as_assembly().is_none() && !callee.name().starts_with("llvm."))
}
