//! What `extract` would write, as a file system.

mod branch;
mod caches;
mod names;
mod root;

pub use branch::Branch;
pub use root::Mounted;
