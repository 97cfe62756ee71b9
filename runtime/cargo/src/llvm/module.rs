//! A module: reading it, running passes on it, and making machine code of it.

use std::cell::RefCell;
use std::ffi::{CStr, c_char};
use std::{ptr, slice};

use anyhow::{Result, bail, ensure};

use super::api::Ref;
use super::value::{Function, Global, Type};
use super::{c_string, list, non_null};

/// How hard the code generator tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeQuality {
    Quick = 0,
    Good = 2,
}

pub struct Module {
    pub(super) context: Ref,
    pub(super) raw: Ref,
    /// Instructions that have no use left, to be erased once no handle can name them.
    pub(super) replaced: RefCell<Vec<Ref>>,
}

impl Module {
    /// Reads bitcode, or LLVM's assembly language.
    pub fn parse(code: &[u8]) -> Result<Self> {
        let context = call!(LLVMContextCreate());
        let mut module = Self { context, raw: ptr::null_mut(), replaced: RefCell::default() };
        module.raw = module.parse_in_context(code)?;
        Ok(module)
    }

    /// Adds what this module uses of another, which is written in LLVM's assembly language.
    pub fn link_in(&mut self, code: &str) -> Result<()> {
        self.erase_replaced();
        let other = self.parse_in_context(code.as_bytes())?;
        let (layout, target) =
            (call!(LLVMGetDataLayoutStr(self.raw)), call!(LLVMGetTarget(self.raw)));
        call!(LLVMSetDataLayout(other, layout));
        call!(LLVMSetTarget(other, target));
        ensure!(call!(LLVMLinkModules2(self.raw, other)) == 0, "LLVM cannot link two modules");
        Ok(())
    }

    fn parse_in_context(&self, code: &[u8]) -> Result<Ref> {
        // The names of local values cost time, and only the assembly language needs them.
        call!(LLVMContextSetDiscardValueNames(self.context, code.starts_with(b"BC").into()));
        let (start, name, mut raw) = (code.as_ptr().cast(), c"".as_ptr(), ptr::null_mut());
        let buffer = call!(LLVMCreateMemoryBufferWithMemoryRangeCopy(start, code.len(), name));
        fallible(|error| call!(LLVMParseIRInContext(self.context, buffer, &mut raw, error)))?;
        Ok(raw)
    }

    pub fn functions(&self) -> impl Iterator<Item = Function<'_>> {
        list(call!(LLVMGetFirstFunction(self.raw)), |item| call!(LLVMGetNextFunction(item)))
            .map(|raw| Function::new(self, raw))
    }

    pub fn variables(&self) -> impl Iterator<Item = Global<'_>> {
        list(call!(LLVMGetFirstGlobal(self.raw)), |item| call!(LLVMGetNextGlobal(item)))
            .map(|raw| Global::new(self, raw))
    }

    /// Declares a thread-local variable that the executable itself defines.
    pub fn thread_local<'m>(&'m self, name: &str, ty: Type<'m>) -> Global<'m> {
        const LOCAL_EXEC: i32 = 4;
        let name = c_string(name);
        let raw = non_null(call!(LLVMGetNamedGlobal(self.raw, name.as_ptr())))
            .unwrap_or_else(|| call!(LLVMAddGlobal(self.raw, ty.raw, name.as_ptr())));
        call!(LLVMSetThreadLocalMode(raw, LOCAL_EXEC));
        Global::new(self, raw)
    }

    pub fn void_type(&self) -> Type<'_> {
        Type::new(self, call!(LLVMVoidTypeInContext(self.context)))
    }

    pub fn integer_type(&self, bits: u32) -> Type<'_> {
        Type::new(self, call!(LLVMIntTypeInContext(self.context, bits)))
    }

    pub fn pointer_type(&self) -> Type<'_> {
        Type::new(self, call!(LLVMPointerTypeInContext(self.context, 0)))
    }

    pub fn pair_type<'m>(&'m self, field: Type<'m>) -> Type<'m> {
        let mut fields = [field.raw; 2];
        Type::new(self, call!(LLVMStructTypeInContext(self.context, fields.as_mut_ptr(), 2, 0)))
    }

    /// Runs a pipeline, written as for `opt -passes`.
    pub fn run_passes(&mut self, pipeline: &str, inline_threshold: Option<i32>) -> Result<()> {
        self.erase_replaced();
        let machine = TargetMachine::new(self, CodeQuality::Good)?;
        let options = call!(LLVMCreatePassBuilderOptions());
        // It may load the gaps between the fields that it gathers, which would be false accesses.
        call!(LLVMPassBuilderOptionsSetSLPVectorization(options, 0));
        if let Some(threshold) = inline_threshold {
            call!(LLVMPassBuilderOptionsSetInlinerThreshold(options, threshold));
        }
        let pipeline = c_string(pipeline);
        let error = call!(LLVMRunPasses(self.raw, pipeline.as_ptr(), machine.0, options));
        call!(LLVMDisposePassBuilderOptions(options));
        if !error.is_null() {
            let message = call!(LLVMGetErrorMessage(error));
            // SAFETY: LLVM has just made this C string.
            let text = unsafe { CStr::from_ptr(message) }.to_string_lossy().into_owned();
            call!(LLVMDisposeErrorMessage(message));
            bail!("LLVM: {text}");
        }
        Ok(())
    }

    /// The module as an ELF object.
    pub fn emit(mut self, quality: CodeQuality) -> Result<Vec<u8>> {
        const OBJECT_FILE: i32 = 1;
        self.erase_replaced();
        if cfg!(debug_assertions) {
            self.verify()?;
        }
        let machine = TargetMachine::new(&self, quality)?;
        let mut buffer = ptr::null_mut();
        fallible(|error| {
            let (machine, module) = (machine.0, self.raw);
            call!(LLVMTargetMachineEmitToMemoryBuffer(
                machine,
                module,
                OBJECT_FILE,
                error,
                &mut buffer
            ))
        })?;
        let (start, size) = (call!(LLVMGetBufferStart(buffer)), call!(LLVMGetBufferSize(buffer)));
        // SAFETY: These are the buffer's bytes, and it is freed only after they are copied.
        let object = unsafe { slice::from_raw_parts(start.cast(), size) }.to_vec();
        call!(LLVMDisposeMemoryBuffer(buffer));
        Ok(object)
    }

    /// The module in LLVM's assembly language.
    #[cfg_attr(not(test), expect(dead_code))]
    pub fn into_text(mut self) -> Result<String> {
        self.erase_replaced();
        self.verify()?;
        Ok(take_message(call!(LLVMPrintModuleToString(self.raw))))
    }

    fn verify(&self) -> Result<()> {
        const RETURN_STATUS: i32 = 2;
        fallible(|error| call!(LLVMVerifyModule(self.raw, RETURN_STATUS, error)))
    }

    fn erase_replaced(&mut self) {
        let replaced = self.replaced.get_mut();
        replaced.sort_unstable();
        replaced.dedup();
        for instruction in replaced.drain(..) {
            assert!(call!(LLVMGetFirstUse(instruction)).is_null(), "a replaced value is in use");
            call!(LLVMInstructionEraseFromParent(instruction));
        }
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        call!(LLVMContextDispose(self.context));
    }
}

struct TargetMachine(Ref);

impl TargetMachine {
    /// Each function names its own processor and features, so the machine's are the baseline.
    fn new(module: &Module, quality: CodeQuality) -> Result<Self> {
        const POSITION_INDEPENDENT: i32 = 2;
        const DEFAULT_CODE_MODEL: i32 = 0;
        let triple = call!(LLVMGetTarget(module.raw));
        let mut target = ptr::null_mut();
        fallible(|error| call!(LLVMGetTargetFromTriple(triple, &mut target, error)))?;
        Ok(Self(call!(LLVMCreateTargetMachine(
            target,
            triple,
            c"x86-64".as_ptr(),
            c"".as_ptr(),
            quality as i32,
            POSITION_INDEPENDENT,
            DEFAULT_CODE_MODEL,
        ))))
    }
}

impl Drop for TargetMachine {
    fn drop(&mut self) {
        call!(LLVMDisposeTargetMachine(self.0));
    }
}

/// Calls a function that returns whether it failed, and then leaves a message.
fn fallible(function: impl FnOnce(*mut *mut c_char) -> i32) -> Result<()> {
    let mut message = ptr::null_mut();
    let failed = function(&mut message) != 0;
    let message = take_message(message);
    if failed {
        bail!("LLVM: {}", message.trim_end());
    }
    Ok(())
}

fn take_message(message: *mut c_char) -> String {
    if message.is_null() {
        return String::new();
    }
    // SAFETY: Both callers pass a C string that LLVM has just made for them.
    let text = unsafe { CStr::from_ptr(message) }.to_string_lossy().into_owned();
    call!(LLVMDisposeMessage(message));
    text
}
