//! The files and folders of an ext2, ext3 or ext4 partition.

use std::borrow::Cow;

use super::blocks::BlockMap;
use super::journal::replayed;
use super::record::{Inode, Superblock, checksum};
use crate::diagnostics::{Error, ErrorKind, Result};
use crate::source::{Holes, Source};
use crate::tree::ChildKind;
use crate::tree::disk::number;
use crate::tree::disk::records::{Damage, damaged, read};
use crate::tree::disk::volume::{File, FileSystem, List, MAX_LENGTH};

const ROOT: u32 = 2;
const INODE: &str = "its inode";
/// The last entry in a block of a folder with checksums. Its own checksum follows.
const TAIL: &[u8] = b"\0\0\0\0\x0c\0\0\xde";

pub struct Ext4 {
    superblock: Superblock,
    partition: Source,
}

impl Ext4 {
    pub fn open(partition: &Source, damage: &mut Damage) -> Result<Self> {
        const SUPERBLOCK: &str = "the superblock";
        let copies = [Superblock::first, Superblock::spare];
        let superblock = damage.first_sound(SUPERBLOCK, copies, |copy| Ok(copy(partition)))?;
        let mut ext4 =
            Self { superblock: superblock.ok_or_else(|| damaged(SUPERBLOCK))?, partition: partition.clone() };
        let Superblock { needs_recovery, group, journal, blocks, .. } = ext4.superblock;
        // A copy of the superblock does not say whether the journal is needed.
        if journal > 0 && (needs_recovery || group > 0) {
            let mut is_whole = true;
            match ext4.file(journal, damage) {
                Ok(journal) => {
                    let journal = journal.source.part(0..partition.len());
                    ext4.partition = replayed(partition, &journal, blocks, &mut is_whole)?;
                }
                Err(outage) if outage.kind != ErrorKind::Corrupt => return Err(outage),
                Err(_) => is_whole = false,
            }
            if !is_whole {
                damage.lost = Some("the journal, which has the latest changes,");
            }
        }
        Ok(ext4)
    }

    /// An inode that is in use, and the seed of its checksums.
    fn inode(&self, own_number: u32, damage: &mut Damage) -> Result<(Cow<'_, [u8]>, Option<u32>)> {
        let Superblock { blocks, inodes_per_group, inode_size, descriptor_size, seed, .. } = self.superblock;
        let index = u64::from(own_number - 1);
        let table = damage.first_sound(
            "a group's descriptor",
            self.superblock.descriptor_offsets(index / inodes_per_group),
            |at| {
                let table = |descriptor: &[u8]| {
                    Some(number(descriptor, 40..44).unwrap_or(0) << 32 | number(descriptor, 8..12)?)
                };
                let table = read(&self.partition, at, descriptor_size)?.and_then(|descriptor| table(&descriptor));
                Ok(table
                    .map(|block| blocks.offset(block))
                    .filter(|&offset| offset > 0 && offset < self.partition.len()))
            },
        )?;
        let offset = table.ok_or_else(|| damaged(INODE))? + index % inodes_per_group * inode_size;
        let bytes = read(&self.partition, offset, inode_size)?.filter(|bytes| Inode(bytes).kind().is_some());
        let bytes = bytes.ok_or_else(|| damaged(INODE))?;
        let seed = seed.map(|seed| Inode(&bytes).seed(own_number, seed));
        if seed.is_some_and(|seed| !Inode(&bytes).passes_checksum(seed)) {
            return Err(damaged(INODE));
        }
        Ok((bytes, seed))
    }

    fn content(&self, inode: Inode, seed: Option<u32>, kind: ChildKind, damage: &mut Damage) -> Result<Source> {
        let length = inode.length().filter(|&length| length <= MAX_LENGTH && inode.kind() == Some(kind));
        let length = length.ok_or_else(|| damaged(INODE))?;
        if inode.has(Inode::ENCRYPTED) {
            return Err(Error::unsupported("cannot read: ext4 has encrypted it")
                .hint("mount the disk read-only, unlock the folder with fscrypt, and name it there"));
        }
        if inode.has(Inode::INLINE) {
            let content = inode.inline_content().ok_or_else(|| damaged(INODE))?;
            return Ok(Source::from(content.concat()).part(0..length));
        }
        let map = BlockMap::of(inode, length, seed, self.superblock.blocks, &self.partition)?;
        if !map.is_whole {
            damage.lost = Some("a file's list of blocks");
        }
        Ok(map.pieces.over(&self.partition))
    }

    /// Adds the entries in one block of a folder. `None` if they break off, or fail their checksum.
    fn read_entries(&self, block: &[u8], seed: Option<u32>, list: &mut List<u32>) -> Option<()> {
        let mut rest = block;
        while !rest.is_empty() {
            if let Some((stated, seed)) = rest.strip_prefix(TAIL).zip(seed) {
                return (stated == checksum(seed, &[block.strip_suffix(rest)?]).to_le_bytes()).then_some(());
            }
            // The length of a block of 64 KiB does not fit its field.
            let length = number(rest, 4..6).map(|length| if length == 0xffff { 1 << 16 } else { length })?;
            let entry = rest.split_off(..length as usize)?;
            let [a, b, c, d, _, _, name_length, kind, ref name @ ..] = *entry else { return None };
            let inode @ 1.. = u32::from_le_bytes([a, b, c, d]) else { continue };
            let kind = match kind {
                // Opening it reports an inode that cannot be read.
                _ if !self.superblock.has_types_in_folders => {
                    let own = self.inode(inode, &mut list.damage).ok().and_then(|(bytes, _)| Inode(&bytes).kind());
                    own.unwrap_or(ChildKind::Folder)
                }
                1 => ChildKind::File,
                2 => ChildKind::Folder,
                3..=7 => ChildKind::Other,
                _ => return None,
            };
            list.add(name.get(..name_length.into())?.into(), kind, inode);
        }
        Some(())
    }
}

impl FileSystem for Ext4 {
    /// The number of an inode.
    type Link = u32;

    fn root(&self) -> u32 {
        ROOT
    }

    fn identity(folder: u32) -> u64 {
        folder.into()
    }

    fn list(&self, folder: u32, list: &mut List<u32>) -> Result<()> {
        let (bytes, seed) = self.inode(folder, &mut list.damage)?;
        let content = self.content(Inode(&bytes), seed, ChildKind::Folder, &mut list.damage)?;
        list.charge(content.len())?;
        // In its inode, a folder starts with the number of its parent.
        let start = if Inode(&bytes).has(Inode::INLINE) { 4 } else { 0 };
        let block_size = self.superblock.blocks.size;
        for offset in (start..content.len()).step_by(block_size as usize) {
            // A hole leaves zeros, at which the entries break off.
            let block = content.salvage(offset..offset + block_size, &mut Holes::default())?;
            if self.read_entries(&block, seed, list).is_none() {
                list.has_lost_some();
            }
        }
        Ok(())
    }

    fn file(&self, file: u32, damage: &mut Damage) -> Result<File> {
        let (bytes, seed) = self.inode(file, damage)?;
        Ok(File {
            source: self.content(Inode(&bytes), seed, ChildKind::File, damage)?,
            modified: Inode(&bytes).modified(),
        })
    }
}
