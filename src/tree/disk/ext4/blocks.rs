//! Where a file's blocks lie: by ext4's tree of extents, or by the indirect blocks of ext2 and ext3.

use std::borrow::Cow;

use super::record::{ExtentNode, Inode, checksum};
use crate::diagnostics::Result;
use crate::source::{Cause, Source, Splice, is_all_zeros};
use crate::tree::disk::records::read;
use crate::tree::disk::{Clusters, Extent, number};

/// An inode lists this many blocks itself, and then one each of one, two and three levels of indirect blocks.
const DIRECT_BLOCKS: usize = 12;

pub struct BlockMap<'a> {
    partition: &'a Source,
    blocks: Clusters,
    /// The file's length in blocks.
    count: u64,
    seed: Option<u32>,
    /// A file uses no block twice, so the partition's length bounds the work on a crafted one.
    blocks_left: u64,
    pub pieces: Splice,
    pub is_whole: bool,
}

impl<'a> BlockMap<'a> {
    /// Maps the first `length` bytes of `inode`. What lay below a damaged block is a hole.
    pub fn of(inode: Inode, length: u64, seed: Option<u32>, blocks: Clusters, partition: &'a Source) -> Result<Self> {
        let count = length.div_ceil(blocks.size);
        let blocks_left = 2 * partition.len() / blocks.size;
        let mut map = Self { partition, blocks, count, seed, blocks_left, pieces: Splice::default(), is_whole: true };
        let root = inode.blocks().unwrap_or_default();
        if inode.has(Inode::HAS_EXTENTS) {
            map.extent_node(ExtentNode::parse(root), count)?;
        } else {
            let levels = std::iter::repeat_n(0, DIRECT_BLOCKS).chain(1..=3);
            let mut place = 0;
            for (block, level) in root.as_chunks().0.iter().zip(levels) {
                place = map.indirect(u32::from_le_bytes(*block).into(), level, place)?;
            }
        }
        map.pieces = std::mem::take(&mut map.pieces).resized(length);
        Ok(map)
    }

    /// Makes a hole of the file up to its block `end`.
    fn lose_up_to(&mut self, end: u64) {
        self.pieces.pad_to(self.blocks.bytes(end.min(self.count)), Some(Cause::Unmapped));
        self.is_whole = false;
    }

    fn take_block(&mut self) -> bool {
        let has_one = self.blocks_left > 0;
        self.blocks_left -= u64::from(has_one);
        has_one
    }

    fn read_block(&mut self, block: u64) -> Result<Option<Cow<'a, [u8]>>> {
        if self.take_block() { read(self.partition, self.blocks.offset(block), self.blocks.size) } else { Ok(None) }
    }

    /// Adds what lies below a node, which covers the file from here up to its block `end`.
    fn extent_node(&mut self, node: Option<ExtentNode>, end: u64) -> Result<()> {
        let follows = |node: &ExtentNode| {
            node.extents.first().is_none_or(|first| self.blocks.bytes(first.place.into()) >= self.pieces.len())
        };
        let Some(ExtentNode { depth, extents, children, .. }) = node.filter(follows) else {
            self.lose_up_to(end);
            return Ok(());
        };
        self.blocks.append(&extents, &mut self.pieces);
        let ends = children.iter().skip(1).map(|&(place, _)| place).chain([end]);
        for (&(place, block), end) in children.iter().zip(ends) {
            if place < self.count {
                self.pieces.pad_to(self.blocks.bytes(place), None);
                let child = self.read_block(block)?.and_then(|bytes| self.checked_node(&bytes));
                self.extent_node(child.filter(|child| child.depth + 1 == depth), end)?;
            }
        }
        Ok(())
    }

    fn checked_node(&self, block: &[u8]) -> Option<ExtentNode> {
        let node = ExtentNode::parse(block)?;
        let (covered, tail) = block.split_at_checked(12 * (node.capacity + 1))?;
        self.seed.is_none_or(|seed| number(tail, 0..4) == Some(checksum(seed, &[covered]).into())).then_some(node)
    }

    /// Adds what lies `level` levels below `block`, from the file's block `place` on. Gives the place after that.
    fn indirect(&mut self, block: u64, level: u32, mut place: u64) -> Result<u64> {
        let end = place + (self.blocks.size / 4).pow(level);
        if block == 0 || place >= self.count {
            return Ok(end);
        }
        self.pieces.pad_to(self.blocks.bytes(place), None);
        if level == 0 {
            match u32::try_from(place).ok().filter(|_| self.take_block()) {
                Some(place) => self.blocks.append(&[Extent { cluster: block, place, count: 1 }], &mut self.pieces),
                None => self.lose_up_to(end),
            }
            return Ok(end);
        }
        // An indirect block is freed with the last block that it lists, so a blank one is damaged.
        match self.read_block(block)?.filter(|list| !is_all_zeros(list)) {
            None => self.lose_up_to(end),
            Some(list) => {
                for below in list.as_chunks().0 {
                    place = self.indirect(u32::from_le_bytes(*below).into(), level - 1, place)?;
                }
            }
        }
        Ok(end)
    }
}
