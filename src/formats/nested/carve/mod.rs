//! `--carve`: what the formats find in raw bytes, as a tree. Nothing here knows any of them.

mod ntfs;
mod scan;
mod sift;
mod tree;

pub use scan::Meter;
pub use tree::carve;
