//! A floppy's map: for each group, a file's number and a block's.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::geometry::HEADER_BYTES;
use crate::diagnostics::{Finding, Result};
use crate::formats::qlmedia::directory::{self, Place};
use crate::formats::qlmedia::file::{Block, File};
use crate::formats::qlmedia::medium::Medium;
use crate::formats::qlmedia::remains::RIVALS;
use crate::formats::qlmedia::volume::Use;

/// Numbers from here on are no files.
const SPECIAL: u32 = 0xf80;
/// A freed group keeps the low four bits of its file's number.
pub const FREED: u32 = 0xfd0;
/// A file in a sub-directory has this plus its first group as its number.
pub const BY_GROUP: u32 = 0x800;

pub struct Map {
    pub uses: Vec<Use>,
    /// The groups of each file number and block number, ascending. More than one are rivals.
    holders: BTreeMap<(u32, u32), Vec<u32>>,
    claimed: HashSet<u32>,
    unit_bytes: u64,
    pub is_unreadable: bool,
}

fn use_of(number: u32) -> Use {
    match number >> 4 {
        _ if number < SPECIAL => Use::Taken,
        0xf8 => Use::Map,
        0xfc | 0xfd => Use::Free,
        0xfe => Use::Bad,
        0xff => Use::Absent,
        _ => Use::Unknown,
    }
}

impl Map {
    /// Reads the map. It follows the header in logical sectors, so the geometry applies to it too.
    pub fn read(medium: &Medium, groups: u32) -> Result<Self> {
        let (range, mut own) = (HEADER_BYTES..HEADER_BYTES + 3 * u64::from(groups), File::default());
        for unit in 0..medium.blocks_for(range.end) as u32 {
            own.push(unit);
        }
        let mut bytes = Vec::new();
        let mut is_unreadable = false;
        for extent in medium.extents(&own, range) {
            // Where the map is missing or lost, its groups count as absent. Zeros would give them to the directory.
            bytes.resize((extent.at - HEADER_BYTES) as usize, 0xff);
            let mut part = vec![0; extent.len() as usize];
            let holes = medium.source.fill(&mut part, extent.place.start)?;
            holes.blank(&mut part, 0xff);
            is_unreadable |= holes.lost_bytes() > 0;
            bytes.append(&mut part);
        }
        bytes.resize(3 * groups as usize, 0xff);
        let (mut uses, mut holders) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (group, &[high, middle, low]) in (0..).zip(bytes.as_chunks().0) {
            let both = u32::from_be_bytes([0, high, middle, low]);
            uses.push(use_of(both >> 12));
            holders.entry((both >> 12, both & 0xfff)).or_default().push(group);
        }
        Ok(Self { uses, holders, claimed: HashSet::default(), unit_bytes: medium.unit_bytes, is_unreadable })
    }

    pub fn is_lost(&self) -> bool {
        self.uses.first() != Some(&Use::Map)
    }

    pub fn holders(&self, number: u32, block: u32) -> &[u32] {
        self.holders.get(&(number, block)).map_or(&[], Vec::as_slice)
    }

    /// The numbers of the files that no directory has claimed.
    pub fn unclaimed(&self) -> Vec<u32> {
        let mut numbers: Vec<_> = self.holders.range(..(SPECIAL, 0)).map(|(&(number, _), _)| number).collect();
        numbers.dedup();
        numbers.retain(|number| !self.claimed.contains(number));
        numbers
    }

    pub fn fill(&self, number: u32, file: &mut File) {
        for (&(_, block), rivals) in self.holders.range((number, 0)..(number + 1, 0)) {
            let previous = file.blocks.last().map_or(0, |last| last.unit);
            file.blocks.extend(next_upwards(rivals, previous).map(|unit| Block { number: block, unit }));
            if rivals.len() > 1 && (file.length == 0 || u64::from(block) * self.unit_bytes < file.length) {
                file.doubt(RIVALS);
            }
        }
    }
}

/// Picks the rival that comes next upwards, as the drivers hand out groups.
pub fn next_upwards(rivals: &[u32], previous: u32) -> Option<u32> {
    rivals.get(rivals.partition_point(|&group| group <= previous)).or(rivals.first()).copied()
}

impl directory::Map for Map {
    fn number(&self, place: &Place, is_in_root: bool) -> u32 {
        if is_in_root { place.index } else { place.slot.id.wrapping_sub(1).into() }
    }

    fn claim(&mut self, number: u32, file: &mut File, _: usize) {
        if number < SPECIAL && self.claimed.insert(number) {
            self.fill(number, file);
        } else {
            file.faults.push(Finding::damage("its entry has a number that is another file's, or no file's"));
        }
    }
}
