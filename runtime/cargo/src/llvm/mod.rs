//! A typed view of the LLVM that a toolchain ships, loaded at run time.
//!
//! The invariants that every `unsafe` block in here rests on:
//!
//! - A [`Module`] owns its context and stays on one thread, so nothing is shared between threads.
//! - Each handle borrows its module, and is never null.
//! - Only methods that take `&mut Module` free anything, so no handle dangles. An instruction that
//!   is replaced stays in place until then.
//! - A handle's type says what LLVM takes it for. A function that LLVM offers for some opcodes
//!   only is called after a check of the opcode.
//!
//! LLVM does not check the types of the instructions that it is asked to build. Its verifier
//! does, which debug builds of this program run before they emit a module.

#![allow(unsafe_code)]

/// Calls a function of LLVM's with handles that the invariants above make valid.
macro_rules! call {
    ($name:ident($($argument:expr),* $(,)?)) => {{
        let function = $crate::llvm::api().$name;
        #[allow(clippy::macro_metavars_in_unsafe)]
        // SAFETY: See the invariants in the module's header.
        unsafe { function($($argument),*) }
    }};
}

mod api;
mod builder;
mod debug_info;
mod instruction;
mod module;
mod value;

use std::ffi::{CStr, CString, OsStr, c_char};
use std::sync::OnceLock;
use std::{iter, slice};

use anyhow::Result;

pub use self::builder::{Arithmetic, Builder, Comparison};
pub use self::debug_info::{Location, Scope};
pub use self::instruction::{Instruction, Opcode, Ordering};
pub use self::module::{CodeQuality, Module};
pub use self::value::{Function, Type, Value};
use api::{Api, Ref};

static API: OnceLock<Api> = OnceLock::new();

/// Loads the library, once in a process, and gives it command-line `options`.
pub fn load(library: &OsStr, options: &[&CStr]) -> Result<()> {
    if API.get().is_none() && API.set(Api::load(library)?).is_ok() {
        call!(LLVMInitializeX86TargetInfo());
        call!(LLVMInitializeX86Target());
        call!(LLVMInitializeX86TargetMC());
        call!(LLVMInitializeX86AsmPrinter());
        call!(LLVMInitializeX86AsmParser());
        let words: Vec<_> = [c"workmem"].iter().chain(options).map(|word| word.as_ptr()).collect();
        call!(LLVMParseCommandLineOptions(words.len() as i32, words.as_ptr(), c"".as_ptr()));
    }
    Ok(())
}

/// The major version of the library that was loaded.
pub fn major_version() -> u32 {
    let (mut major, mut minor, mut patch) = (0, 0, 0);
    call!(LLVMGetVersion(&mut major, &mut minor, &mut patch));
    major
}

fn api() -> &'static Api {
    API.get().expect("LLVM is loaded before it is used")
}

fn non_null(handle: Ref) -> Option<Ref> {
    (!handle.is_null()).then_some(handle)
}

/// One of LLVM's linked lists.
fn list(first: Ref, next: impl Fn(Ref) -> Ref) -> impl Iterator<Item = Ref> {
    iter::successors(non_null(first), move |&item| non_null(next(item)))
}

fn c_string(text: &str) -> CString {
    CString::new(text).expect("a name has no zero byte")
}

/// Text that LLVM owns, or nothing if it is not UTF-8.
///
/// # Safety
/// `start` is null, or points to `length` bytes that stay as they are for `'a`.
unsafe fn borrowed_text<'a>(start: *const c_char, length: usize) -> &'a str {
    if start.is_null() {
        return "";
    }
    // SAFETY: The caller's promise.
    str::from_utf8(unsafe { slice::from_raw_parts(start.cast(), length) }).unwrap_or_default()
}
