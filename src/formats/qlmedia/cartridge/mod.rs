//! Microdrive cartridges. The map, the directory and each sector's own header overlap, so any one of them may be lost.

mod blocks;
mod deleted;
mod tape;

use super::directory::{self, Directory};
use super::file::{File, Standing};
use super::medium::{Medium, Places, is_filler};
use super::remains::measure;
use super::slot::{SLOT_BYTES, Slot};
use super::volume::{Use, Volume};
use crate::diagnostics::{Code, Finding, Result};
use crate::source::Source;
use blocks::{LAST_FILE, Map, Pool};
use tape::{Claim, DATA_BYTES, SECTORS};

pub use tape::{DUMP, Tape};

const MAP_LOST: &str = "the map is lost; the files are put together from their sectors";
const DIRECTORY_LOST: &str = "the directory is lost; the files are named by their first blocks";
const BOTH_LOST: &str = "the map and the directory are lost, so some files may be deleted ones";
const LONGEST_DIRECTORY: u64 = (LAST_FILE as u64 + 1) * SLOT_BYTES;

struct Cartridge<'a> {
    tape: &'a Tape,
    map: Option<Map>,
    /// All sectors but the map's.
    pool: Pool<'a>,
}

pub fn read(source: &Source, mut tape: Tape, wants_deleted: bool) -> Result<Volume> {
    let map = Map::of(&tape);
    // Early dumps did not record block headers.
    if let Some(map) = map.as_ref().filter(|_| tape.all().all(|(_, sector)| sector.claim == Claim::default())) {
        for (unit, sector) in (0..).zip(&mut tape.sectors) {
            if let Some((sector, claim)) = sector.as_mut().zip(map.claim(unit)) {
                sector.claim = claim;
            }
        }
    }
    let mut volume = empty_volume(source, &mut tape, map.as_ref());
    let pool = Pool { tape: &tape, units: tape.all().map(|(unit, _)| unit).filter(|&unit| unit != 0).collect() };
    Cartridge { tape: &tape, map, pool }.read(&mut volume, wants_deleted)?;
    Ok(volume)
}

fn empty_volume(source: &Source, tape: &mut Tape, map: Option<&Map>) -> Volume {
    let sectors = tape.sectors.iter().map(|sector| sector.as_ref().map(|sector| sector.offset)).collect();
    let places = Places::Scattered { sectors, sector_bytes: DATA_BYTES as u64 };
    let medium = Medium { source: source.clone(), unit: "sector", unit_bytes: DATA_BYTES as u64, places };
    let use_of = |unit: u32| match map {
        Some(map) => map.use_of(unit),
        None if tape.sector(unit).is_some() => Use::Unknown,
        None => Use::Absent,
    };
    let uses = (0..SECTORS as u32).map(use_of).collect();
    let mut volume = Volume::new(medium, uses, std::mem::take(&mut tape.shown));
    volume.findings.append(&mut tape.findings);
    volume.image_bytes = tape.image_bytes;
    if tape.has_sums {
        volume.checks =
            tape.sectors.iter().map(|sector| sector.as_ref().is_none_or(|sector| sector.is_sound)).collect();
    }
    for (unit, sector) in tape.all() {
        if map.is_some_and(|map| map.use_of(unit) == Use::Taken && map.claim(unit) != Some(sector.claim)) {
            volume
                .shown
                .remarks
                .push(Finding::harmless(Code::Info, "the map and this sector's header disagree").at(sector.offset));
        }
        if unit == 0 && map.is_some() && !sector.is_sound {
            volume
                .findings
                .push(Finding::harmless(Code::ChecksumMismatch, "the map fails its checksum").at(sector.offset));
        }
    }
    volume
}

impl Cartridge<'_> {
    fn read(&self, volume: &mut Volume, wants_deleted: bool) -> Result<()> {
        let directory = self.directory(volume)?;
        let is_directory_lost = directory.is_none();
        let Directory { places, mut is_damaged, .. } =
            directory.unwrap_or(Directory { is_damaged: true, ..Directory::default() });
        let mut orphans = Vec::new();
        for number in 1..=LAST_FILE {
            let place = places.iter().find(|place| place.index == u32::from(number));
            let is_suspect = place.is_some_and(|place| volume.has_failed_its_check(place.unit));
            is_damaged |= is_suspect;
            // If the entry lies in a bad sector, the copy in the file's first block is better.
            let copy = self.leading(number).filter(|copy| is_suspect && copy.is_live());
            let file = match copy.or(place.map(|place| place.slot)) {
                Some(slot) if slot.is_live() => Some(File { standing: Standing::Live, ..File::listed(slot) }),
                Some(slot) if slot.is_nameless() && !is_suspect && self.map_with(number).is_some() => {
                    Some(File::nameless(slot, number.into()))
                }
                _ => None,
            };
            match file {
                Some(mut file) => {
                    self.fill(number, volume.medium.blocks_for(file.length), &mut file);
                    volume.files.push(file);
                }
                None => orphans.extend(self.orphan(volume, number)?),
            }
        }
        volume.adopt(orphans, is_damaged, wants_deleted);
        // Without the map, the files of a lost part of the directory look like deleted ones.
        let needs_deleted = self.map.is_none() && is_damaged;
        if wants_deleted || needs_deleted {
            let mut found = deleted::find(volume, self.tape, &places)?;
            for file in found.iter_mut().filter(|_| needs_deleted) {
                file.standing = Standing::Live;
                file.doubt("it may be a deleted file");
            }
            volume.files.append(&mut found);
        }
        self.report_losses(volume, is_directory_lost);
        Ok(())
    }

    fn fill(&self, number: u8, needed: u64, file: &mut File) {
        match &self.map {
            Some(map) => map.fill(self.tape, number, needed, file),
            None => self.pool.of_file(number).fill_listed(number, needed, file),
        }
    }

    /// The copy of a file's entry in its first block, which is located by the map.
    fn leading(&self, number: u8) -> Option<Slot> {
        let map = self.map.as_ref()?;
        let first = Some(Claim { file: number, block: 0 });
        self.tape.all().find(|&(unit, _)| map.claim(unit) == first).and_then(|(unit, _)| self.pool.leading(unit))
    }

    /// Reads the directory; `None` if it is lost. It is file 0, and starts with its own length.
    fn directory(&self, volume: &mut Volume) -> Result<Option<Directory>> {
        let mut start = File::default();
        self.fill(0, 1, &mut start);
        let length = start.first_unit().and_then(|unit| self.pool.leading(unit)).map(|leading| leading.length);
        let Some(length) = length.filter(|length| (SLOT_BYTES..=LONGEST_DIRECTORY).contains(length)) else {
            return Ok(None);
        };
        let mut file = File::root_directory(length);
        self.fill(0, volume.medium.blocks_for(length), &mut file);
        let mut directory = directory::read(volume, &file)?;
        directory.is_damaged |=
            !file.faults.is_empty() || start.first_unit().is_some_and(|unit| volume.has_failed_its_check(unit));
        volume.files.push(file);
        Ok(Some(directory))
    }

    /// The map, if it gives a sector to this file.
    fn map_with(&self, number: u8) -> Option<&Map> {
        let has_file = |map: &Map, unit: u32| map.claim(unit).is_some_and(|claim| claim.file == number);
        self.map.as_ref().filter(|map| self.tape.all().any(|(unit, _)| has_file(map, unit)))
    }

    /// The file that the map has under a number that has no entry.
    fn orphan(&self, volume: &Volume, number: u8) -> Result<Option<File>> {
        let Some(map) = self.map_with(number) else { return Ok(None) };
        let leading = self.leading(number);
        let known = leading.filter(Slot::is_live).map(|leading| leading.length);
        let mut file = File::unlisted(Standing::Orphan, leading, number.into());
        map.fill(self.tape, number, known.map_or(0, |length| volume.medium.blocks_for(length)), &mut file);
        measure(&volume.medium, &mut file, known)?;
        Ok(Some(file))
    }

    fn report_losses(&self, volume: &mut Volume, is_directory_lost: bool) {
        let loss = match (self.map.is_none(), is_directory_lost) {
            (false, false) => return,
            (true, false) => Finding::doubtful(Code::Corrupt, MAP_LOST),
            (false, true) => Finding::incomplete(Code::Corrupt, DIRECTORY_LOST),
            (true, true) => Finding::incomplete(Code::Corrupt, BOTH_LOST),
        };
        let has_files = volume.files.iter().any(|file| file.standing == Standing::Live);
        let is_blank = |unit: u32| self.tape.sector(unit).is_none_or(|sector| is_filler(&sector.data));
        // Without block headers, data that is there cannot be found.
        let hides_data = self.tape.all().any(|(unit, sector)| sector.claim == Claim::default() && !is_blank(unit));
        let is_unformatted =
            !has_files && self.tape.all().count() > SECTORS / 2 && (self.map.is_some() || is_blank(0) && !hides_data);
        volume.findings.push(if is_unformatted {
            Finding::harmless(Code::Corrupt, "it was not formatted to the end, and holds no files")
        } else {
            loss
        });
    }
}
