//! The files of an archive, and reading them against their CRCs.

use std::io;
use std::sync::OnceLock;

use super::checksums::{CRC_BYTES, CrcLocation, CrcLocations};
use super::index::Index;
use super::names::unnamed;
use super::slot::{BLOCK, Slot};
use crate::archive::{Check, Checksum, Condition, Content, Entries, Entry, Integrity, ReadResult, Stored};
use crate::diagnostics::{Code, Effect, Finding, Result};
use crate::source::{Cursor, Limits, Source};
use crate::tree::{EntryPath, Input};

/// Random padding is legal, so an archive has checksums only if the names or one of this many files match.
const FILES_PROBED: usize = 16;
const SECTIONS_SEARCHED: usize = 8;

pub struct KissListing {
    pub source: Source,
    pub index: Index,
    places: CrcLocations,
    pub has_checksums: bool,
    /// The slot that the end of a cut archive runs through.
    cut_slot: OnceLock<Option<usize>>,
}

impl KissListing {
    pub fn read(input: &Input) -> Result<Self> {
        let source = input.file("a KISS archive")?;
        let index = Index::read(source)?;
        let places = CrcLocations::new(&index);
        let mut files = Self { source: source.clone(), places, index, has_checksums: false, cut_slot: OnceLock::new() };
        let slot = files.index.header.slot(files.index.names_slot);
        let has_names = files.index.names.as_ref().is_some_and(|names| !names.section().is_empty() && names.lost == 0);
        let verdict = has_names.then(|| files.check(files.index.names_slot)).transpose()?;
        files.has_checksums = verdict == Some(Integrity::INTACT) || files.probe_files()?;
        let fault = match verdict {
            Some(verdict) if verdict.condition == Condition::Salvaged => {
                verdict.into_finding().map(|finding| finding.in_part("the names"))
            }
            Some(verdict) if verdict.is_damaged() && files.has_checksums => Some(
                Finding::doubtful(Code::NamesLost, "the names fail their checksum, so some may be wrong")
                    .near(slot.start()),
            ),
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
        probed.sort_by_key(|(_, slot)| slot.length());
        let mut is_in_doubt = false;
        for (number, slot) in probed {
            match self.stored_crc(number, slot) {
                // Zero padding is the common case, and needs no reading of the file.
                Ok(None | Some(0)) => {}
                Ok(Some(_)) => match self.check(number)? {
                    passed if passed.has_passed_a_checksum() => return Ok(true),
                    other => is_in_doubt |= other.into_finding().is_some_and(|finding| !finding.ranges.is_empty()),
                },
                Err(_) => is_in_doubt = true,
            }
        }
        if is_in_doubt {
            self.index.findings.push(Finding::harmless(
                Code::Unreadable,
                "too little can be read to tell whether it has checksums; no file is checked",
            ));
        }
        Ok(false)
    }

    pub fn stored_crc(&self, number: usize, slot: Slot) -> Result<Option<u32>> {
        let (CrcLocation::At(offset) | CrcLocation::Probably(offset)) = self.places.of(number, slot) else {
            return Ok(None);
        };
        Ok(Cursor::new(&self.source.read(offset..offset + CRC_BYTES)?).u32_be())
    }

    /// Checks a section against its CRC, without writing it anywhere.
    pub fn check(&self, number: usize) -> Result<Integrity> {
        Ok(self.section(number, true).copy_to(&mut io::sink())?.integrity)
    }

    fn section(&self, number: usize, has_crc: bool) -> Stored<'_> {
        let slot = self.index.header.slot(number);
        let crc = if has_crc { self.stored_crc(number, slot) } else { Ok(None) };
        let checksum = if let Ok(Some(crc)) = crc { Some(Checksum::Crc32(crc)) } else { None };
        let judge = Box::new(move |reading: ReadResult| match (reading.check, &crc) {
            (Check::Short, _) => self.defect(number).with_ranges(Some(reading.length..slot.length())).into(),
            (Check::NoChecksum, Err(lost)) => {
                lost.clone().about("its checksum").into_finding(Effect::Doubtful).near(slot.end()).into()
            }
            (Check::Failed(Checksum::Crc32(computed)), _) => {
                self.excuse_mismatch(number, slot, computed).unwrap_or(reading.integrity)
            }
            _ => reading.integrity,
        });
        let stored = Stored::new(self.source.part(slot.span()));
        Stored { size: Some(slot.length()), checksum, offset: Some(slot.start()), judge, ..stored }
    }

    /// The verdict on a section whose CRC differs from the stored one, if the section need not be to blame.
    fn excuse_mismatch(&self, number: usize, slot: Slot, computed: u32) -> Option<Integrity> {
        if !matches!(self.places.of(number, slot), CrcLocation::At(_)) {
            return Some(Integrity::UNCHECKED);
        }
        let message = "its checksum is right but out of place, so a slot is damaged";
        self.lies_nearby(number, computed).then(|| Finding::doubtful(Code::Corrupt, message).at(slot.start()).into())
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
        let slot = header.slot(number);
        if self.is_cut(number) && slot.start() < end {
            return Finding::lost(Code::Truncated, "the archive is truncated").near(end);
        }
        // Sound slots after this one show that the archive is whole.
        let is_last = number + 1 == header.count || header.sound_slot(number + 1).is_none();
        let lies_past_the_end = slot.is_well_formed() && slot.start() >= end && is_last;
        let finding = if lies_past_the_end {
            Finding::lost(Code::Truncated, "it lies past the end of the archive")
        } else {
            Finding::lost(Code::Corrupt, format!("its slot, number {number}, is damaged"))
        };
        finding.near(header.slot_span(number).start)
    }
}

impl Entries for KissListing {
    fn count(&self) -> usize {
        self.index.file_count()
    }

    /// Inlined, so that asking for a path alone skips the rest.
    #[inline(always)]
    fn entry(&self, file: usize) -> Option<Entry<'_>> {
        let number = self.index.slot_number(file);
        let size = self.index.header.sound_slot(number).map(Slot::length);

        Some(Entry { path: self.path(file)?, size, is_lost: size.is_none(), ..Entry::default() })
    }

    fn content(&self, file: usize) -> Result<Content<'_>> {
        let number = self.index.slot_number(file);
        Ok(match self.index.header.sound_slot(number) {
            Some(_) => Content::Stored(self.section(number, self.has_checksums)),
            None if self.is_cut(number) => Content::Stored(self.section(number, false)),
            None => Content::Lost(self.defect(number)),
        })
    }

    fn known_loss(&self, file: usize) -> Option<Finding> {
        let number = self.index.slot_number(file);
        self.index.header.sound_slot(number).is_none().then(|| self.defect(number))
    }

    fn find(&self, path: &[u8]) -> Option<Vec<usize>> {
        self.index.names.as_ref()?.find(path)
    }
}

impl KissListing {
    fn path(&self, file: usize) -> Option<EntryPath<'_>> {
        match &self.index.names {
            _ if file >= self.count() => None,
            Some(names) => names.get(file),
            None => Some(unnamed(file)),
        }
    }
}
