//! What `extract` would write, as a file system.

mod branch;
mod contents;
mod names;
mod root;

pub use branch::{Branch, Lent};
pub use root::Mounted;
