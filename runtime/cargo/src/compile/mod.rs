//! Between cargo and the compiler.
//!
//! cargo passes `--target` only for code that ends up in the user's programs, so build scripts and
//! procedural macros pass through untouched. For the rest, rustc is told to write unoptimized
//! bitcode. An archive of instrumented machine code is made beside each library, and when rustc
//! calls the linker, which is this program too, those take the libraries' places.

mod archive;
mod flags;
mod linker;
mod marker;
mod wrapper;

pub use self::archive::{crate_name, instrument_std, is_instrumented_part_of_std};
pub use self::linker::link;
pub use self::marker::Marker;
pub use self::wrapper::{rustc, rustdoc};
