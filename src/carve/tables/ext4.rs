//! ext4: inodes with extents, and the blocks of extent trees, which outlive their inodes. The journal has copies of both.

use super::extents::{FileSystem, Record, RecordSink};
use crate::source::SECTOR;
use crate::tree::ChildKind;
use crate::tree::disk::ext4::record::{
    BLOCKS_AT, EXTENT_MAGIC, ExtentNode, Inode, SHORT_INODE, SUPERBLOCK_MAGIC, Superblock,
};

pub const EXT4: FileSystem = FileSystem { read, resident: |_| None };

/// How many entries of an extent tree fit into an inode, and into a block of 1, 2 and 4 KiB.
const ROOT_ENTRIES: usize = 4;
const BLOCK_ENTRIES: [usize; 3] = [84, 169, 340];

fn read(bytes: &[u8], length: usize, sink: RecordSink) {
    for (at, slot) in (0..length).step_by(SHORT_INODE).zip(bytes.as_chunks::<SHORT_INODE>().0) {
        let has = |offset: usize, magic: [u8; 2]| slot.get(offset..offset + 2) == Some(&magic);
        let parse = match () {
            () if has(0, EXTENT_MAGIC) && at.is_multiple_of(SECTOR) => tree_block,
            () if has(BLOCKS_AT, EXTENT_MAGIC) => inode,
            () if has(56, SUPERBLOCK_MAGIC) && at.is_multiple_of(SECTOR) => superblock,
            () => continue,
        };
        if let Some(record) = bytes.get(at..).and_then(parse) {
            sink(at, record);
        }
    }
}

fn inode(bytes: &[u8]) -> Option<Record> {
    let inode = Some(Inode(bytes)).filter(|inode| inode.kind() == Some(ChildKind::File))?;
    let size = inode.length()?;
    let node = ExtentNode::parse(inode.blocks()?).filter(|node| node.capacity == ROOT_ENTRIES)?;
    Some(index(&node, Some(size)).unwrap_or(Record::File { size, extents: node.extents }))
}

fn tree_block(bytes: &[u8]) -> Option<Record> {
    let node = ExtentNode::parse(bytes).filter(|node| BLOCK_ENTRIES.contains(&node.capacity))?;
    // Nothing in a block names its inode.
    Some(index(&node, None).unwrap_or(Record::Part { owner: 0, size: None, extents: node.extents }))
}

/// `None` for a leaf.
fn index(node: &ExtentNode, size: Option<u64>) -> Option<Record> {
    let children: Vec<_> = node.children.iter().map(|&(_, block)| block).collect();
    (!children.is_empty()).then_some(Record::Index { size, children })
}

fn superblock(bytes: &[u8]) -> Option<Record> {
    Superblock::parse(bytes)
        .map(|superblock| Record::Partition { distance: superblock.offset(), cluster_size: superblock.blocks.size })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::disk::Extent;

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
