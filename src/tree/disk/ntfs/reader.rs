//! The files and folders of an NTFS partition.

use jiff::Timestamp;

use super::record::{
    ATTRIBUTE_LIST, Attribute, BITMAP, INDEX_ALLOCATION, INDEX_ROOT, REPARSE_POINT, STANDARD_INFORMATION, attributes,
    record_number, restored,
};
use crate::diagnostics::{Error, Result};
use crate::source::{Cause, Cursor, Holes, SECTOR, Source, Splice};
use crate::tree::ChildKind;
use crate::tree::disk::partitions::SECTOR_SIZES;
use crate::tree::disk::records::{Damage, damaged, read, utf16_name};
use crate::tree::disk::volume::{FOLDER, File, FileSystem, List, MAX_LENGTH};
use crate::tree::disk::{Clusters, number};

const RECORD: &str = "a record of the MFT";
const ROOT: u64 = 5;
/// The records before this one are NTFS's own files.
const FIRST_USER_RECORD: u64 = 16;
/// Windows lets no list of attributes grow longer.
const MAX_ATTRIBUTE_LIST: u64 = 256 << 10;
/// Tenths of microseconds from 1601 to 1970.
const UNIX_EPOCH: i128 = 116_444_736_000_000_000;

pub struct BootSector {
    pub clusters: Clusters,
    record_size: u64,
    /// The clusters where the MFT and the copy of its first records start.
    mft_starts: [u64; 2],
    /// How far into the partition the boot sector's copy lies.
    pub spare_at: u64,
}

impl BootSector {
    pub fn parse(sector: &[u8]) -> Option<Self> {
        let field = |range| number(sector, range);
        // A byte above 128 is the negative of a power of two.
        let scaled =
            |byte: u64, unit: u64| if byte > 128 { 1_u64.checked_shl(256 - byte as u32) } else { Some(byte * unit) };
        sector.get(3..11).filter(|name| name == b"NTFS    ")?;
        let sector_size = field(11..13).filter(|size| size.is_power_of_two())?;
        let size = scaled(field(13..14)?, 1)?.checked_mul(sector_size).filter(|size| (512..=2 << 20).contains(size))?;
        Some(Self {
            clusters: Clusters { origin: 0, size },
            record_size: scaled(field(64..65)?, size).filter(|size| (512..=4096).contains(size))?,
            mft_starts: [field(48..56)?, field(56..64)?],
            spare_at: field(40..48)?.checked_mul(sector_size)?,
        })
    }

    /// The copy of the boot sector, in the partition's last sector.
    pub fn spare(partition: &Source) -> Option<Self> {
        let copy_at = |at: u64| Self::parse(&partition.peek(at..at + SECTOR as u64)).filter(|copy| copy.spare_at == at);
        SECTOR_SIZES.into_iter().find_map(|size| copy_at((partition.len() / size).checked_sub(1)? * size))
    }
}

pub struct Ntfs {
    boot: BootSector,
    partition: Source,
    mft: Source,
}

impl Ntfs {
    pub fn open(partition: &Source, damage: &mut Damage) -> Result<Self> {
        const BOOT: &str = "the boot sector";
        const MFT: &str = "the first record of the MFT";
        let copies: [fn(&Source) -> _; 2] = [|partition| BootSector::parse(partition.head()), BootSector::spare];
        let boot = damage.first_sound(BOOT, copies, |copy| Ok(copy(partition)))?.ok_or_else(|| damaged(BOOT))?;
        let mut ntfs = Self { boot, partition: partition.clone(), mft: partition.clone() };
        let first = |start: u64| ntfs.record_in(&partition.part(ntfs.boot.clusters.offset(start)..u64::MAX), 0);
        let first = damage.first_sound(MFT, ntfs.boot.mft_starts, first)?.ok_or_else(|| damaged(MFT))?;
        // The first record's own runs lead to the records that have the rest of them.
        let start = ntfs.value(std::slice::from_ref(&first), Attribute::is_content, &mut Damage::default());
        ntfs.mft = start.ok_or_else(|| damaged(MFT))?;
        let records = ntfs.with_extensions(first, 0, damage)?;
        ntfs.mft = ntfs.value(&records, Attribute::is_content, damage).ok_or_else(|| damaged(MFT))?;
        Ok(ntfs)
    }

    /// The record that `reference` leads to. `None` if it is damaged, or has been freed or used again.
    fn record_in(&self, mft: &Source, reference: u64) -> Result<Option<Vec<u8>>> {
        const IN_USE: u64 = 1;
        let start = record_number(reference) * self.boot.record_size;
        // A hole leaves zeros, which the fix-ups show.
        let bytes = mft.salvage(start..start + self.boot.record_size, &mut Holes::default())?;
        let is_sound = |(record, sound): &(Vec<u8>, usize)| {
            number(record, 22..24).is_some_and(|flags| flags & IN_USE != 0)
                && number(record, 24..28).is_some_and(|used| used <= *sound as u64)
                && [Some(0), number(record, 16..18)].contains(&Some(reference >> 48))
        };
        Ok(restored(&bytes, b"FILE").filter(is_sound).map(|(record, _)| record))
    }

    /// All records of a file. Its base record lists the others, if its attributes do not fit into one.
    fn records(&self, reference: u64, damage: &mut Damage) -> Result<Vec<Vec<u8>>> {
        let base = self.record_in(&self.mft, reference)?.ok_or_else(|| damaged("its record in the MFT"))?;
        self.with_extensions(base, record_number(reference), damage)
    }

    fn with_extensions(&self, base: Vec<u8>, own: u64, damage: &mut Damage) -> Result<Vec<Vec<u8>>> {
        let mut records = vec![base];
        let Some(list) = self.value(&records, |attribute| attribute.kind == ATTRIBUTE_LIST, damage) else {
            return Ok(records);
        };
        let list = list.salvage(0..MAX_ATTRIBUTE_LIST, &mut Holes::default())?;
        let mut rest = Cursor::new(&list);
        let mut references = Vec::new();
        while let Some(entry) =
            number(rest.rest(), 4..6).filter(|&length| length >= 24).and_then(|length| rest.take(length as usize))
        {
            references.extend(number(entry, 16..24).filter(|&reference| record_number(reference) != own));
        }
        references.sort_unstable();
        references.dedup();
        for &reference in &references {
            records.extend(self.record_in(&self.mft, reference)?);
        }
        if records.len() <= references.len() || !rest.rest().is_empty() {
            damage.lost = Some(RECORD);
        }
        Ok(records)
    }

    /// The value of the attribute that `is_wanted`. What a lost record had of it is a hole. `None` if its start is not there.
    fn value<'a>(
        &self,
        records: &'a [Vec<u8>],
        is_wanted: impl Fn(Attribute<'a>) -> bool,
        damage: &mut Damage,
    ) -> Option<Source> {
        let parts = || records.iter().flat_map(|record| attributes(record)).filter(|&attribute| is_wanted(attribute));
        if let Some(resident) = parts().next()?.resident() {
            return Some(resident.to_vec().into());
        }
        let mut runs: Vec<_> = parts().filter_map(Attribute::runs).collect();
        runs.sort_by_key(|part| part.first);
        let start = runs.first().filter(|start| start.first == 0 && start.length <= MAX_LENGTH)?;
        let clusters = self.boot.clusters;
        let mut pieces = Splice::default();
        let mut lose_up_to = |end: u64, pieces: &mut Splice| {
            if pieces.len() < end {
                pieces.pad_to(end, Some(Cause::Unmapped));
                damage.lost = Some(RECORD);
            }
        };
        for part in &runs {
            lose_up_to(clusters.bytes(part.first), &mut pieces);
            if pieces.len() == clusters.bytes(part.first) {
                clusters.append(&part.extents, &mut pieces);
                pieces.pad_to(clusters.bytes(part.end), None);
            }
        }
        lose_up_to(start.length, &mut pieces);
        Some(pieces.resized(start.valid_length.min(start.length)).resized(start.length).over(&self.partition))
    }
}

fn find(records: &[Vec<u8>], is_wanted: impl Fn(Attribute) -> bool) -> Option<Attribute<'_>> {
    records.iter().flat_map(|record| attributes(record)).find(|&attribute| is_wanted(attribute))
}

/// Adds the entries of one node of a folder's index. `None` if it breaks off.
fn read_node(node: &[u8], list: &mut List<u64>) -> Option<()> {
    const LAST: u64 = 2;
    const DOS_NAME: u8 = 2;
    const IS_FOLDER: u64 = 0x1000_0000;
    const IS_REPARSE_POINT: u64 = 0x400;
    const NAMES_ANOTHER_FILE: u64 = 0x2000_0000;
    let mut rest = Cursor::at(node, number(node, 0..4)? as usize);
    while number(rest.rest(), 12..14)? & LAST == 0 {
        let entry = rest.take(number(rest.rest(), 8..10)? as usize)?;
        let [name_length, name_space, ref name @ ..] = *entry.get(80..)? else { return None };
        let (reference, flags, reparse_tag) = (number(entry, 0..8)?, number(entry, 72..76)?, number(entry, 76..80)?);
        let kind = match () {
            () if flags & IS_REPARSE_POINT != 0 && reparse_tag & NAMES_ANOTHER_FILE != 0 => ChildKind::Other,
            () if flags & IS_FOLDER != 0 => ChildKind::Folder,
            () => ChildKind::File,
        };
        if name_space != DOS_NAME && record_number(reference) >= FIRST_USER_RECORD {
            list.add(utf16_name(name.get(..2 * usize::from(name_length))?), kind, reference);
        }
    }
    Some(())
}

impl FileSystem for Ntfs {
    /// A reference to a record.
    type Link = u64;

    fn root(&self) -> u64 {
        ROOT
    }

    fn identity(folder: u64) -> u64 {
        record_number(folder)
    }

    /// The index is a tree, but its blocks are read in a row, so that a lost one costs only its own entries.
    fn list(&self, folder: u64, list: &mut List<u64>) -> Result<()> {
        const HAS_BLOCKS: u64 = 1;
        let records = self.records(folder, &mut list.damage)?;
        list.charge(records.len() as u64 * self.boot.record_size)?;
        let root = find(&records, |attribute| attribute.kind == INDEX_ROOT).and_then(Attribute::resident);
        let header = root.and_then(|root| Some((number(root, 8..12)?, number(root, 28..29)?, root.get(16..)?)));
        let (block_size, flags, node) = header.ok_or_else(|| damaged(FOLDER))?;
        let mut is_whole = read_node(node, list).is_some();
        let [blocks, bitmap] = [INDEX_ALLOCATION, BITMAP]
            .map(|kind| self.value(&records, |attribute| attribute.kind == kind, &mut list.damage));
        match blocks.zip(bitmap).filter(|_| (512..=64 << 10).contains(&block_size)) {
            _ if flags & HAS_BLOCKS == 0 => {}
            None => is_whole = false,
            Some((blocks, bitmap)) => {
                list.charge(blocks.len())?;
                let count = blocks.len() / block_size;
                // Without the bitmap every block is read. Stale entries lead to records that are free or used again.
                let bitmap = read(&bitmap, 0, count.div_ceil(8))?;
                let is_used = |&block: &u64| {
                    bitmap
                        .as_ref()
                        .and_then(|bits| bits.get(block as usize / 8))
                        .is_none_or(|bits| bits >> (block % 8) & 1 == 1)
                };
                for block in (0..count).filter(is_used) {
                    let bytes = blocks.salvage(block * block_size..(block + 1) * block_size, &mut Holes::default())?;
                    is_whole &= restored(&bytes, b"INDX")
                        .and_then(|(block, sound)| read_node(block.get(24..sound)?, list))
                        .is_some();
                }
            }
        }
        if !is_whole {
            list.has_lost_some();
        }
        Ok(())
    }

    fn file(&self, file: u64, damage: &mut Damage) -> Result<File> {
        let records = self.records(file, damage)?;
        let content = find(&records, |attribute| attribute.is_content())
            .filter(|content| content.resident().is_none() || content.is_encrypted());
        // Windows keeps the content of such a file in another stream, in a pool of chunks or in a cloud.
        let is_stub =
            |content: Attribute| content.is_sparse() && find(&records, |other| other.kind == REPARSE_POINT).is_some();
        let refuse =
            |what: &str, advice: &'static str| Err(Error::unsupported(format!("cannot read: {what}")).hint(advice));
        match content {
            Some(content) if content.is_encrypted() => {
                return refuse("NTFS has encrypted it", "copy such files off in Windows, as the user who owns them");
            }
            Some(content) if content.is_compressed() => {
                return refuse("NTFS has compressed it", "mount the disk read-only, and name the folder there");
            }
            Some(content) if is_stub(content) => {
                return refuse(
                    "Windows has compressed it, or moved its content away",
                    "open the disk in Windows, and name the folder there",
                );
            }
            _ => {}
        }
        let source =
            self.value(&records, Attribute::is_content, damage).ok_or_else(|| damaged("its record in the MFT"))?;
        let times = find(&records, |attribute| attribute.kind == STANDARD_INFORMATION).and_then(Attribute::resident);
        let ticks = times.and_then(|times| number(times, 8..16));
        let modified = ticks.and_then(|ticks| Timestamp::from_nanosecond((i128::from(ticks) - UNIX_EPOCH) * 100).ok());
        Ok(File { source, modified })
    }
}
