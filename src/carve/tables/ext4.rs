//! ext4: inodes with extents, and the blocks of extent trees, which outlive their inodes. The journal has copies of both.

use super::extents::{Extent, FileSystem, Record, RecordSink, are_in_order};
use crate::source::{Cursor, SECTOR};

pub const EXT4: FileSystem = FileSystem { read, resident: |_| None };

const EXTENT_MAGIC: [u8; 2] = [0x0a, 0xf3];
const SUPERBLOCK_MAGIC: [u8; 2] = [0x53, 0xef];
/// The shortest inode. Longer ones are multiples of it.
const INODE: usize = 128;
/// Where an inode has the root of its extent tree, and how many entries fit there.
const ROOT_AT: usize = 40;
const ROOT_ENTRIES: u16 = 4;
/// How many entries fit into a block of 1, 2 and 4 KiB.
const BLOCK_ENTRIES: [u16; 3] = [84, 169, 340];
const MAX_DEPTH: u16 = 5;
/// A count above this marks an extent that was reserved but never written, and reads as zeros.
const MAX_WRITTEN: u16 = 32768;

fn read(bytes: &[u8], length: usize, sink: RecordSink) {
    for (at, slot) in (0..length).step_by(INODE).zip(bytes.as_chunks::<INODE>().0) {
        let has = |offset: usize, magic: [u8; 2]| slot.get(offset..offset + 2) == Some(&magic);
        let parse = match () {
            () if has(0, EXTENT_MAGIC) && at.is_multiple_of(SECTOR) => tree_block,
            () if has(ROOT_AT, EXTENT_MAGIC) => inode,
            () if has(56, SUPERBLOCK_MAGIC) && at.is_multiple_of(SECTOR) => superblock,
            () => continue,
        };
        if let Some(record) = bytes.get(at..).and_then(parse) {
            sink(at, record);
        }
    }
}

fn inode(bytes: &[u8]) -> Option<Record> {
    const REGULAR_FILE: u16 = 0o100_000;
    Cursor::new(bytes).u16_le().filter(|mode| mode & 0o170_000 == REGULAR_FILE)?;
    let size = u64::from(Cursor::at(bytes, 108).u32_le()?) << 32 | u64::from(Cursor::at(bytes, 4).u32_le()?);
    Some(match node(bytes.get(ROOT_AT..)?, &[ROOT_ENTRIES])? {
        ExtentNode::Leaf(extents) => Record::File { size, extents },
        ExtentNode::Index(children) => Record::Index { size: Some(size), children },
    })
}

fn tree_block(bytes: &[u8]) -> Option<Record> {
    Some(match node(bytes, &BLOCK_ENTRIES)? {
        // Nothing in a block names its inode.
        ExtentNode::Leaf(extents) => Record::Part { owner: 0, size: None, extents },
        ExtentNode::Index(children) => Record::Index { size: None, children },
    })
}

enum ExtentNode {
    Leaf(Vec<Extent>),
    Index(Vec<u64>),
}

/// A node of an extent tree that has room for one of these numbers of entries.
fn node(bytes: &[u8], capacities: &[u16]) -> Option<ExtentNode> {
    let mut header = Cursor::at(bytes, EXTENT_MAGIC.len());
    let count = header.u16_le()?;
    header.u16_le().filter(|capacity| capacities.contains(capacity) && (1..=*capacity).contains(&count))?;
    let depth = header.u16_le().filter(|&depth| depth <= MAX_DEPTH)?;
    let entries = bytes.as_chunks::<12>().0.get(1..=count.into())?.iter().map(|entry| Cursor::new(entry));
    if depth > 0 {
        return entries.map(child).collect::<Option<_>>().map(ExtentNode::Index);
    }
    let mut extents: Vec<_> = entries.map(extent).collect::<Option<_>>()?;
    extents.retain(|extent| extent.count <= MAX_WRITTEN.into());
    are_in_order(&extents).then_some(ExtentNode::Leaf(extents))
}

fn extent(mut entry: Cursor) -> Option<Extent> {
    let place = entry.u32_le()?;
    let count = entry.u16_le()?.into();
    let high = u64::from(entry.u16_le()?);
    Some(Extent { place, count, cluster: high << 32 | u64::from(entry.u32_le()?) })
}

fn child(mut entry: Cursor) -> Option<u64> {
    let _place = entry.u32_le()?;
    let low = u64::from(entry.u32_le()?);
    Some(u64::from(entry.u16_le()?) << 32 | low)
}

/// The first superblock lies 1 KiB into its partition, and each copy at the start of a group of blocks.
fn superblock(bytes: &[u8]) -> Option<Record> {
    let number = |offset: usize| Cursor::at(bytes, offset).u32_le().map(u64::from);
    let first_block = number(20).filter(|&block| block <= 1)?;
    let block_size = 1024 << number(24).filter(|&shift| shift <= 6)?;
    let group = u64::from(Cursor::at(bytes, 90).u16_le()?);
    let distance = (group * number(32)? + first_block).checked_mul(block_size)?;
    Some(Record::Partition { distance: distance.max(1024) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(bytes: &[u8]) -> Vec<(usize, Record)> {
        let mut found = Vec::new();
        read(bytes, bytes.len(), &mut |at, record| found.push((at, record)));
        found
    }

    #[test]
    fn an_inode_gives_its_size_and_its_written_extents() {
        let mut bytes = vec![0; 512];
        bytes[256..264].copy_from_slice(b"\xa4\x81\0\0\x10\x27\0\0");
        let entries: [&[u8]; 3] = [
            b"\x0a\xf3\x02\0\x04\0\0\0\0\0\0\0",
            b"\0\0\0\0\x03\0\x01\0\x09\0\0\0",
            b"\x03\0\0\0\x05\x80\0\0\x20\0\0\0",
        ];
        bytes[296..332].copy_from_slice(&entries.concat());
        let extents = vec![Extent { cluster: (1 << 32) + 9, place: 0, count: 3 }];
        assert_eq!(records(&bytes), [(256, Record::File { size: 10_000, extents })]);
        bytes[298] = 5;
        assert_eq!(records(&bytes), []);
    }
}
