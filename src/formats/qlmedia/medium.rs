//! Where a medium's units lie in its image. A unit holds one block: a cartridge's sector, or a disk's group of sectors.

use std::borrow::Cow;
use std::ops::Range;

use super::file::File;
use super::slot::{SLOT_BYTES, Slot};
use crate::diagnostics::{Code, Finding, Result, counted};
use crate::formats::ql::header::{HEADER_BYTES, State, stated_length};
use crate::source::{Holes, Source};

/// An image that lacks more sectors than this was cut short.
pub const MAX_LEFT_OUT: u64 = 64;

pub struct Medium {
    pub source: Source,
    /// What this medium's unit is called: "sector" or "group".
    pub unit: &'static str,
    pub unit_bytes: u64,
    pub places: Places,
}

pub enum Places {
    /// One unit after another.
    Even,
    /// The offset of each sector, in the order of the units. `None` for one that the image lacks.
    Scattered { sectors: Vec<Option<u64>>, sector_bytes: u64 },
}

/// Bytes of a file that lie together in the image.
pub struct Extent {
    /// Where the extent starts among the file's stored bytes.
    pub at: u64,
    pub place: Range<u64>,
    pub unit: u32,
}

impl Extent {
    pub fn len(&self) -> u64 {
        self.place.end - self.place.start
    }
}

/// The first bytes of a unit, read as the start of a file.
pub struct FileStart {
    /// The unit's first bytes, if they can be a directory entry.
    pub slot: Option<Slot>,
    pub database: State,
    /// For a closed database, its stored length by its own header.
    pub database_length: Option<u64>,
}

impl FileStart {
    pub fn is_a_file(&self) -> bool {
        self.slot.is_some() || self.database != State::Unknown
    }
}

/// Whether `bytes` are what formatting leaves: one byte, or two, over and over.
pub fn is_filler(bytes: &[u8]) -> bool {
    bytes.iter().zip(bytes.iter().skip(2)).all(|(one, other)| one == other)
}

/// The doubt about a file in an image that sectors were left out of.
pub fn may_be_shifted() -> Finding {
    Finding::doubtful(Code::SectorsLeftOut, "its bytes may be shifted by a sector that the image lacks")
}

/// The finding for an image that is `lacking` bytes short, if those are a few whole sectors.
pub fn about_left_out(lacking: u64, sector_bytes: u64) -> Option<Finding> {
    let count = lacking / sector_bytes;
    if !lacking.is_multiple_of(sector_bytes) || !(1..=MAX_LEFT_OUT).contains(&count) {
        return None;
    }
    let sectors = counted(count, "sector");
    let message = format!("the image lacks {sectors}, which may shift all that follows");
    Some(Finding::incomplete(Code::SectorsLeftOut, message))
}

impl Medium {
    /// The parts of a unit that the image has. Their `at` counts from the unit's start.
    pub fn parts(&self, unit: u32) -> impl Iterator<Item = Extent> {
        let (count, size) = match self.places {
            Places::Even => (1, self.unit_bytes),
            Places::Scattered { sector_bytes, .. } => (self.unit_bytes / sector_bytes, sector_bytes),
        };
        (0..count).filter_map(move |part| {
            let sector = u64::from(unit) * count + part;
            let start = match &self.places {
                Places::Even => sector * size,
                Places::Scattered { sectors, .. } => (*sectors.get(sector as usize)?)?,
            };
            let place = start..(start + size).min(self.source.len());
            (!place.is_empty()).then_some(Extent { at: part * size, place, unit })
        })
    }

    /// What the image has of this range of a file's stored bytes, in order.
    pub fn extents(&self, file: &File, range: Range<u64>) -> impl Iterator<Item = Extent> {
        let parts = file.blocks.iter().flat_map(|block| {
            let before = u64::from(block.number) * self.unit_bytes;
            self.parts(block.unit).map(move |part| Extent { at: before + part.at, ..part })
        });
        parts.filter_map(move |part| {
            let from = part.at.max(range.start);
            let to = (part.at + part.len()).min(range.end);
            let place = |at: u64| part.place.start + (at - part.at);
            (from < to).then(|| Extent { at: from, place: place(from)..place(to), unit: part.unit })
        })
    }

    pub fn blocks_for(&self, length: u64) -> u64 {
        length.div_ceil(self.unit_bytes)
    }

    /// Says so if the image is shorter than its header states. Only the files that reach past its end are damaged.
    pub fn about_length(&self, stated: u64) -> Option<Finding> {
        let length = self.source.len();
        (length < stated).then(|| {
            Finding::harmless(
                Code::Info,
                format!("the image is shorter than the {stated} bytes that its header states"),
            )
            .at(length)
        })
    }

    /// Where a unit starts, for a message.
    pub fn offset_of(&self, unit: u32) -> Option<u64> {
        self.parts(unit).next().map(|part| part.place.start)
    }

    /// Reads bytes in order to guess what a unit holds. Holes read as zeros here, and are reported when the file is
    /// read.
    pub fn look_at(&self, place: Range<u64>) -> Result<Cow<'_, [u8]>> {
        self.source.salvage(place, &mut Holes::default())
    }

    pub fn start(&self, unit: u32) -> Result<FileStart> {
        let first = self.parts(unit).next().filter(|part| part.at == 0).map_or(0..0, |part| part.place);
        let bytes = self.look_at(first.start..first.end.min(first.start + SLOT_BYTES + HEADER_BYTES as u64))?;
        let content = bytes.get(SLOT_BYTES as usize..).unwrap_or_default();
        Ok(FileStart {
            slot: Slot::parse(&bytes).filter(|slot| slot.is_believable(self.source.len())),
            database: State::of(content),
            database_length: stated_length(content).map(|length| SLOT_BYTES + length),
        })
    }

    pub fn is_blank(&self, unit: u32) -> Result<bool> {
        for part in self.parts(unit) {
            if !is_filler(&self.look_at(part.place)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
