//! Inline assembly that synchronizes. Its other accesses are not seen.

use super::escape::base_of;
use super::hooks::{Effect, Hooks};
use crate::llvm::{Instruction, Opcode, Ordering, Value};

/// Assembly with more statements than this moves vectors to compute, not to be atomic.
const LONGEST_ATOMIC_MOVE: usize = 4;

pub(super) fn hook(call: Instruction<'_>) {
    let Some((text, constraints)) = call.callee().and_then(Value::as_assembly) else { return };
    if call.opcode() != Opcode::Call {
        return;
    }
    let text = text.to_ascii_lowercase().replace("lock;", "lock ");
    let statements: Vec<_> =
        text.split(['\n', ';']).map(str::trim).filter(|line| !line.is_empty()).collect();
    // A loop around `cmpxchg16b` is one operation, whatever it loads first.
    let locked = statements.iter().find(|statement| is_locked(statement));
    let moved = statements.iter().find(|statement| {
        statements.len() <= LONGEST_ATOMIC_MOVE
            && has_word(statement, "vmovdqa")
            && address(statement).is_some()
    });
    if let Some(statement) = locked.or(moved) {
        hook_atomic(call, statement, constraints);
    }
    if has_word(&text, "mfence") {
        Hooks::after(call).fence(Ordering::SeqCst);
    }
    if has_word(&text, "pause") {
        Hooks::before(call).call("spin_hint", &[]);
    }
}

fn hook_atomic(call: Instruction<'_>, statement: &str, constraints: &str) {
    let Some(address) = address(statement) else { return };
    let pointer =
        argument_for(address, constraints).and_then(|at| call.arguments().get(at).copied());
    let pointer = pointer.filter(|value| value.ty().is_pointer() || value.ty().is_integer());
    // A locked change to a scratch word is the cheapest full barrier on x86.
    let is_on_stack = has_word(address, "rsp") || pointer.is_some_and(is_local);
    if is_on_stack
        && (has_word(statement, "not") || has_word(statement, "or") || has_word(address, "rsp"))
    {
        return Hooks::before(call).fence(Ordering::SeqCst);
    }
    let Some(pointer) = pointer else { return };
    let (ordering, effect) = if is_locked(statement) {
        (Ordering::SeqCst, Effect::Updates)
    } else if statement.ends_with([']', ')']) == statement.contains('[') {
        // The destination comes first in Intel's syntax, and last in AT&T's.
        (Ordering::SeqCst, Effect::Reads)
    } else {
        (Ordering::Release, Effect::Writes)
    };
    Hooks::around_opaque(call, pointer, size(statement), ordering, effect);
}

fn is_locked(statement: &str) -> bool {
    let exchanges = words(statement).any(|word| word.starts_with("xchg"));
    has_word(statement, "lock") || exchanges && address(statement).is_some()
}

fn is_local(value: Value<'_>) -> bool {
    base_of(value).as_instruction().is_some_and(|source| match source.opcode() {
        Opcode::PointerToInteger => is_local(source.operand(0)),
        opcode => opcode == Opcode::Alloca,
    })
}

/// What stands in the brackets of a memory operand.
fn address(statement: &str) -> Option<&str> {
    let (_, rest) = statement.split_once(['[', '('])?;
    Some(rest.split_once([']', ')'])?.0.trim())
}

fn size(statement: &str) -> u64 {
    let named = words(statement).find_map(|word| match word {
        "byte" => Some(1),
        "word" => Some(2),
        "dword" => Some(4),
        "xmmword" | "cmpxchg16b" | "vmovdqa" => Some(16),
        _ => None,
    });
    named.unwrap_or(8)
}

/// Which argument of the call is in `register`, which is written like `${0:q}` or `rdi`.
fn argument_for(register: &str, constraints: &str) -> Option<usize> {
    let operands: Vec<_> = constraints.split(',').filter(|it| !it.starts_with('~')).collect();
    let [name, ref modifier @ ..] = words(register).collect::<Vec<_>>()[..] else { return None };
    let operand = match name.parse::<usize>() {
        Ok(number) if !register.contains(['+', '-']) => number,
        Err(_) if modifier.is_empty() => operands.iter().position(|constraint| {
            has_word(constraint, name) || has_word(constraint, name.trim_start_matches('r'))
        })?,
        _ => return None,
    };
    // Outputs are no arguments. An operand that goes both in and out has an input tied to it.
    let is_output = |constraint: &str| constraint.starts_with('=') && !constraint.contains('*');
    let input = if is_output(operands.get(operand)?) {
        operands.iter().position(|constraint| constraint.parse() == Ok(operand))?
    } else {
        operand
    };
    Some(operands[..input].iter().filter(|constraint| !is_output(constraint)).count())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn has_word(text: &str, wanted: &str) -> bool {
    words(text).any(|word| word == wanted)
}
