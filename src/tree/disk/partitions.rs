//! Partition tables, MBR and GPT, as a folder with a file `pN` for each partition.

use std::io;
use std::ops::Range;

use gptman::GPTHeader;
use mbrman::{MBRHeader, MBRPartitionEntry};

use super::records::{Damage, damaged, read};
use crate::diagnostics::{Code, Finding, Result};
use crate::source::{Access, Context, SECTOR, Source, is_all_zeros};
use crate::tree::{Child, ChildKind, Tree};

pub const SECTOR_SIZES: [u64; 2] = [512, 4096];
const TABLE: &str = "the partition table";
/// The type of the entry by which an MBR says that the disk has a GPT.
const PROTECTIVE: u8 = 0xee;
const FIRST_LOGICAL: usize = 5;
/// Linux knows no partition with a higher number.
const MAX_PARTITIONS: usize = 256;
const MAX_GPT_BYTES: u64 = 1 << 20;

struct Partition {
    number: usize,
    range: Range<u64>,
}

pub struct Partitions {
    disk: Source,
    partitions: Vec<Partition>,
}

fn mbr_entries(sector: &[u8]) -> Option<Vec<(usize, MBRPartitionEntry)>> {
    let header = MBRHeader::read_from(&mut io::Cursor::new(sector)).ok()?;
    // Some boot sectors of FAT have an entry for themselves, which starts at 0.
    let used = header.iter().filter(|(_, entry)| entry.is_used() && entry.starting_lba > 0 && entry.sectors > 0);
    Some(used.map(|(number, entry)| (number, entry.clone())).collect())
}

/// Whether a disk starts with an MBR that has partitions, or stands for a GPT.
pub fn has_mbr(head: &[u8]) -> bool {
    mbr_entries(head).is_some_and(|entries| !entries.is_empty())
}

/// The places of a GPT's header and of its copy, each as a sector and its size.
fn gpt_places(disk: &Source) -> impl Iterator<Item = [(u64, u64); 2]> {
    [SECTOR_SIZES.map(|size| (1, size)), SECTOR_SIZES.map(|size| ((disk.len() / size).saturating_sub(1), size))]
        .into_iter()
}

pub fn has_gpt(disk: &Source) -> bool {
    gpt_places(disk).flatten().any(|(sector, size)| matches!(gpt_at(disk, sector, size), Ok(Some(_))))
}

/// The partitions of the GPT whose header lies in this sector, if that and its entries pass their CRCs.
fn gpt_at(disk: &Source, sector: u64, size: u64) -> Result<Option<Vec<Partition>>> {
    let header = read(disk, sector * size, SECTOR as u64)?;
    let header = header.and_then(|bytes| GPTHeader::read_from(&mut io::Cursor::new(bytes)).ok());
    let Some(header) = header.filter(|header| header.primary_lba == sector) else { return Ok(None) };
    let length = u64::from(header.number_of_partition_entries) * u64::from(header.size_of_partition_entry);
    // gptman allocates as the header says, and panics at entries of any other size.
    if header.size_of_partition_entry != 128 || length > MAX_GPT_BYTES {
        return Ok(None);
    }
    let Some(table) = read(disk, header.partition_entry_lba.saturating_mul(size), length)? else { return Ok(None) };
    // gptman reads a little past each entry.
    let mut padded = io::Cursor::new([&*table, &[0; SECTOR]].concat());
    let entries = GPTHeader { partition_entry_lba: 0, ..header }.read_partitions(&mut padded, size);
    Ok(entries.ok().map(|entries| {
        let used = (1..=MAX_PARTITIONS).zip(entries).filter(|(_, entry)| entry.is_used());
        used.map(|(number, entry)| {
            let end = entry.ending_lba.saturating_add(1);
            Partition { number, range: entry.starting_lba.saturating_mul(size)..end.saturating_mul(size) }
        })
        .collect()
    }))
}

fn of_gpt(disk: &Source, damage: &mut Damage) -> Result<Vec<Partition>> {
    let in_either_size = |[usual, large]: [(u64, u64); 2]| match gpt_at(disk, usual.0, usual.1)? {
        None => gpt_at(disk, large.0, large.1),
        found => Ok(found),
    };
    damage.first_sound(TABLE, gpt_places(disk), in_either_size)?.ok_or_else(|| damaged(TABLE))
}

/// The partitions of an MBR, if its sectors have this `size`.
fn of_mbr(disk: &Source, primaries: &[(usize, MBRPartitionEntry)], size: u64) -> Result<(Vec<Partition>, Damage)> {
    let range = |entry: &MBRPartitionEntry, base: u64| {
        let start = base + u64::from(entry.starting_lba) * size;
        start..start + u64::from(entry.sectors) * size
    };
    let mut partitions = Vec::new();
    let mut damage = Damage::default();
    let mut logical_numbers = FIRST_LOGICAL..=MAX_PARTITIONS;
    for (number, primary) in primaries {
        if !primary.is_extended() {
            partitions.push(Partition { number: *number, range: range(primary, 0) });
            continue;
        }
        // Each logical partition follows a table of its own, which also leads to the next.
        let first = range(primary, 0).start;
        let mut seen = Vec::new();
        let mut next = Some(first);
        while let Some(table) = next.take() {
            let entries = read(disk, table, SECTOR as u64)?.and_then(|sector| mbr_entries(&sector));
            let Some(entries) = entries.filter(|_| !seen.contains(&table) && seen.len() < MAX_PARTITIONS) else {
                damage.lost = Some(TABLE);
                break;
            };
            seen.push(table);
            for (_, entry) in entries {
                if entry.is_extended() {
                    next = Some(range(&entry, first).start);
                } else {
                    partitions
                        .extend(logical_numbers.next().map(|number| Partition { number, range: range(&entry, table) }));
                }
            }
        }
    }
    Ok((partitions, damage))
}

/// How well partitions fit a disk. An MBR does not say how large its sectors are, so this decides.
fn fit(
    (partitions, damage): &(Vec<Partition>, Damage),
    disk: &Source,
    has_file_system: fn(&Source) -> bool,
) -> (usize, bool, usize) {
    let parts =
        partitions.iter().map(|partition| (disk.part(partition.range.clone()), partition.range.end <= disk.len()));
    (
        parts.clone().filter(|(part, _)| has_file_system(part)).count(),
        damage.lost.is_none(),
        parts.filter(|(part, is_whole)| *is_whole && !is_all_zeros(part.head())).count(),
    )
}

impl Partitions {
    pub fn read(disk: &Source, context: &Context, has_file_system: fn(&Source) -> bool) -> Result<Self> {
        let mut damage = Damage::default();
        let is_mbr = |entries: &Vec<(usize, MBRPartitionEntry)>| {
            !entries.is_empty() && entries.iter().all(|(_, entry)| entry.sys != PROTECTIVE)
        };
        let mut partitions;
        if let Some(primaries) = mbr_entries(disk.head()).filter(is_mbr) {
            let [usual, large] = SECTOR_SIZES.map(|size| of_mbr(disk, &primaries, size));
            let (usual, large) = (usual?, large?);
            let is_large = fit(&large, disk, has_file_system) > fit(&usual, disk, has_file_system);
            (partitions, damage) = if is_large { large } else { usual };
        } else {
            partitions = of_gpt(disk, &mut damage)?;
        }
        damage.report(context, b"");
        for past_the_end in partitions.extract_if(.., |partition| partition.range.start >= disk.len()) {
            let message = format!("the image ends before its partition {}", past_the_end.name());
            context.report(Finding::incomplete(Code::Truncated, message).and_may_lack_files());
        }
        Ok(Self { disk: disk.clone(), partitions })
    }
}

impl Partition {
    fn name(&self) -> String {
        format!("p{}", self.number)
    }
}

impl Tree for Partitions {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        let child = |partition: &Partition| Child { name: partition.name().into_bytes().into(), kind: ChildKind::File };
        Ok(folder.is_empty().then(|| self.partitions.iter().map(child).collect()))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let partition = self.partitions.iter().find(|partition| partition.name().as_bytes() == file);
        Ok(partition.map(|partition| self.disk.part(partition.range.clone())))
    }
}
