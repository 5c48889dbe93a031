//! Reads one directory, and walks all those of a disk.

use foldhash::HashSet;

use super::file::{File, Standing};
use super::medium::is_filler;
use super::slot::{SLOT_BYTES, Slot, SlotState};
use super::volume::Volume;
use crate::diagnostics::{Code, Finding, Result, counted};
use crate::source::Holes;

const SECTOR: usize = 512;

pub struct DirectoryEntry {
    /// The slot's number in its directory, from 1.
    pub index: u32,
    pub unit: u32,
    pub slot: Slot,
}

#[derive(Default)]
pub struct Directory {
    /// The slots that the image has.
    pub places: Vec<DirectoryEntry>,
    pub is_damaged: bool,
    /// Set if a sector of the directory is blank, which only deleting all its files or wiping it explains.
    pub has_blank_sector: bool,
}

/// Reads a directory, and reports its damaged slots.
pub fn read(volume: &mut Volume, file: &File) -> Result<Directory> {
    let mut directory = Directory::default();
    let mut holes = Holes::default();
    let mut damaged = Vec::new();
    for extent in volume.medium.extents(file, file.content()) {
        let bytes = volume.medium.source.salvage(extent.place.clone(), &mut holes)?;
        let (first, rest) = bytes.split_at(bytes.len().min(SECTOR - extent.at as usize % SECTOR));
        directory.has_blank_sector |= is_filler(first) || rest.chunks(SECTOR).any(is_filler);
        for (step, slot) in
            (0..).step_by(SLOT_BYTES as usize).zip(bytes.chunks(SLOT_BYTES as usize).map_while(Slot::parse))
        {
            if slot.state() == SlotState::Damaged {
                damaged.push(extent.place.start + step);
            }
            volume.shown.slots.push((extent.place.start + step, slot));
            directory.places.push(DirectoryEntry {
                index: ((extent.at + step) / SLOT_BYTES) as u32,
                unit: extent.unit,
                slot,
            });
        }
    }
    if let Some(&first) = damaged.first() {
        volume.findings.push(
            Finding::incomplete(Code::Corrupt, format!("a directory has {}", counted(damaged.len(), "damaged entry")))
                .at(first),
        );
    }
    if let Some(first) = holes.lost().next() {
        volume
            .findings
            .push(Finding::incomplete(Code::Unreadable, "a part of a directory cannot be read").at(first.range.start));
    }
    directory.has_blank_sector |= file.length < SLOT_BYTES;
    let is_short = (directory.places.len() as u64 + 1) < file.length / SLOT_BYTES;
    directory.is_damaged = is_short || !damaged.is_empty() || holes.lost_bytes() > 0;
    Ok(directory)
}

/// A disk's map, as far as directories need it.
pub trait Map {
    /// The number under which the map lists the file of this slot.
    fn number(&self, place: &DirectoryEntry, is_in_root: bool) -> u32;

    /// Whether the map has blocks under this number that no file has been given.
    fn is_unclaimed(&self, number: u32) -> bool;

    /// Gives a file its blocks. It will be the volume's file number `index`.
    fn claim(&mut self, number: u32, file: &mut File, index: usize);
}

#[derive(Default)]
pub struct Walked {
    /// The slots of deleted files that still have a name, with the numbers of those.
    pub deleted: Vec<(u32, Slot)>,
    pub is_damaged: bool,
    has_blank_sector: bool,
}

impl Walked {
    /// Whether a directory has a blank sector, so that only the map could tell that no file is missing.
    pub fn may_be_wiped(&self) -> bool {
        self.has_blank_sector
    }

    /// Adds the files that the map has and no directory lists.
    pub fn adopt(&self, volume: &mut Volume, orphans: Vec<File>, wants_deleted: bool) {
        let is_wiped = self.has_blank_sector && !self.is_damaged && !orphans.is_empty();
        if is_wiped {
            volume
                .findings
                .push(Finding::incomplete(Code::Corrupt, "a directory is wiped; its files are taken from the map"));
        }
        volume.adopt(orphans, self.is_damaged || is_wiped, wants_deleted);
    }
}

/// Adds the root, which the map knows as `root_number`, and all below it. A QL name holds its whole path already.
pub fn walk(volume: &mut Volume, map: &mut dyn Map, root_number: u32, root_length: u64) -> Result<Walked> {
    let mut walked = Walked::default();
    let mut visited = HashSet::default();
    let mut root = File::root_directory(root_length);
    map.claim(root_number, &mut root, 0);
    visited.insert(root_number);
    volume.files.push(root);
    let mut next = 0;
    let mut nameless = Vec::new();
    while let Some(file) = volume.files.get_mut(next) {
        let index = next;
        next += 1;
        if file.standing != Standing::Directory {
            continue;
        }
        let file = File { blocks: file.blocks.clone(), ..File::root_directory(file.length) };
        let directory = read(volume, &file)?;
        walked.is_damaged |= directory.is_damaged;
        walked.has_blank_sector |= directory.has_blank_sector;
        for place in directory.places {
            let number = map.number(&place, index == 0);
            let slot = place.slot;
            match slot.state() {
                SlotState::Live if slot.is_directory() && !visited.insert(number) => {
                    walked.is_damaged = true;
                    let name = File::listed(slot).as_directory();
                    volume.findings.push(Finding::incomplete(Code::Corrupt, format!("{name} leads back to another")));
                }
                SlotState::Live => {
                    let mut file = File::listed(slot);
                    map.claim(number, &mut file, volume.files.len());
                    volume.files.push(file);
                }
                SlotState::Vacant if slot.is_nameless() => nameless.push((number, slot)),
                SlotState::Vacant if !slot.name().is_empty() => walked.deleted.push((number, slot)),
                SlotState::Vacant | SlotState::Damaged => {}
            }
        }
    }
    // These come last, so that a stale slot takes nothing from a named file.
    for (number, slot) in nameless {
        if map.is_unclaimed(number) {
            let mut file = File::nameless(slot, number);
            map.claim(number, &mut file, volume.files.len());
            volume.files.push(file);
        } else if !slot.name().is_empty() {
            walked.deleted.push((number, slot));
        }
    }
    Ok(walked)
}
