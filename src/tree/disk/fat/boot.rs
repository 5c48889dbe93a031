//! The boot sector, which says where the tables, the root folder and the clusters lie.

use std::ops::Range;

use crate::source::Source;
use crate::tree::disk::partitions::SECTOR_SIZES;
use crate::tree::disk::{Clusters, number};

/// The sectors that FAT32 and exFAT keep a copy of the boot sector in.
const FAT32_SPARE: u64 = 6;
const EXFAT_SPARE: u64 = 12;
const MAX_FAT12_CLUSTERS: u64 = 4084;
pub const ENTRY: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    Fat12,
    Fat16,
    Fat32,
    ExFat,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BootSector {
    pub variant: Variant,
    /// The offset of each copy of the table that is kept up to date.
    pub tables: Vec<u64>,
    /// Cluster 0 of these is the one that the table calls 2.
    pub clusters: Clusters,
    pub cluster_count: u32,
    /// The root folder's first cluster, as the table numbers it. 0 where it has a place of its own instead.
    pub root: u32,
    pub fixed_root: Range<u64>,
    /// How far into the partition the boot sector's copy lies.
    pub spare_at: Option<u64>,
}

impl BootSector {
    pub fn parse(sector: &[u8]) -> Option<Self> {
        match sector {
            [_, _, _, b'E', b'X', b'F', b'A', b'T', b' ', b' ', b' ', ..] => Self::of_exfat(sector),
            [0xeb | 0xe9, ..] => Self::of_fat(sector),
            _ => None,
        }
    }

    /// The copy of the boot sector.
    pub fn spare(partition: &Source) -> Option<Self> {
        let places = SECTOR_SIZES.into_iter().flat_map(|size| [FAT32_SPARE * size, EXFAT_SPARE * size]);
        let copy_at = |at: u64| Self::parse(&partition.peek(at..at + 512)).filter(|copy| copy.spare_at == Some(at));
        places.into_iter().find_map(copy_at)
    }

    /// Whether a file allocation table lies where this says. Each starts with the medium's type, and then set bits.
    pub fn has_its_table(&self, partition: &Source) -> bool {
        let may_start = |&at: &u64| matches!(*partition.peek(at..at + 2), [0xf0..=0xff, 0xff | 0x0f]);
        self.tables.iter().any(may_start)
    }

    fn of_fat(sector: &[u8]) -> Option<Self> {
        let field = |range| number(sector, range);
        let either = |short, long| field(short).filter(|&value| value > 0).or_else(|| field(long));
        let sector_size = field(11..13).filter(|size| size.is_power_of_two() && (512..=4096).contains(size))?;
        let cluster_size = sector_size * field(13..14).filter(|count| count.is_power_of_two())?;
        let first_table = sector_size * field(14..16).filter(|&reserved| reserved > 0)?;
        let table_count = field(16..17).filter(|count| (1..=4).contains(count))?;
        let _medium = field(21..22).filter(|medium| matches!(medium, 0xf0 | 0xf8..))?;
        let table_bytes = sector_size * either(22..24, 36..40).filter(|&sectors| sectors > 0)?;
        let root_start = first_table + table_count * table_bytes;
        let fixed_root = root_start..root_start + field(17..19)? * ENTRY as u64;
        let clusters = Clusters { origin: fixed_root.end.next_multiple_of(sector_size), size: cluster_size };
        let count = (sector_size * either(19..21, 32..36)?).checked_sub(clusters.origin)? / cluster_size;
        let mut tables: Vec<_> = (0..table_count).map(|copy| first_table + copy * table_bytes).collect();
        let (variant, root, spare_at) = match field(22..24)? {
            0 => (Variant::Fat32, field(44..48)? as u32, Some(sector_size * field(50..52)?).filter(|&at| at > 0)),
            _ if count <= MAX_FAT12_CLUSTERS => (Variant::Fat12, 0, None),
            _ => (Variant::Fat16, 0, None),
        };
        // FAT32 may keep only one table up to date.
        if let (Variant::Fat32, flags @ 0x80..) = (variant, field(40..41)?) {
            tables = vec![*tables.get(flags as usize & 15)?];
        }
        Some(Self { variant, tables, clusters, cluster_count: count.try_into().ok()?, root, fixed_root, spare_at })
    }

    fn of_exfat(sector: &[u8]) -> Option<Self> {
        let field = |range| number(sector, range);
        let sector_shift = field(108..109).filter(|shift| (9..=12).contains(shift))?;
        let cluster_shift = Some(sector_shift + field(109..110)?).filter(|&shift| shift <= 25)?;
        let active_table = field(106..107)? & 1;
        Some(Self {
            variant: Variant::ExFat,
            tables: vec![(field(80..84)? + active_table * field(84..88)?) << sector_shift],
            clusters: Clusters { origin: field(88..92)? << sector_shift, size: 1 << cluster_shift },
            cluster_count: field(92..96)? as u32,
            root: field(96..100)? as u32,
            fixed_root: 0..0,
            spare_at: Some(EXFAT_SPARE << sector_shift),
        })
    }
}
