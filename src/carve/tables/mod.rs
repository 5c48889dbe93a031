//! The tables of a file system that a quick format has left behind. They say which clusters each file had.
//!
//! ext4 and NTFS are each one module that turns bytes into [`Record`]s, and all else here is the same for both. A FAT has no
//! records that could be told by themselves, so it is followed from its boot sector.

mod ext4;
mod extents;
mod fat;
mod ntfs;
mod volumes;

use std::cmp::Reverse;
use std::ops::{Range, RangeInclusive};

use crate::formats::{OldFile, OldFiles};
use crate::source::{SECTOR, Source, Splice};
use crate::tree::disk::{Clusters, Extent, are_in_order};
use extents::{ExtentList, ExtentLists, FileSystem, Record, chain};
use fat::{BootSectors, FatFiles};

pub use extents::LONGEST_RECORD;
pub use volumes::KnownStart;

const FILE_SYSTEMS: [&FileSystem; 2] = [&ext4::EXT4, &ntfs::NTFS];
/// The memory that all lists may take. A file in one piece takes 32 bytes.
pub const ROOM: usize = 96 << 20;
/// The extra memory, in bytes, that [`chain`] takes for each partial list of extents.
const PART_COST: usize = 160;
const MAX_STATED: usize = 64;
/// How many of the lists that start at one cluster are looked at. A journal has one for each step by which a file grew.
const VERSIONS_SEEN: usize = 4096;
/// How many files that start at one offset are offered.
const FILES_OFFERED: usize = 8;
/// The limit on the depth of an extent tree. No real one reaches it.
const MAX_DEPTH: usize = 6;

/// The records of one kind of file system.
struct Table {
    file_system: &'static FileSystem,
    files: ExtentLists,
    parts: ExtentLists,
    /// The owner of each part.
    owners: Vec<u64>,
    /// The size of each file that has an index, and the clusters at the top of that.
    indexes: Vec<(u64, Vec<u64>)>,
    /// The offset of each record that holds a file, and that file's size.
    residents: Vec<(u64, u64)>,
    /// The likely partitions. Set once all records have been read.
    volumes: Vec<Clusters>,
}

pub struct Tables {
    tables: Vec<Table>,
    boot_sectors: BootSectors,
    /// The files of each FAT. Set once all records have been read.
    fats: Vec<FatFiles>,
    /// The partitions that boot sectors and superblocks state.
    stated: Vec<Clusters>,
    disk_length: u64,
    room: Room,
}

struct Room {
    left: usize,
    has_run_out: bool,
}

impl Room {
    fn take(&mut self, bytes: usize) -> bool {
        let left = self.left.checked_sub(bytes);
        self.left = left.unwrap_or(self.left);
        self.has_run_out |= left.is_none();
        left.is_some()
    }
}

/// The old files under one guess at their partition.
#[derive(Clone, Copy)]
pub struct Partition<'a> {
    lists: &'a ExtentLists,
    volume: Clusters,
    /// Set if a boot sector or a superblock has just this start and cluster size.
    pub is_stated: bool,
    disk_length: u64,
}

impl Tables {
    pub fn new(disk_length: u64) -> Self {
        let table = |file_system| Table {
            file_system,
            files: ExtentLists::default(),
            parts: ExtentLists::default(),
            owners: Vec::new(),
            indexes: Vec::new(),
            residents: Vec::new(),
            volumes: Vec::new(),
        };
        let room = Room { left: ROOM, has_run_out: false };
        let (boot_sectors, fats, stated) = Default::default();
        Self { tables: FILE_SYSTEMS.map(table).into(), boot_sectors, fats, stated, disk_length, room }
    }

    /// Collects the records that start in the first `length` bytes of `window`, which lies at `offset`. Calls
    /// `resident` with each record that may hold a file, and its offset.
    pub fn read(&mut self, window: &[u8], length: usize, offset: u64, mut resident: impl FnMut(u64, Vec<u8>)) {
        self.boot_sectors.read(window, length, offset);
        let Self { tables, stated, disk_length, room, .. } = self;
        // Rejects a file that would start past the disk's end, or be longer than the disk, under any cluster size.
        let is_possible = |extents: &[Extent]| {
            let sectors = *disk_length / SECTOR as u64;
            extents
                .first()
                .zip(extents.last())
                .is_some_and(|(first, last)| first.cluster < sectors && last.end() <= sectors)
        };
        for table in tables {
            (table.file_system.read)(window, length, &mut |at, record| match record {
                Record::File { size, extents }
                    if is_possible(&extents) && room.take(ExtentLists::cost(extents.len())) =>
                {
                    table.files.add(Some(size), &extents);
                }
                Record::Part { owner, size, extents }
                    if is_possible(&extents) && room.take(2 * ExtentLists::cost(extents.len()) + PART_COST) =>
                {
                    table.parts.add(size, &extents);
                    table.owners.push(owner);
                }
                Record::Index { size: Some(size), children } if room.take(ExtentLists::cost(children.len() + 2)) => {
                    table.indexes.push((size, children));
                }
                Record::Resident { bytes, size } => {
                    let size = size.filter(|&size| size > 0 && room.take(ExtentLists::cost(0)));
                    table.residents.extend(size.map(|size| (offset + at as u64, size)));
                    resident(offset + at as u64, bytes);
                }
                Record::Partition { distance, cluster_size } if stated.len() < MAX_STATED => {
                    let volume = (offset + at as u64)
                        .checked_sub(distance)
                        .map(|origin| Clusters { origin, size: cluster_size });
                    stated.extend(volume.filter(|volume| !stated.contains(volume)));
                }
                _ => {}
            });
        }
    }

    /// Whether records were dropped for lack of [`ROOM`].
    pub fn has_run_out(&self) -> bool {
        self.room.has_run_out
    }

    /// Joins the records into files and places those on the disk, once all have been read.
    pub fn finish(&mut self, disk: &Source, starts: &[KnownStart]) {
        self.fats = self.boot_sectors.follow(disk, |bytes| self.room.take(bytes));
        // Following the indexes may read as much as the disk has.
        let mut reads_left = disk.len() / SECTOR as u64;
        for table in &mut self.tables {
            let Table { files, parts, owners, indexes, .. } = table;
            chain(&std::mem::take(parts), &std::mem::take(owners), |size, extents| files.add(size, extents));
            files.sort();
            table.volumes = if files.len() == 0 { Vec::new() } else { volumes::find(files, starts, &self.stated) };
            indexes.sort();
            indexes.dedup();
            for (size, children) in std::mem::take(indexes) {
                for &volume in &table.volumes {
                    let mut tree =
                        IndexWalk { file_system: table.file_system, disk, volume, reads_left: &mut reads_left };
                    let mut extents = Vec::new();
                    let is_whole = tree.collect(&children, MAX_DEPTH, &mut extents).is_some()
                        && !extents.is_empty()
                        && are_in_order(&extents);
                    if is_whole && self.room.take(ExtentLists::cost(extents.len())) {
                        table.files.add(Some(size), &extents);
                    }
                }
            }
            table.files.sort();
        }
    }

    /// The likely partitions, with the best of each file system first.
    pub fn partitions(&self) -> Vec<Partition<'_>> {
        let partition =
            |lists, volume, is_stated| Partition { lists, volume, is_stated, disk_length: self.disk_length };
        let mut ranked: Vec<_> = self.fats.iter().map(|fat| (0, partition(&fat.files, fat.clusters, true))).collect();
        for Table { files, volumes, .. } in &self.tables {
            ranked.extend(
                volumes.iter().map(|&volume| partition(files, volume, self.stated.contains(&volume))).enumerate(),
            );
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, partition)| partition).collect()
    }

    /// The files that lie inside their records and have a size that `is_wanted`, each with its record's range.
    pub fn residents(
        &self,
        disk: &Source,
        is_wanted: impl Fn(u64) -> bool + Copy,
    ) -> impl Iterator<Item = (Range<u64>, Vec<u8>)> {
        self.tables.iter().flat_map(move |table| {
            let wanted = table.residents.iter().filter(move |(_, size)| is_wanted(*size));
            wanted.filter_map(|&(at, _)| {
                let Record::Resident { bytes, .. } = table.file_system.record_at(disk, at)? else { return None };
                Some((at..at + bytes.len() as u64, (table.file_system.resident)(&bytes)?.into()))
            })
        })
    }
}

/// Follows an index down to the extents.
struct IndexWalk<'a> {
    file_system: &'static FileSystem,
    disk: &'a Source,
    volume: Clusters,
    reads_left: &'a mut u64,
}

impl IndexWalk<'_> {
    /// Appends the extents below `children`. `None` if a cluster lacks the expected record, or the work limit is
    /// reached.
    fn collect(&mut self, children: &[u64], depth: usize, extents: &mut Vec<Extent>) -> Option<()> {
        for &child in children {
            *self.reads_left =
                self.reads_left.checked_sub(1).filter(|_| ExtentLists::cost(extents.len()) < ROOM / 8)?;
            match self.file_system.record_at(self.disk, self.volume.offset(child))? {
                Record::Part { extents: more, .. } => extents.extend(more),
                Record::Index { size: None, children } => self.collect(&children, depth.checked_sub(1)?, extents)?,
                _ => return None,
            }
        }
        Some(())
    }
}

impl<'a> Partition<'a> {
    /// The files that start at `offset`, the longest first. One whose size is known comes before one that only has its clusters.
    pub fn starting_at(self, offset: u64) -> Vec<OldFile> {
        let Some(cluster) = self.volume.cluster_at(offset) else { return Vec::new() };
        let mut lists: Vec<_> = self.lists.starting_at(cluster).take(VERSIONS_SEEN).collect();
        lists.sort_by_key(|list| Reverse((list.size.is_some(), list.clusters(), list.size)));
        let old_file = |list: ExtentList| {
            Some(OldFile {
                pieces: self.pieces(list)?,
                slack: if list.size.is_some() { 0 } else { self.volume.size - 1 },
            })
        };
        lists.into_iter().take(FILES_OFFERED).filter_map(old_file).collect()
    }

    fn pieces(self, list: ExtentList) -> Option<Splice> {
        list.pieces(self.volume, self.disk_length)
    }

    /// Each file's number, and the range that its size lies in, in the order in which the files start on the disk.
    pub fn sizes(self) -> impl Iterator<Item = (usize, RangeInclusive<u64>)> {
        self.lists.iter().enumerate().map(move |(number, list)| {
            let most = list.clusters() * self.volume.size;
            (number, list.size.map_or(most + 1 - self.volume.size..=most, |size| size..=size))
        })
    }

    pub fn file(self, number: usize) -> Option<Splice> {
        self.pieces(self.lists.get(number)?)
    }
}

impl OldFiles for Tables {
    fn starting_at(&self, offset: u64) -> Vec<OldFile> {
        self.partitions().into_iter().flat_map(|partition| partition.starting_at(offset)).take(FILES_OFFERED).collect()
    }
}
