//! Calls of the runtime's hooks.

use std::iter;

use crate::llvm::{Builder, Instruction, Location, Ordering, Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

impl Access {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
        }
    }
}

/// What a hook is told about an atomic operation.
#[derive(Clone, Copy)]
pub(super) struct AtomicSpec {
    pub(super) size: u64,
    pub(super) ordering: Ordering,
    /// Its meaning depends on the hook.
    pub(super) extra: u32,
}

/// What an atomic operation that the hooks cannot carry out does to memory.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    Reads = 1,
    Writes = 2,
    Updates = 3,
}

/// Adds calls beside one instruction, under its source location.
pub(super) struct Hooks<'m> {
    pub(super) builder: Builder<'m>,
}

impl<'m> Hooks<'m> {
    pub(super) fn before(instruction: Instruction<'m>) -> Self {
        Self { builder: Builder::before(instruction, best_location(instruction)) }
    }

    /// Before `instruction`, under the location of `other`.
    pub(super) fn before_as(instruction: Instruction<'m>, other: Instruction<'m>) -> Self {
        Self { builder: Builder::before(instruction, best_location(other)) }
    }

    pub(super) fn after(instruction: Instruction<'m>) -> Self {
        Self { builder: Builder::after(instruction, best_location(instruction)) }
    }

    /// Announces an atomic operation that stays as it is.
    pub(super) fn around_opaque(
        instruction: Instruction<'m>,
        pointer: Value<'m>,
        size: u64,
        ordering: Ordering,
        effect: Effect,
    ) {
        let before = Self::before(instruction);
        let pointer = before.builder.convert(pointer, before.builder.module.pointer_type());
        let spec = before.spec(AtomicSpec { size, ordering, extra: effect as u32 });
        before.call("opaque_before", &[pointer, spec]);
        Self::after(instruction).call("opaque_after", &[pointer, spec]);
    }

    pub(super) fn call(&self, name: &str, arguments: &[Value<'m>]) {
        self.call_for(self.builder.module.void_type(), name, arguments);
    }

    pub(super) fn call_for(&self, ty: Type<'m>, name: &str, arguments: &[Value<'m>]) -> Value<'m> {
        self.builder.call(&format!("__workmem_{name}"), ty, arguments)
    }

    /// Has a hook called unless the inline filter passes. Gives whether the access is on record.
    pub(super) fn filter(&self, hook: &str, pointer: Value<'m>) -> Value<'m> {
        self.call_for(self.builder.module.integer_type(1), &format!("filtered_{hook}"), &[pointer])
    }

    pub(super) fn access(&self, access: Access, pointer: Value<'m>, length: Value<'m>) {
        let name = access.name();
        match length.as_small_constant() {
            Some(0) => {}
            Some(size @ (1 | 2 | 4 | 8 | 16)) => self.call(&format!("{name}{size}"), &[pointer]),
            _ => self.call(&format!("{name}_range"), &[pointer, self.to_word(length)]),
        }
    }

    pub(super) fn fence(&self, ordering: Ordering) {
        self.call("fence", &[self.builder.module.integer_type(32).constant(ordering as u64)]);
    }

    pub(super) fn spec(&self, AtomicSpec { size, ordering, extra }: AtomicSpec) -> Value<'m> {
        let packed = size | (ordering as u64) << 8 | u64::from(extra) << 16;
        self.builder.module.integer_type(32).constant(packed)
    }

    pub(super) fn word_type(&self) -> Type<'m> {
        self.builder.module.integer_type(64)
    }

    pub(super) fn word(&self, value: u64) -> Value<'m> {
        self.word_type().constant(value)
    }

    pub(super) fn to_word(&self, value: Value<'m>) -> Value<'m> {
        self.builder.convert(value, self.word_type())
    }
}

/// The optimizer takes the line from an access that it moves or merges. The line of what uses the
/// value, or else of a neighbour, is then the closest to the truth.
fn best_location(instruction: Instruction<'_>) -> Option<Location<'_>> {
    const NEIGHBOURS: usize = 16;
    let users = instruction.users().filter_map(Value::as_instruction);
    let earlier = iter::successors(instruction.previous(), |at| at.previous()).take(NEIGHBOURS);
    let later = iter::successors(instruction.next(), |at| at.next()).take(NEIGHBOURS);
    let candidates = iter::once(instruction).chain(users).chain(earlier).chain(later);
    let mut locations = candidates.filter_map(Instruction::location);
    locations.find(|location| location.line() != 0).or(instruction.location())
}
