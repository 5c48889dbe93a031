//! The files of an archive, and reading them against their CRCs.

use std::io;
use std::sync::OnceLock;

use super::checksums::{CRC_BYTES, Place, Places};
use super::index::Index;
use super::names::unnamed;
use super::slot::{BLOCK, Slot};
use crate::archive::{Check, Checksum, Content, Entry, Integrity, Listing, Reading, Stored};
use crate::diagnostics::{Finding, Result};
use crate::input::{Cursor, EntryPath, Input, Limits, Source};
use crate::sort::SharedSort;

/// Random padding is legal, so an archive has checksums only if the names or one of this many files match.
const FILES_PROBED: usize = 16;
const SECTIONS_SEARCHED: usize = 8;

pub struct Files {
    pub source: Source,
    pub index: Index,
    places: Places,
    pub has_checksums: bool,
    /// The slot that the end of a cut archive runs through.
    cut_slot: OnceLock<Option<usize>>,
}

impl Files {
    pub fn read(input: &Input) -> Result<Self> {
        let source = input.file("a KISS archive")?;
        let index = Index::read(source)?;
        let places = Places::new(&index);
        let mut files = Self { source: source.clone(), places, index, has_checksums: false, cut_slot: OnceLock::new() };
        let slot = files.index.header.slot(files.index.names_slot);
        let has_names = files.index.names.as_ref().is_some_and(|names| !names.section().is_empty() && names.lost == 0);
        let verdict = has_names.then(|| files.check(files.index.names_slot)).transpose()?;
        files.has_checksums = verdict == Some(Integrity::Intact) || files.probe_files()?;
        let fault = match verdict {
            Some(Integrity::Salvaged(finding)) => finding.map(|finding| finding.within("the names")),
            Some(Integrity::Damaged(_)) if files.has_checksums => {
                Some(Finding::damage("the names fail their CRC, so some of them may be wrong").near(slot.start()))
            }
            _ => None,
        };
        files.index.findings.extend(fault);
        Ok(files)
    }

    pub fn within_limit(self, limits: &Limits) -> Result<Self> {
        match self.index.overlap {
            Some(total) if total > limits.expansion_limit() => {
                Err(limits.exceeded(&format!("its overlapping slots add up to {total} bytes,")))
            }
            _ => Ok(self),
        }
    }

    /// Whether one of the first files matches its CRC. Warns if none does and one could not be read.
    fn probe_files(&mut self) -> Result<bool> {
        let numbers = (0..self.count()).map(|file| self.index.slot_number(file));
        let sound = numbers.filter_map(|number| Some((number, self.index.header.sound_slot(number)?)));
        let mut probed: Vec<_> = sound.filter(|(_, slot)| slot.length() > 0).take(FILES_PROBED).collect();
        probed.shared_sort_by_key(|(_, slot)| slot.length());
        let mut is_in_doubt = false;
        for (number, slot) in probed {
            match self.stored_crc(number, slot) {
                // Zero padding is the common case, and needs no reading of the file.
                Ok(None | Some(0)) => {}
                Ok(Some(_)) => match self.check(number)? {
                    Integrity::Intact | Integrity::IntactBut(_) => return Ok(true),
                    other => is_in_doubt |= other.into_finding().is_some_and(|finding| !finding.ranges.is_empty()),
                },
                Err(_) => is_in_doubt = true,
            }
        }
        if is_in_doubt {
            self.index
                .findings
                .push(Finding::warning("too little can be read to tell whether it has CRCs; none is checked"));
        }
        Ok(false)
    }

    pub fn stored_crc(&self, number: usize, slot: Slot) -> std::result::Result<Option<u32>, Finding> {
        let (Place::At(offset) | Place::Probably(offset)) = self.places.of(number, slot) else { return Ok(None) };
        match self.source.read(offset..offset + CRC_BYTES) {
            Ok(bytes) => Ok(Cursor::new(&bytes).u32_be()),
            Err(error) => Err(Finding::damage(format!("its CRC is lost: {error}")).at(offset)),
        }
    }

    /// Checks a section against its CRC, without writing it anywhere.
    pub fn check(&self, number: usize) -> Result<Integrity> {
        Ok(self.section(number, true).copy_to(&mut io::sink())?.integrity)
    }

    fn section(&self, number: usize, has_crc: bool) -> Stored<'_> {
        let slot = self.index.header.slot(number);
        let crc = if has_crc { self.stored_crc(number, slot) } else { Ok(None) };
        let checksum = if let Ok(Some(crc)) = crc { Some(Checksum::Crc32(crc)) } else { None };
        let judge = Box::new(move |reading: Reading| match (reading.check, &crc) {
            (Check::Short, _) => {
                Integrity::Damaged(self.defect(number).with_ranges(std::iter::once(reading.length..slot.length())))
            }
            (Check::NoChecksum, Err(lost)) => Integrity::Salvaged(Some(lost.clone())),
            (Check::Failed(Checksum::Crc32(computed)), &Ok(Some(stored))) => {
                self.mismatch(number, slot, stored, computed)
            }
            _ => reading.integrity,
        });
        let stored = Stored::new(self.source.part(slot.span()));
        Stored { size: Some(slot.length()), checksum, offset: Some(slot.start()), judge, ..stored }
    }

    /// The verdict on a section whose CRC differs from the stored one.
    fn mismatch(&self, number: usize, slot: Slot, stored: u32, computed: u32) -> Integrity {
        if !matches!(self.places.of(number, slot), Place::At(_)) {
            return Integrity::Unchecked;
        }
        if self.lies_nearby(number, computed) {
            let message = "its CRC is right but out of place, so a slot near its own is damaged";
            return Integrity::Salvaged(Some(Finding::damage(message).at(slot.start())));
        }
        let message = format!("fails its CRC (stored {stored:08x}, computed {computed:08x})");
        Integrity::Damaged(Finding::damage(message).near(slot.start()))
    }

    /// Whether `crc` lies in the last block of this section or of the next few. A slot that is wrong about its last
    /// byte misplaces the CRCs around it, so this is no proof, but enough to keep the file.
    fn lies_nearby(&self, number: usize, crc: u32) -> bool {
        let header = &self.index.header;
        let own = header.slot(number);
        let near = (number..header.count).take(SECTIONS_SEARCHED);
        let mut slots = near.chain([self.index.names_slot]).filter_map(|number| header.sound_slot(number));
        // An empty file's CRC is 0, like any padding. Better evidence is that another section starts in its place.
        if own.length() == 0 {
            return slots.any(|slot| slot.first == own.first && slot.length() > 0);
        }
        // A block that cannot be read is no evidence either way.
        let mut blocks = slots.filter_map(|slot| self.source.read(slot.padded_end() - BLOCK..slot.padded_end()).ok());
        blocks.any(|block| memchr::memmem::find(&block, &crc.to_be_bytes()).is_some())
    }

    fn is_cut(&self, number: usize) -> bool {
        let header = &self.index.header;
        let find = || {
            let sound_end =
                (1..header.count).filter_map(|number| header.sound_slot(number)).map(Slot::padded_end).max();
            let start = sound_end.unwrap_or(header.area.start);
            (1..header.count).find(|&number| {
                let slot = header.slot(number);
                !header.is_tape() && slot.is_well_formed() && slot.start() == start && slot.end() > header.area.end
            })
        };
        *self.cut_slot.get_or_init(find) == Some(number)
    }

    fn defect(&self, number: usize) -> Finding {
        let header = &self.index.header;
        let end = self.source.len();
        let slot @ Slot { first, last, index } = header.slot(number);
        if self.is_cut(number) && slot.start() < end {
            let left = end - slot.start();
            let length = slot.length();
            return Finding::damage(format!("cut short: the archive ends after {left} of its {length} bytes")).at(end);
        }
        Finding::damage(format!("slot {number} is out of range (blocks {first} to {last}, last byte {index})"))
            .at(header.slot_span(number).start)
    }
}

impl Listing for Files {
    fn count(&self) -> usize {
        self.index.file_count()
    }

    fn entry(&self, file: usize) -> Option<Entry<'_>> {
        let number = self.index.slot_number(file);
        let size = self.index.header.sound_slot(number).map(Slot::length);
        let defect = size.is_none().then(|| self.defect(number));
        Some(Entry { path: self.path(file)?, size, defect, ..Entry::default() })
    }

    fn content(&self, file: usize) -> Result<Content<'_>> {
        let number = self.index.slot_number(file);
        Ok(match self.index.header.sound_slot(number) {
            Some(_) => Content::Stored(self.section(number, self.has_checksums)),
            None if self.is_cut(number) => Content::Stored(self.section(number, false)),
            None => Content::Lost(self.defect(number)),
        })
    }

    fn path(&self, file: usize) -> Option<EntryPath<'_>> {
        match &self.index.names {
            _ if file >= self.count() => None,
            Some(names) => names.get(file),
            None => Some(unnamed(file)),
        }
    }

    fn find(&self, path: &[u8]) -> Option<Vec<usize>> {
        self.index.names.as_ref()?.find(path)
    }
}
