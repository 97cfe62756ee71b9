//! The four ways to show a finding: as text, and in three kinds of file.

mod envelope;
mod file;
mod html;
mod jsonl;
mod lanes;
mod sarif;
mod svg;
mod text;

pub use envelope::NotAReport;
pub use file::{Edit, FileFormat};
pub use text::Text;
