//! A floppy's map: for each group, a file's number and a block's.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use foldhash::HashSet;

use super::geometry::{Geometry, HEADER_BYTES};
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::qlmedia::directory::{self, DirectoryEntry};
use crate::formats::qlmedia::file::{Block, File};
use crate::formats::qlmedia::medium::Medium;
use crate::formats::qlmedia::remains::RIVALS;
use crate::formats::qlmedia::volume::Use;
use crate::source::Holes;

/// The first of the numbers that mark a special use of a group, rather than a file.
const SPECIAL: u32 = 0xf80;
/// A freed group's number is this plus the low four bits of its file's number.
pub const FREED: u32 = 0xfd0;
/// A file in a sub-directory has this plus its first group as its number.
pub const BY_GROUP: u32 = 0x800;

pub struct Map {
    pub uses: Vec<Use>,
    /// The groups that claim each file number and block number, ascending.
    holders: BTreeMap<(u32, u32), Vec<u32>>,
    claimed: HashSet<u32>,
    unit_bytes: u64,
    /// Whether any sector of the map is lost. The groups of such a sector are [`Use::Unknown`].
    pub has_lost_part: bool,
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

/// A file's number and a block's. `None` for a group whose entry is lost.
type Pair = Option<(u32, u32)>;

/// Reads the entries. The map follows the header in logical sectors, so the geometry applies to it too.
fn read_pairs(medium: &Medium, groups: u32) -> Result<Vec<Pair>> {
    let range = HEADER_BYTES..HEADER_BYTES + 3 * u64::from(groups);
    let mut own = File::default();
    for unit in 0..medium.blocks_for(range.end) as u32 {
        own.push(unit);
    }
    let mut bytes = Vec::new();
    for extent in medium.extents(&own, range) {
        bytes.resize((extent.at - HEADER_BYTES) as usize, None);
        let mut holes = Holes::default();
        let sector = medium.source.salvage(extent.place.clone(), &mut holes)?;
        bytes.extend(sector.iter().map(|&byte| holes.is_empty().then_some(byte)));
    }
    bytes.resize(3 * groups as usize, None);
    let pair = |&[high, middle, low]: &[Option<u8>; 3]| {
        let both = u32::from_be_bytes([0, high?, middle?, low?]);
        Some((both >> 12, both & 0xfff))
    };
    Ok(bytes.as_chunks().0.iter().map(pair).collect())
}

/// Forgets the entries of each sector that holds zeros or garbage, as some tools leave for one that they cannot read.
fn forget_junk(pairs: &mut [Pair], sector_bytes: u64) {
    let all: HashSet<_> = pairs.iter().flatten().copied().collect();
    let is_plausible = |pair: &&Pair| match **pair {
        None => false,
        Some((number, 0)) => number > 0,
        Some((number, block)) => number >= SPECIAL || all.contains(&(number, block - 1)),
    };
    let length = HEADER_BYTES + 3 * pairs.len() as u64;
    let sectors = (0..length).step_by(sector_bytes as usize).map(|start| {
        let end = length.min(start + sector_bytes).saturating_sub(HEADER_BYTES);
        (start.saturating_sub(HEADER_BYTES) / 3) as usize..end.div_ceil(3) as usize
    });
    let is_junk = |pairs: &[Pair]| 4 * pairs.iter().filter(is_plausible).count() < pairs.len();
    let junk: Vec<_> = sectors.filter(|entries| pairs.get(entries.clone()).is_some_and(is_junk)).collect();
    for entries in junk {
        pairs.get_mut(entries).unwrap_or_default().fill(None);
    }
}

impl Map {
    pub fn read(medium: &Medium, geometry: &Geometry) -> Result<Self> {
        let mut pairs = read_pairs(medium, geometry.groups())?;
        forget_junk(&mut pairs, geometry.sector_bytes);
        let mut uses = Vec::new();
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (group, &pair) in (0..).zip(&pairs) {
            let unknown = if group < geometry.map_groups() { Use::Map } else { Use::Unknown };
            uses.push(pair.map_or(unknown, |(number, _)| use_of(number)));
            if let Some(pair) = pair {
                holders.entry(pair).or_default().push(group);
            }
        }
        let claimed = HashSet::default();
        let has_lost_part = pairs.contains(&None);
        let mut map = Self { uses, holders, claimed, unit_bytes: medium.unit_bytes, has_lost_part };
        map.restore_first(0, geometry.map_groups());
        Ok(map)
    }

    /// Gives a file the group in which it is known to start, if the entry of that is lost.
    fn restore_first(&mut self, number: u32, group: u32) {
        if let Some(usage @ Use::Unknown) = self.uses.get_mut(group as usize)
            && let Entry::Vacant(holders) = self.holders.entry((number, 0))
        {
            *usage = Use::Taken;
            holders.insert(vec![group]);
        }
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

/// Of the groups that claim one block, picks the next above `previous`, since drivers hand them out in that order.
pub fn next_upwards(rivals: &[u32], previous: u32) -> Option<u32> {
    rivals.get(rivals.partition_point(|&group| group <= previous)).or(rivals.first()).copied()
}

impl directory::Map for Map {
    fn number(&self, place: &DirectoryEntry, is_in_root: bool) -> u32 {
        if is_in_root { place.index } else { place.slot.id.wrapping_sub(1).into() }
    }

    fn is_unclaimed(&self, number: u32) -> bool {
        number < SPECIAL && !self.claimed.contains(&number) && !self.holders(number, 0).is_empty()
    }

    fn claim(&mut self, number: u32, file: &mut File, _: usize) {
        if number < SPECIAL && self.claimed.insert(number) {
            if let Some(group) = number.checked_sub(BY_GROUP) {
                self.restore_first(number, group);
            }
            self.fill(number, file);
        } else {
            file.faults
                .push(Finding::lost(Code::Corrupt, "its entry has a number that is another file's, or no file's"));
        }
    }
}
