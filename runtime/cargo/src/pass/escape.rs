//! Which pointers can only lead to a local that no other thread can reach.
//!
//! A *root* is an `alloca` or a parameter. A root *escapes* if a pointer derived from it is stored,
//! returned, made an integer, or passed to anything but a parameter in this module that does not
//! escape. A root is *private* if it does not escape and is an `alloca`, or a parameter to which
//! every call there can be passes a private root. Both are fixed points, found with a work list.

use std::collections::{HashMap, HashSet};

use crate::llvm::{Function, Instruction, Opcode, Value};

/// These neither keep a pointer nor hand it to another thread.
const BORROWING_INTRINSICS: [&str; 4] =
    ["llvm.lifetime.", "llvm.memcpy", "llvm.memmove", "llvm.memset"];

pub(super) struct Privacy<'m> {
    private: HashSet<Value<'m>>,
}

/// For each root, those that share its fate if it turns out not to be private.
type Dependents<'m> = HashMap<Value<'m>, Vec<Value<'m>>>;

impl<'m> Privacy<'m> {
    pub(super) fn of(functions: &[Function<'m>]) -> Self {
        let mut private = HashSet::new();
        for function in functions {
            private.extend(function.parameters().filter(|it| it.ty().is_pointer()));
            let instructions = function.blocks().into_iter().flatten();
            private.extend(instructions.filter(|it| it.opcode() == Opcode::Alloca).map(|it| *it));
        }

        let mut lenders = Dependents::new();
        let escaping =
            private.iter().copied().filter(|&root| escapes(root, &mut lenders)).collect();
        remove(&mut private, escaping, &lenders);

        let mut borrowers = Dependents::new();
        let mut shared = Vec::new();
        for &function in functions {
            let Some(calls) = all_calls(function) else {
                shared.extend(function.parameters());
                continue;
            };
            for call in calls {
                for (argument, parameter) in call.arguments().into_iter().zip(function.parameters())
                {
                    let root = base_of(argument);
                    if private.contains(&root) {
                        borrowers.entry(root).or_default().push(parameter);
                    } else if !is_read_only(root) {
                        shared.push(parameter);
                    }
                }
            }
        }
        remove(&mut private, shared, &borrowers);
        Self { private }
    }

    pub(super) fn may_race(&self, pointer: Value<'m>) -> bool {
        let base = base_of(pointer);
        // Coverage counters are racy by design.
        let is_counter = || base.as_variable().is_some_and(|it| it.name().starts_with("__prof"));
        pointer.ty().is_pointer()
            && !self.private.contains(&base)
            && !is_read_only(base)
            && !is_counter()
    }
}

/// The pointer without its offsets.
pub(super) fn base_of(mut pointer: Value<'_>) -> Value<'_> {
    // Bounded, since in unreachable code an instruction may use itself.
    for _ in 0..64 {
        let Some(base) = pointer.offset_from() else { break };
        pointer = base;
    }
    pointer
}

fn is_read_only(base: Value<'_>) -> bool {
    base.as_variable().is_some_and(|variable| variable.is_constant())
}

fn remove<'m>(
    roots: &mut HashSet<Value<'m>>,
    mut work: Vec<Value<'m>>,
    dependents: &Dependents<'m>,
) {
    while let Some(root) = work.pop() {
        if roots.remove(&root) {
            work.extend(dependents.get(&root).into_iter().flatten());
        }
    }
}

/// Whether `root` escapes in its own function. Notes the parameters that it is lent to.
fn escapes<'m>(root: Value<'m>, lenders: &mut Dependents<'m>) -> bool {
    let (mut work, mut seen) = (vec![root], HashSet::new());
    while let Some(pointer) = work.pop() {
        for user in pointer.users() {
            let Some(user) = user.as_instruction() else { return true };
            let is_harmless = match user.opcode() {
                Opcode::Load => user.ordering().is_none(),
                Opcode::Store => user.ordering().is_none() && user.operand(0) != pointer,
                Opcode::Compare => true,
                Opcode::ElementPointer | Opcode::Phi | Opcode::Select => {
                    work.extend(seen.insert(*user).then_some(*user));
                    true
                }
                Opcode::Call | Opcode::Invoke => only_borrows(user, pointer, |parameter| {
                    lenders.entry(parameter).or_default().push(root)
                }),
                _ => false,
            };
            if !is_harmless {
                return true;
            }
        }
    }
    false
}

fn only_borrows<'m>(
    call: Instruction<'m>,
    pointer: Value<'m>,
    mut lend: impl FnMut(Value<'m>),
) -> bool {
    let name = call.callee_name().unwrap_or_default();
    if BORROWING_INTRINSICS.iter().any(|prefix| name.starts_with(prefix)) {
        return true;
    }
    let callee = call.callee().and_then(Value::as_function);
    let callee =
        callee.filter(|it| it.is_defined() && !it.is_replaceable() && !it.has_attribute("naked"));
    let mut places = call.arguments().into_iter().enumerate().filter(|&(_, it)| it == pointer);
    places.all(|(index, _)| {
        // A pointer to the place for a result is dead once the function has returned.
        call.argument_has_attribute(index, "sret")
            || callee.and_then(|callee| callee.parameters().nth(index)).map(&mut lend).is_some()
    })
}

/// The calls of a function, if there can be no others.
fn all_calls(function: Function<'_>) -> Option<Vec<Instruction<'_>>> {
    let itself = function.value();
    let calls = itself.users().map(|user| {
        let call = user.as_instruction().filter(|call| call.callee() == Some(itself))?;
        (!call.arguments().contains(&itself)).then_some(call)
    });
    function.is_local().then(|| calls.collect())?
}
