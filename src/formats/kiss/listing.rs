//! The files of an archive, and reading them against their CRCs.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::OnceLock;

use super::checksums::{CRC_BYTES, Place, Places};
use super::index::Index;
use super::names::unnamed;
use super::section::copy;
use super::slot::{BLOCK, Slot};
use crate::archive::{Entry, EntryPath, Finding, Integrity, Listing, Result, Shortcuts, describe_io};
use crate::input::{Cursor, Input, Source, Way};

/// Random padding is legal, so an archive has checksums only if the names or one of this many files match.
const FILES_PROBED: usize = 16;
const SECTIONS_SEARCHED: usize = 8;

pub struct Files<'a> {
    pub source: &'a Source,
    pub index: Index<'a>,
    places: Places,
    pub has_checksums: bool,
    /// The slot that the end of a cut archive runs through.
    cut_slot: OnceLock<Option<usize>>,
}

impl<'a> Files<'a> {
    pub fn read(input: &'a Input) -> Result<Self> {
        let source = input.file("a KISS archive")?;
        let index = Index::read(source)?;
        let mut files =
            Self { source, places: Places::new(&index), index, has_checksums: false, cut_slot: OnceLock::new() };
        let (number, slot) = (files.index.names_slot, files.index.header.slot(files.index.names_slot));
        let names = files.index.names.as_ref().filter(|names| !names.section().is_empty());
        let verdict = names.map(|names| files.judge(number, slot, crc32fast::hash(names.section())));
        files.has_checksums = verdict == Some(Integrity::Intact) || files.probe_files();
        let fault = match verdict {
            Some(Integrity::Salvaged(finding)) => finding.map(|finding| finding.within("the names")),
            Some(Integrity::Damaged(_)) if files.has_checksums => {
                Some(Finding::damage("the names fail their CRC, so some of them may be wrong").at(slot.start()))
            }
            _ => None,
        };
        files.index.findings.extend(fault);
        Ok(files)
    }

    pub fn within_limit(self, way: &Way) -> Result<Self> {
        match self.index.overlap {
            Some(total) if total > way.expansion_limit() => {
                Err(way.past_the_limit(&format!("its overlapping slots add up to {total} bytes,")))
            }
            _ => Ok(self),
        }
    }

    /// Whether one of the first files matches its CRC. If none does and one could not be read, that is in doubt.
    fn probe_files(&mut self) -> bool {
        let numbers = (0..self.count()).map(|file| self.index.slot_number(file));
        let sound = numbers.filter_map(|number| Some((number, self.index.header.sound_slot(number)?)));
        let mut probed: Vec<_> = sound.filter(|(_, slot)| slot.length() > 0).take(FILES_PROBED).collect();
        probed.sort_by_key(|(_, slot)| slot.length());
        let mut is_in_doubt = false;
        for (number, slot) in probed {
            match self.stored_crc(number, slot) {
                // Zero padding is the common case, and tells without reading the files.
                Ok(None | Some(0)) => {}
                Ok(Some(stored)) => match copy(self.source, slot.span(), true, &mut io::sink()) {
                    Ok(Ok(crc)) if crc == stored => return true,
                    Ok(Ok(_)) => {}
                    _ => is_in_doubt = true,
                },
                Err(_) => is_in_doubt = true,
            }
        }
        if is_in_doubt {
            self.index
                .findings
                .push(Finding::warning("too little can be read to tell whether it has CRCs; none is checked"));
        }
        false
    }

    pub fn stored_crc(&self, number: usize, slot: Slot) -> std::result::Result<Option<u32>, Finding> {
        let (Place::At(offset) | Place::Probably(offset)) = self.places.of(number, slot) else { return Ok(None) };
        match self.source.read(offset..offset + CRC_BYTES) {
            Ok(bytes) => Ok(Cursor::new(&bytes).u32_be()),
            Err(error) => Err(Finding::damage(format!("a CRC cannot be read: {}", describe_io(&error))).at(offset)),
        }
    }

    fn judge(&self, number: usize, slot: Slot, crc: u32) -> Integrity {
        let stored = match self.stored_crc(number, slot) {
            Ok(stored) => stored,
            Err(finding) => return Integrity::Salvaged(Some(finding)),
        };
        match (stored, self.places.of(number, slot)) {
            (Some(stored), _) if stored == crc => Integrity::Intact,
            (Some(_), Place::At(_)) if self.lies_nearby(number, crc) => {
                let message = "its CRC is right but out of place, so a slot near its own is damaged";
                Integrity::Salvaged(Some(Finding::damage(message).at(slot.start())))
            }
            (Some(stored), Place::At(_)) => {
                let message = format!("fails its CRC (stored {stored:08x}, computed {crc:08x})");
                Integrity::Damaged(Finding::damage(message).at(slot.start()))
            }
            _ => Integrity::Unchecked,
        }
    }

    /// A slot that is wrong about its last byte misplaces the CRCs of the files around it. Finding one in the last
    /// block of this section or of the next few is no proof, but enough not to throw the file away.
    fn lies_nearby(&self, number: usize, crc: u32) -> bool {
        let header = &self.index.header;
        let (own, near) = (header.slot(number), (number..header.count).take(SECTIONS_SEARCHED));
        let mut slots = near.chain([self.index.names_slot]).filter_map(|number| header.sound_slot(number));
        // The CRC of nothing is 0, as any padding is. That another section starts in its place says more.
        if own.length() == 0 {
            return slots.any(|slot| slot.first == own.first && slot.length() > 0);
        }
        // A block that cannot be read gives no such reason.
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
        let (header, end) = (&self.index.header, self.source.len());
        let slot @ Slot { first, last, index } = header.slot(number);
        if self.is_cut(number) && slot.start() < end {
            let (left, length) = (end - slot.start(), slot.length());
            return Finding::damage(format!("cut short: the archive ends after {left} of its {length} bytes")).at(end);
        }
        Finding::damage(format!("slot {number} is out of range (blocks {first} to {last}, last byte {index})"))
            .at(header.slot_span(number).start)
    }
}

impl Listing for Files<'_> {
    fn count(&self) -> usize {
        self.index.file_count()
    }

    fn entry(&self, file: usize) -> Option<Entry<'_>> {
        let number = self.index.slot_number(file);
        let size = self.index.header.sound_slot(number).map(Slot::length);
        Some(Entry {
            path: self.path(file)?,
            size,
            defect: size.is_none().then(|| self.defect(number)),
            ..Entry::default()
        })
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn extract(&self, file: usize, out: &mut dyn Write) -> Result<Integrity> {
        let number = self.index.slot_number(file);
        let Some(slot) = self.index.header.sound_slot(number) else {
            if self.is_cut(number)
                && let Err(unreadable) = copy(self.source, self.index.header.slot(number).span(), false, out)?
            {
                return Ok(Integrity::Damaged(unreadable));
            }
            return Ok(Integrity::Damaged(self.defect(number)));
        };
        Ok(match copy(self.source, slot.span(), self.has_checksums, out)? {
            Ok(crc) if self.has_checksums => self.judge(number, slot, crc),
            Ok(_) => Integrity::Unchecked,
            Err(finding) => Integrity::Damaged(finding),
        })
    }
}

impl Shortcuts for Files<'_> {
    fn path(&self, file: usize) -> Option<EntryPath<'_>> {
        match &self.index.names {
            _ if file >= self.count() => None,
            Some(names) => names.get(file),
            None => Some(unnamed(file)),
        }
    }

    fn span(&self, file: usize) -> Option<Range<u64>> {
        self.index.header.sound_slot(self.index.slot_number(file)).map(Slot::span)
    }

    fn find(&self, path: &[u8]) -> Option<Vec<usize>> {
        self.index.names.as_ref()?.find(path)
    }
}
