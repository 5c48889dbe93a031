//! `mount`: what `extract` would write, as a read-only file system. Only Linux has it.

mod branch;
mod fuse;
mod session;

pub use branch::Branch;
pub use fuse::Filesystem;
pub use session::{cannot_mount, raise_descriptor_limit, serve, unmount_on_exit};
