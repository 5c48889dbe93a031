//! What `extract` would write, as a file system.

mod branch;
mod fuse;

pub use branch::Branch;
pub use fuse::Mounted;
