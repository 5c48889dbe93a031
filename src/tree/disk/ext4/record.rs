//! The superblock, inodes and the nodes of extent trees. The carver reads old ones with this too.

use crc::{Algorithm, CRC_32_ISCSI, Crc, Table};
use jiff::Timestamp;

use crate::source::Source;
use crate::tree::ChildKind;
use crate::tree::disk::{Clusters, Extent, are_in_order, number};

pub const SUPERBLOCK_MAGIC: [u8; 2] = [0x53, 0xef];
pub const EXTENT_MAGIC: [u8; 2] = [0x0a, 0xf3];
const SUPERBLOCK_AT: u64 = 1024;
/// The shortest inode. Longer ones are multiples of it.
pub const SHORT_INODE: usize = 128;
/// Where an inode has the root of its extent tree, or its list of blocks.
pub const BLOCKS_AT: usize = 40;
pub const MAX_DEPTH: u64 = 5;
/// A count above this marks an extent that was reserved but never written, and reads as zeros.
const MAX_WRITTEN: u32 = 32768;

/// CRC-32C as ext4 has it: without the last inversion, so that one checksum is the seed of the next.
pub fn checksum(seed: u32, parts: &[&[u8]]) -> u32 {
    static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&Algorithm { xorout: 0, ..CRC_32_ISCSI });
    let mut digest = CRC.digest_with_initial(seed.reverse_bits());
    for part in parts {
        digest.update(part);
    }
    digest.finalize()
}

pub struct Superblock {
    pub blocks: Clusters,
    /// The group that this copy lies in.
    pub group: u64,
    first_block: u64,
    blocks_per_group: u64,
    pub inodes_per_group: u64,
    pub inode_size: u64,
    pub descriptor_size: u64,
    /// The first block of descriptors that lies among its own groups, as on a file system that has been grown.
    first_meta_group: u64,
    /// Whether only some groups start with a copy of the superblock.
    is_sparse: bool,
    pub has_types_in_folders: bool,
    pub needs_recovery: bool,
    /// The journal's inode, or 0.
    pub journal: u32,
    /// What the checksums of the records start from, if they have any.
    pub seed: Option<u32>,
}

impl Superblock {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let field = |range| number(bytes, range);
        bytes.get(56..58).filter(|magic| *magic == SUPERBLOCK_MAGIC)?;
        let block_size = 1024 << field(24..28).filter(|&shift| shift <= 6)?;
        let (incompatible, read_only) = (field(96..100)?, field(100..104)?);
        let is_sized = |size: &u64| size.is_power_of_two() && (32..=block_size).contains(size);
        let seed =
            if incompatible & 0x2000 == 0 { checksum(!0, &[bytes.get(104..120)?]) } else { field(624..628)? as u32 };
        let seed = Some(seed).filter(|_| read_only & 0x400 != 0);
        if seed.is_some() && field(1020..1024)? != u64::from(checksum(!0, &[bytes.get(..1020)?])) {
            return None;
        }
        let inode_size = if field(76..80)? == 0 { SHORT_INODE as u64 } else { field(88..90).filter(is_sized)? };
        Some(Self {
            blocks: Clusters { origin: 0, size: block_size },
            group: field(90..92)?,
            first_block: field(20..24).filter(|&block| block <= 1)?,
            blocks_per_group: field(32..36).filter(|&count| count > 0)?,
            inodes_per_group: field(40..44).filter(|&count| count > 0)?,
            inode_size: Some(inode_size).filter(|&size| size >= SHORT_INODE as u64)?,
            descriptor_size: if incompatible & 0x80 == 0 { 32 } else { field(254..256).filter(is_sized)? },
            first_meta_group: if incompatible & 0x10 == 0 { u64::MAX } else { field(260..264)? },
            is_sparse: read_only & 1 != 0,
            has_types_in_folders: incompatible & 2 != 0,
            needs_recovery: incompatible & 4 != 0,
            journal: field(224..228)? as u32,
            seed,
        })
    }

    pub fn first(partition: &Source) -> Option<Self> {
        Self::at(partition, SUPERBLOCK_AT)
    }

    /// The copy in group 1, which has eight blocks for each byte of a block.
    pub fn spare(partition: &Source) -> Option<Self> {
        [(8 << 20) + SUPERBLOCK_AT, 32 << 20, 128 << 20].into_iter().find_map(|offset| Self::at(partition, offset))
    }

    fn at(partition: &Source, offset: u64) -> Option<Self> {
        Self::parse(&partition.peek(offset..offset + 1024)).filter(|superblock| superblock.offset() == offset)
    }

    /// How far into its partition this copy lies.
    pub fn offset(&self) -> u64 {
        self.group_start(self.group).max(SUPERBLOCK_AT)
    }

    fn group_start(&self, group: u64) -> u64 {
        self.blocks.offset(group * self.blocks_per_group + self.first_block)
    }

    /// The offsets of a group's descriptor, and of its first copy.
    pub fn descriptor_offsets(&self, group: u64) -> [u64; 2] {
        let per_block = self.blocks.size / self.descriptor_size;
        let (home, place) = match group / per_block {
            block if block < self.first_meta_group => (0, group),
            block => (block * per_block, group % per_block),
        };
        [home, home + 1].map(|holder| {
            let is_power_of = |base: u64| holder == 0 || base.pow(holder.ilog(base)) == holder;
            let start = self.group_start(holder);
            let has_superblock = !self.is_sparse || [3, 5, 7].into_iter().any(is_power_of);
            let table =
                if has_superblock { (start.max(SUPERBLOCK_AT) + 1).next_multiple_of(self.blocks.size) } else { start };
            table + place * self.descriptor_size
        })
    }
}

#[derive(Clone, Copy)]
pub struct Inode<'a>(pub &'a [u8]);

impl<'a> Inode<'a> {
    pub const ENCRYPTED: u64 = 0x800;
    pub const HAS_EXTENTS: u64 = 0x8_0000;
    pub const INLINE: u64 = 0x1000_0000;

    /// `None` for an inode that is blank.
    pub fn kind(self) -> Option<ChildKind> {
        match number(self.0, 0..2)? >> 12 {
            0 => None,
            4 => Some(ChildKind::Folder),
            8 => Some(ChildKind::File),
            _ => Some(ChildKind::Other),
        }
    }

    pub fn length(self) -> Option<u64> {
        Some(number(self.0, 108..112)? << 32 | number(self.0, 4..8)?)
    }

    pub fn has(self, flag: u64) -> bool {
        number(self.0, 32..36).is_some_and(|flags| flags & flag != 0)
    }

    pub fn blocks(self) -> Option<&'a [u8]> {
        self.0.get(BLOCKS_AT..BLOCKS_AT + 60)
    }

    /// The fields that a long inode has beyond those of a short one, their own length included.
    fn extra(self) -> &'a [u8] {
        let length = number(self.0, SHORT_INODE..SHORT_INODE + 2).unwrap_or(0);
        self.0.get(SHORT_INODE..SHORT_INODE + length as usize).unwrap_or_default()
    }

    /// The latest moment that the time may stand for, as only its seconds are read.
    pub fn modified(self) -> Option<Timestamp> {
        let epoch = number(self.extra(), 8..12).unwrap_or(0) & 3;
        Timestamp::from_second(i64::from(number(self.0, 16..20)? as i32) + (epoch << 32) as i64 + 1).ok()
    }

    /// What the checksums of this inode and of its blocks start from.
    pub fn seed(self, own_number: u32, seed: u32) -> u32 {
        checksum(seed, &[&own_number.to_le_bytes(), self.0.get(100..104).unwrap_or_default()])
    }

    pub fn passes_checksum(self, seed: u32) -> bool {
        let halves = [Some(124..126), (self.extra().len() >= 4).then_some(130..132)];
        let mut blanked = self.0.to_vec();
        for half in halves.iter().flatten() {
            blanked.get_mut(half.clone()).unwrap_or_default().fill(0);
        }
        let sum = checksum(seed, &[&blanked]).to_le_bytes();
        halves.into_iter().flatten().zip(sum.chunks(2)).all(|(half, own)| self.0.get(half) == Some(own))
    }

    /// The content of a small file or folder that lies in the inode: in place of its blocks, and then in an extended attribute.
    pub fn inline_content(self) -> Option<[&'a [u8]; 2]> {
        const SYSTEM: u8 = 7;
        let attributes = self.0.get(SHORT_INODE + self.extra().len()..)?.strip_prefix(b"\0\0\x02\xea")?;
        let mut entry = attributes;
        loop {
            let [name_length @ 1..=255, index, ..] = *entry else { return None };
            if index == SYSTEM && entry.get(16..16 + usize::from(name_length))? == b"data" {
                let value = attributes.get(number(entry, 2..4)? as usize..)?.get(..number(entry, 8..12)? as usize)?;
                return Some([self.blocks()?, value]);
            }
            entry = entry.get(16 + usize::from(name_length).next_multiple_of(4)..)?;
        }
    }
}

pub struct ExtentNode {
    /// How many entries the node has room for.
    pub capacity: usize,
    pub depth: u64,
    /// The written extents of a leaf.
    pub extents: Vec<Extent>,
    /// For each node below this one, its first block in the file, and the block that it lies in.
    pub children: Vec<(u64, u64)>,
}

impl ExtentNode {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let field = |range| number(bytes, range).filter(|_| bytes.starts_with(&EXTENT_MAGIC));
        let capacity = field(4..6)? as usize;
        let count = Some(field(2..4)? as usize).filter(|&count| count <= capacity)?;
        let entries = bytes.as_chunks::<12>().0.get(1..1 + count)?.iter();
        let depth = field(6..8).filter(|&depth| depth <= MAX_DEPTH)?;
        let mut node = Self { capacity, depth, extents: Vec::new(), children: Vec::new() };
        for entry in entries {
            let place = number(entry, 0..4)?;
            if depth > 0 {
                node.children.push((place, number(entry, 4..10)?));
            } else if let count @ ..=MAX_WRITTEN = number(entry, 4..6)? as u32 {
                let cluster = number(entry, 6..8)? << 32 | number(entry, 8..12)?;
                node.extents.push(Extent { cluster, place: place as u32, count });
            }
        }
        (are_in_order(&node.extents) && node.children.is_sorted_by(|one, next| one.0 < next.0)).then_some(node)
    }
}
