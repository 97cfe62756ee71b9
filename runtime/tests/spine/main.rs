//! Working memory and race detection, through the public interface.

mod arrays;
mod oracle;
mod policies;
mod sather_programs;
mod split_arrays;
mod support;
mod traps;
mod value_types;
