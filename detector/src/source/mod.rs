//! Reads the user's source, if it is still there, to show and to name places in it.

mod excerpt;
mod files;
mod outline;

pub(crate) use excerpt::Excerpt;
pub use excerpt::position_at_byte;
pub(crate) use files::read;
pub use files::workspace_root;
pub(crate) use outline::function_at;
