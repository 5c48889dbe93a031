//! Tells a partition table or a file system by its first records, or by their spare copies, and opens it.

use std::sync::Arc;

use super::ext4::Ext4;
use super::ext4::record::Superblock;
use super::fat::{self, Fat};
use super::ntfs::{self, Ntfs};
use super::partitions::{Partitions, has_gpt, has_mbr};
use super::records::Damage;
use super::volume::Volume;
use crate::diagnostics::Result;
use crate::source::{Context, Source};
use crate::tree::Tree;

/// The smallest ext2 file system.
const SHORTEST: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskKind {
    Partitions,
    /// FAT12, FAT16, FAT32 or exFAT.
    Fat,
    Ntfs,
    /// ext2, ext3 or ext4.
    Ext4,
}

impl DiskKind {
    /// A table comes first, since partitioning a disk leaves the rest of an old boot sector as it was.
    pub fn by_start(disk: &Source) -> Option<Self> {
        match disk.head() {
            head if has_mbr(head) => Some(Self::Partitions),
            head if fat::BootSector::parse(head).is_some() => Some(Self::Fat),
            head if ntfs::BootSector::parse(head).is_some() => Some(Self::Ntfs),
            _ => Superblock::first(disk).map(|_| Self::Ext4),
        }
    }

    /// For a disk whose start is damaged.
    pub fn by_spare_records(disk: &Source) -> Option<Self> {
        match () {
            () if disk.len() < SHORTEST => None,
            () if fat::BootSector::spare(disk).is_some() => Some(Self::Fat),
            () if ntfs::BootSector::spare(disk).is_some() => Some(Self::Ntfs),
            () if has_gpt(disk) => Some(Self::Partitions),
            () => Superblock::spare(disk).map(|_| Self::Ext4),
        }
    }

    pub fn open(self, disk: &Source, context: &Context) -> Result<Arc<dyn Tree>> {
        let has_file_system = |partition: &Source| {
            Self::by_start(partition)
                .or_else(|| Self::by_spare_records(partition))
                .is_some_and(|kind| kind != Self::Partitions)
        };
        let mut damage = Damage::default();
        let tree: Arc<dyn Tree> = match self {
            Self::Partitions => Arc::new(Partitions::read(disk, context, has_file_system)?),
            Self::Fat => Arc::new(Volume::new(Fat::open(disk, &mut damage)?, disk.len(), context.clone())),
            Self::Ntfs => Arc::new(Volume::new(Ntfs::open(disk, &mut damage)?, disk.len(), context.clone())),
            Self::Ext4 => Arc::new(Volume::new(Ext4::open(disk, &mut damage)?, disk.len(), context.clone())),
        };
        damage.report(context, b"");
        Ok(tree)
    }
}
