//! ext2, ext3 and ext4. A folder leads to inodes, and an inode to its blocks.

mod blocks;
mod journal;
mod reader;
pub mod record;

pub use reader::Ext4;
