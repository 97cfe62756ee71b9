//! Working memory and race detection, through the public interface.

mod arrays;
mod grants;
mod oracle;
mod policies;
mod sather_programs;
mod support;
mod traps;
mod value_types;
