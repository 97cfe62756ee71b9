//! The few functions of std that the runtime must know it is in.

use super::hooks::Hooks;
use crate::llvm::{Function, Instruction, Module, Opcode};

#[derive(Clone, Copy)]
enum Kind {
    /// An exploration takes no steps in it, so that a token survives an added `println!`. The
    /// runtime knows that it is over when its frame is gone.
    Prints,
    /// The same, where it runs none of the program's code, and may take long over a backtrace.
    PrintsPanic,
    /// It takes a global lock at the start or end of every thread, which would order each thread
    /// that has ended before all that start later. The runtime looks away while it runs.
    RegistersThread,
    /// It clones libtest's `Arc` for captured output, which each thread drops as it ends. The
    /// parent's next `Acquire` fence would then order it after those threads.
    RunsSpawnHooks,
}

/// By how their symbols end.
const FUNCTIONS: [(&str, Kind); 6] = [
    ("_3std2io5stdio6__print", Kind::Prints),
    ("_3std2io5stdio7__eprint", Kind::Prints),
    ("_3std9panicking12default_hook", Kind::PrintsPanic),
    ("14stack_overflow11thread_info16set_current_info", Kind::RegistersThread),
    ("14stack_overflow3imp12drop_handler", Kind::RegistersThread),
    ("_3std6thread9spawnhook15run_spawn_hooks", Kind::RunsSpawnHooks),
];

fn kind_of(function: Function<'_>) -> Option<Kind> {
    FUNCTIONS.iter().find(|(ending, _)| function.name().ends_with(ending)).map(|&(_, kind)| kind)
}

pub(super) fn keep_frames(module: &Module) {
    module.functions().filter(|&it| kind_of(it).is_some()).for_each(Function::forbid_inlining);
}

pub(super) fn hook(function: Function<'_>) {
    let Some(kind) = kind_of(function) else { return };
    let instructions = function.blocks().concat();
    let first = instructions.iter().find(|it| it.opcode() != Opcode::Alloca);
    let entry = Hooks::before(*first.expect("a block ends in a terminator"));
    let [suspend, resume] = match kind {
        Kind::Prints => return entry.call("printing", &[]),
        Kind::PrintsPanic => return entry.call("printing_panic", &[]),
        Kind::RegistersThread => ["suspend", "resume"],
        Kind::RunsSpawnHooks => ["suspend_atomics", "resume_atomics"],
    };
    let state = entry.call_for(entry.word_type(), suspend, &[]);
    let is_exit = |it: &Instruction<'_>| matches!(it.opcode(), Opcode::Return | Opcode::Resume);
    for exit in instructions.into_iter().filter(is_exit) {
        Hooks::before(exit).call(resume, &[state]);
    }
}
