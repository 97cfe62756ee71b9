//! Values, types, global variables and functions.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::api::Ref;
use super::module::Module;
use super::{borrowed_text, c_string, list, non_null};

/// Where LLVM keeps the attributes of a function itself. Those of parameter `n` are at `n + 1`.
const FUNCTION_INDEX: u32 = u32::MAX;

// LLVM's numbers for linkages.
const EXTERNAL: i32 = 0;
const AVAILABLE_EXTERNALLY: i32 = 1;
const INTERNAL: i32 = 8;
const PRIVATE: i32 = 9;

#[derive(Clone, Copy)]
pub struct Type<'m> {
    module: &'m Module,
    pub(super) raw: Ref,
}

impl<'m> Type<'m> {
    pub(super) fn new(module: &'m Module, raw: Ref) -> Self {
        Self { module, raw }
    }

    pub fn is_integer(self) -> bool {
        call!(LLVMGetTypeKind(self.raw)) == 8
    }

    pub fn is_pointer(self) -> bool {
        call!(LLVMGetTypeKind(self.raw)) == 12
    }

    /// The length and element type of a vector.
    pub fn as_vector(self) -> Option<(u32, Self)> {
        (call!(LLVMGetTypeKind(self.raw)) == 13).then(|| {
            let element = Self::new(self.module, call!(LLVMGetElementType(self.raw)));
            (call!(LLVMGetVectorSize(self.raw)), element)
        })
    }

    /// How many bytes a store of this type writes.
    pub fn size(self) -> u64 {
        let layout = call!(LLVMGetModuleDataLayout(self.module.raw));
        call!(LLVMStoreSizeOfType(layout, self.raw))
    }

    pub fn constant(self, value: u64) -> Value<'m> {
        assert!(self.is_integer());
        Value::new(self.module, call!(LLVMConstInt(self.raw, value, 0)))
    }

    pub fn zero(self) -> Value<'m> {
        Value::new(self.module, call!(LLVMConstNull(self.raw)))
    }

    pub fn poison(self) -> Value<'m> {
        Value::new(self.module, call!(LLVMGetPoison(self.raw)))
    }
}

#[derive(Clone, Copy)]
pub struct Value<'m> {
    pub(super) module: &'m Module,
    pub(super) raw: Ref,
}

impl<'m> Value<'m> {
    pub(super) fn new(module: &'m Module, raw: Ref) -> Self {
        assert!(!raw.is_null());
        Self { module, raw }
    }

    pub fn ty(self) -> Type<'m> {
        Type::new(self.module, call!(LLVMTypeOf(self.raw)))
    }

    pub fn name(self) -> &'m str {
        let mut length = 0;
        let start = call!(LLVMGetValueName2(self.raw, &mut length));
        // SAFETY: Nothing renames a value while the module is borrowed.
        unsafe { borrowed_text(start, length) }
    }

    /// What uses this value, once for each use.
    pub fn users(self) -> impl Iterator<Item = Value<'m>> {
        list(call!(LLVMGetFirstUse(self.raw)), |item| call!(LLVMGetNextUse(item)))
            .map(move |item| Self::new(self.module, call!(LLVMGetUser(item))))
    }

    pub fn as_function(self) -> Option<Function<'m>> {
        non_null(call!(LLVMIsAFunction(self.raw))).map(|raw| Function::new(self.module, raw))
    }

    pub fn as_variable(self) -> Option<Global<'m>> {
        non_null(call!(LLVMIsAGlobalVariable(self.raw))).map(|raw| Global::new(self.module, raw))
    }

    pub fn as_small_constant(self) -> Option<u64> {
        let is_small = !call!(LLVMIsAConstantInt(self.raw)).is_null()
            && self.ty().is_integer()
            && self.ty().size() <= 8;
        is_small.then(|| call!(LLVMConstIntGetZExtValue(self.raw)))
    }

    /// The text and the constraints of inline assembly.
    pub fn as_assembly(self) -> Option<(&'m str, &'m str)> {
        non_null(call!(LLVMIsAInlineAsm(self.raw)))?;
        let mut lengths = (0, 0);
        let text = call!(LLVMGetInlineAsmAsmString(self.raw, &mut lengths.0));
        let constraints = call!(LLVMGetInlineAsmConstraintString(self.raw, &mut lengths.1));
        // SAFETY: Both are constants of the context.
        Some(unsafe { (borrowed_text(text, lengths.0), borrowed_text(constraints, lengths.1)) })
    }

    /// # Panics
    /// Unless this is an instruction or a constant expression with such an operand.
    pub(super) fn operand(self, index: usize) -> Self {
        assert!(index < call!(LLVMGetNumOperands(self.raw)) as usize);
        Self::new(self.module, call!(LLVMGetOperand(self.raw, index as u32)))
    }
}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.raw == other.raw
    }
}

impl Eq for Value<'_> {}

impl Hash for Value<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.raw.hash(state);
    }
}

/// A global variable or a function.
#[derive(Clone, Copy)]
pub struct Global<'m>(Value<'m>);

impl<'m> Global<'m> {
    pub(super) fn new(module: &'m Module, raw: Ref) -> Self {
        Self(Value::new(module, raw))
    }

    /// Whether this module will hold its code or data.
    pub fn is_defined(self) -> bool {
        call!(LLVMIsDeclaration(self.raw)) == 0 && self.linkage() != AVAILABLE_EXTERNALLY
    }

    /// Whether no other module can name it.
    pub fn is_local(self) -> bool {
        matches!(self.linkage(), INTERNAL | PRIVATE)
    }

    /// Whether the linker may choose another module's definition over this one.
    pub fn is_replaceable(self) -> bool {
        !self.is_local() && self.linkage() != EXTERNAL
    }

    /// Lets other modules of the same executable name it.
    pub fn share_within_program(self) {
        const HIDDEN: i32 = 1;
        call!(LLVMSetLinkage(self.raw, EXTERNAL));
        call!(LLVMSetVisibility(self.raw, HIDDEN));
    }

    pub fn is_constant(self) -> bool {
        self.as_variable().is_some() && call!(LLVMIsGlobalConstant(self.raw)) != 0
    }

    /// Puts it in a section of its own, which the linker drops if nothing refers to it. The C
    /// interface has no switch for that, but a COMDAT that is never merged has the same effect.
    pub fn give_own_section(self) {
        const NO_DEDUPLICATE: i32 = 3;
        let is_placed =
            !call!(LLVMGetSection(self.raw)).is_null() || !call!(LLVMGetComdat(self.raw)).is_null();
        if self.is_defined() && !self.is_replaceable() && !is_placed && !self.name().is_empty() {
            let name = c_string(self.name());
            let comdat = call!(LLVMGetOrInsertComdat(self.module.raw, name.as_ptr()));
            call!(LLVMSetComdatSelectionKind(comdat, NO_DEDUPLICATE));
            call!(LLVMSetComdat(self.raw, comdat));
        }
    }

    fn linkage(self) -> i32 {
        call!(LLVMGetLinkage(self.raw))
    }
}

impl<'m> Deref for Global<'m> {
    type Target = Value<'m>;

    fn deref(&self) -> &Value<'m> {
        &self.0
    }
}

#[derive(Clone, Copy)]
pub struct Function<'m>(Global<'m>);

impl<'m> Function<'m> {
    pub(super) fn new(module: &'m Module, raw: Ref) -> Self {
        Self(Global::new(module, raw))
    }

    pub fn value(self) -> Value<'m> {
        self.0.0
    }

    pub fn parameters(self) -> impl Iterator<Item = Value<'m>> {
        (0..call!(LLVMCountParams(self.raw)))
            .map(move |index| Value::new(self.module, call!(LLVMGetParam(self.raw, index))))
    }

    pub fn has_attribute(self, name: &str) -> bool {
        !call!(LLVMGetEnumAttributeAtIndex(self.raw, FUNCTION_INDEX, attribute_kind(name)))
            .is_null()
    }

    /// Adds one of the attributes that take no value.
    pub fn add_attribute(self, name: &str) {
        let attribute =
            call!(LLVMCreateEnumAttribute(self.module.context, attribute_kind(name), 0));
        call!(LLVMAddAttributeAtIndex(self.raw, FUNCTION_INDEX, attribute));
    }

    pub fn forbid_inlining(self) {
        let always = attribute_kind("alwaysinline");
        call!(LLVMRemoveEnumAttributeAtIndex(self.raw, FUNCTION_INDEX, always));
        self.add_attribute("noinline");
    }

    pub fn set_option(self, key: &str, value: &str) {
        let attribute = call!(LLVMCreateStringAttribute(
            self.module.context,
            key.as_ptr().cast(),
            key.len() as u32,
            value.as_ptr().cast(),
            value.len() as u32,
        ));
        call!(LLVMAddAttributeAtIndex(self.raw, FUNCTION_INDEX, attribute));
    }
}

impl<'m> Deref for Function<'m> {
    type Target = Global<'m>;

    fn deref(&self) -> &Global<'m> {
        &self.0
    }
}

pub(super) fn attribute_kind(name: &str) -> u32 {
    let kind = call!(LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len()));
    assert!(kind != 0, "LLVM has no attribute {name}");
    kind
}
