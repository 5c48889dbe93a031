//! FAT12, FAT16, FAT32 and exFAT. They share their table of clusters, and differ in their boot sectors and folders.

mod boot;
mod entries;
mod reader;
mod table;

pub use boot::BootSector;
pub use reader::Fat;
