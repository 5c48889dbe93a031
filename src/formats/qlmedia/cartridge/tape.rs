//! A cartridge's sectors, out of any of the image formats. Those differ only in the record around each.

use std::ops::Range;

use crate::archive::Region;
use crate::diagnostics::{Code, Error, Finding, Result};
use crate::formats::qlmedia::volume::{InspectDetails, Record};
use crate::source::{Cause, Cursor, Holes, Source, Splice};

pub const DUMP: &[u8] = b"Mdv*Dump";
pub const DATA_BYTES: usize = 512;
pub const SECTORS: usize = 255;
const SECTOR_HEADER_BYTES: usize = 14;
const MARK: u8 = 0xff;
/// How many different sector numbers show a cartridge. Real images have 215 or more, and noise has one.
const MIN_SECTORS: usize = 100;
/// A sector header's label and random word, which all sectors of a cartridge share.
const SHARED: Range<usize> = 2..SECTOR_HEADER_BYTES;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sums {
    None,
    AfterData,
    AfterEachPart,
}

/// The layout of one image format. Offsets count from the start of a record.
#[derive(Clone, Copy)]
struct Form {
    name: &'static str,
    first: u64,
    count: usize,
    /// Without this many records, an image is cut short.
    fewest: usize,
    size: usize,
    sector_header: Option<usize>,
    block_header: Option<usize>,
    data: usize,
    sums: Sums,
}

const QLAY: Form = Form {
    name: "a microdrive image, in QLay's form",
    first: 0,
    count: SECTORS + 1,
    fewest: 220,
    size: 686,
    sector_header: Some(12),
    block_header: Some(40),
    data: 52,
    sums: Sums::AfterEachPart,
};
const MDI: Form = Form {
    name: "a microdrive image, in MDI form",
    count: SECTORS,
    fewest: SECTORS - 1,
    size: 534,
    sector_header: Some(0),
    block_header: Some(16),
    data: 20,
    ..QLAY
};

/// Which block of which file a sector holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Claim {
    pub file: u8,
    pub block: u8,
}

pub struct Sector {
    /// Which block the sector holds, by its own block header.
    pub claim: Claim,
    pub data: Vec<u8>,
    /// The cartridge's label and random word, by this sector's header. Empty if the image has no such headers.
    stamp: Vec<u8>,
    /// The offset of the sector's data in the image.
    pub offset: u64,
    /// Set if the sector could be read, and has passed its checksum or has none.
    pub is_sound: bool,
}

pub struct Tape {
    /// The sectors, indexed by number.
    pub sectors: Vec<Option<Sector>>,
    pub has_sums: bool,
    /// Where the image ends, if other bytes follow it.
    pub image_bytes: u64,
    pub findings: Vec<Finding>,
    pub shown: InspectDetails,
}

fn sum_of(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0x0f0f, |sum: u16, &byte| sum.wrapping_add(byte.into()))
}

/// Whether a part of a record passes the checksum after it. Some programs write its bytes the other way round.
fn passes(record: &[u8], start: usize, length: usize) -> bool {
    let mut cursor = Cursor::at(record, start);
    let Some((bytes, stated)) = cursor.take(length).zip(cursor.u16_le()) else { return false };
    let sum = sum_of(bytes);
    sum == stated || sum == stated.swap_bytes()
}

impl Form {
    /// The length of an image of this many records.
    fn bytes_for(&self, records: usize) -> u64 {
        self.first + (records * self.size) as u64
    }

    /// Whether an image may be this long. A transfer may have padded it, up to a multiple of 64 KiB.
    fn allows(&self, length: u64) -> bool {
        (self.bytes_for(self.fewest)..=self.bytes_for(self.count).next_multiple_of(64 << 10)).contains(&length)
    }

    /// The number of the sector in the record at `place`, and what it shares with the others of its cartridge.
    fn sector_header<'b>(&self, image: &'b [u8], place: usize) -> Option<(u8, &'b [u8])> {
        let record = image.get(place * self.size..)?;
        Some((self.number(record, place)?, record.get(self.sector_header?..)?.get(SHARED)?))
    }

    /// Whether `bytes` start with records. The first may be unformatted, so either of two pairs will do.
    fn starts(&self, bytes: &[u8]) -> bool {
        let are_neighbours = |place: usize| {
            let Some((one, label)) = self.sector_header(bytes, place) else { return false };
            self.sector_header(bytes, place + 1).is_some_and(|(other, same)| one != other && label == same)
        };
        are_neighbours(0) || are_neighbours(2)
    }

    /// Whether `image` has many different sectors. Unless its length is the usual one, they have to share a label too, as
    /// the bytes of a bitmap can pass for sector numbers.
    fn has_many_sectors(&self, image: &[u8]) -> bool {
        let is_usual = image.len() as u64 == self.bytes_for(SECTORS);
        let headers = (0..self.count).filter_map(|place| self.sector_header(image, place));
        let mut sectors: Vec<_> = headers.map(|(number, label)| ((!is_usual).then_some(label), number)).collect();
        sectors.sort();
        sectors.dedup();
        sectors.chunk_by(|one, other| one.0 == other.0).any(|cartridge| cartridge.len() >= MIN_SECTORS)
    }

    /// The layout that a dump's header states.
    fn of_dump(head: &[u8]) -> Option<Self> {
        let mut start = Cursor::at(head, 12);
        let mut end = Cursor::at(head, 39);
        let first = start.u32_be()?.into();
        let size = usize::from(start.u16_be()?);
        let count = start.u8()?.into();
        let version = end.u8()?;
        // A negative offset means that the part is absent.
        let mut offset = || end.u16_be().map(|offset| (offset < 0x8000).then_some(usize::from(offset)));
        let data = offset()??;
        let sector_header = offset()?;
        let block_header = offset()?;
        let sums = if version >= 2 && data + DATA_BYTES + 2 <= size { Sums::AfterData } else { Sums::None };
        let fits = |offset: Option<usize>, length: usize| offset.is_none_or(|offset| offset + length <= size);
        (fits(Some(data), DATA_BYTES) && fits(sector_header, SECTOR_HEADER_BYTES) && fits(block_header, 2)).then_some(
            Self {
                name: "a microdrive dump of Q-emuLator",
                first,
                count,
                fewest: count,
                size,
                sector_header,
                block_header,
                data,
                sums,
            },
        )
    }

    fn header(&self) -> Region {
        Region::new(0..self.first, "header", format!("{} records of {} bytes", self.count, self.size))
    }

    /// The number of the sector in a record. `None` if it holds none.
    fn number(&self, record: &[u8], place: usize) -> Option<u8> {
        let Some(start) = self.sector_header else { return place.try_into().ok() };
        match record.get(start..)? {
            [MARK, number, ..] if usize::from(*number) < SECTORS => Some(*number),
            _ => None,
        }
    }

    fn parts(&self, record: &[u8], offset: u64, claim: Claim) -> Vec<Region> {
        let part = |start: usize, length: usize, name: &str, value: String, has_sum: bool| {
            let sum =
                if has_sum && !passes(record, start, length) { "its checksum fails".into() } else { String::new() };
            let words: Vec<_> = [value, sum].into_iter().filter(|word| !word.is_empty()).collect();
            Region::new(offset + start as u64..offset + (start + length) as u64, name, words.join("; "))
        };
        let each = self.sums == Sums::AfterEachPart;
        let claim = format!("file {:#04x}, block {}", claim.file, claim.block);
        let sector_header =
            self.sector_header.map(|start| part(start, SECTOR_HEADER_BYTES, "sector header", String::new(), each));
        let block_header = self.block_header.map(|start| part(start, 2, "block header", claim, each));
        let data = part(self.data, DATA_BYTES, "data", String::new(), self.sums != Sums::None);
        sector_header.into_iter().chain(block_header).chain([data]).collect()
    }
}

impl Tape {
    /// Whether `source` is a raw image. That has no magic: only its length, and its many different sectors.
    pub fn is_whole_image(source: &Source) -> bool {
        let mut forms = [QLAY, MDI].into_iter().filter(|form| form.allows(source.len()));
        forms.any(|form| {
            source.salvage(0..source.len(), &mut Holes::default()).is_ok_and(|image| form.has_many_sectors(&image))
        })
    }

    /// Whether a file that starts with `head` may be an image. Its `length` is unknown inside a compressed wrapper.
    pub fn may_be_image(head: &[u8], length: Option<u64>) -> bool {
        // Every JPEG starts as a sector header does, but goes on with no label.
        let has_header =
            |form: &Form| form.sector_header(head, 0).is_some_and(|(_, label)| !label.starts_with(&[MARK]));
        [QLAY, MDI].iter().any(|form| {
            length == Some(form.bytes_for(SECTORS))
                || length.is_none_or(|length| form.allows(length)) && has_header(form)
        })
    }

    /// Whether raw bytes start as an image does.
    pub fn starts(bytes: &[u8]) -> bool {
        bytes.starts_with(DUMP) || QLAY.starts(bytes) || MDI.starts(bytes)
    }

    /// Reads an image in any form. `None` if it has no sectors.
    pub fn read(source: &Source) -> Result<Option<Self>> {
        if !source.head().starts_with(DUMP) {
            let tapes = [Self::in_form(source, &MDI)?, Self::in_form(source, &QLAY)?];
            return Ok(tapes.into_iter().max_by_key(Self::count).filter(|tape| tape.count() > 2));
        }
        let form = Form::of_dump(source.head())
            .ok_or_else(|| Error::corrupt("the dump's header describes no records that could hold a sector"))?;
        let mut tape = Self::in_form(source, &form)?;
        tape.shown.header = Some(form.header());
        Ok(Some(tape))
    }

    fn in_form(source: &Source, form: &Form) -> Result<Self> {
        let sectors = std::iter::repeat_with(|| None).take(SECTORS).collect();
        let shown = InspectDetails { kind: form.name, ..InspectDetails::default() };
        let mut tape = Self { sectors, has_sums: form.sums != Sums::None, image_bytes: 0, findings: Vec::new(), shown };
        for place in 0..form.count {
            let offset = form.bytes_for(place);
            let mut holes = Holes::default();
            let record = source.salvage(offset..offset + form.size as u64, &mut holes)?;
            tape.add(form, &record, place, offset, holes.is_empty());
        }
        let last_end = tape.shown.records.last().map_or(0, |record| record.span.end);
        tape.image_bytes = last_end.max(form.bytes_for(form.fewest));
        if source.len() < form.bytes_for(form.fewest) {
            tape.findings.push(Finding::harmless(Code::Truncated, "the image is truncated").at(source.len()));
        }
        Ok(tape)
    }

    /// Adds a record's sector. Of two with one number, the first that is sound counts.
    fn add(&mut self, form: &Form, record: &[u8], place: usize, offset: u64, is_readable: bool) {
        let Some((number, data)) = form.number(record, place).zip(record.get(form.data..form.data + DATA_BYTES)) else {
            return;
        };
        let is_sound = is_readable && (form.sums == Sums::None || passes(record, form.data, DATA_BYTES));
        let claim = match form.block_header.and_then(|start| record.get(start..)) {
            Some(&[file, block, ..]) => Claim { file, block },
            _ => Claim::default(),
        };
        let parts = form.parts(record, offset, claim);
        self.shown.records.push(Record { unit: number.into(), span: offset..offset + record.len() as u64, parts });
        let stamp = form.sector_header.and_then(|start| record.get(start..)?.get(SHARED)).unwrap_or_default();
        if self.shown.label.is_empty() {
            self.shown.label.extend(stamp.iter().take(10));
        }
        if let Some(known) = self.sectors.get_mut(usize::from(number))
            && known.as_ref().is_none_or(|known| is_sound && !known.is_sound)
        {
            *known = Some(Sector {
                claim,
                data: data.into(),
                stamp: stamp.into(),
                offset: offset + form.data as u64,
                is_sound,
            });
        }
    }

    /// The label and random word that most sectors have.
    pub fn stamp(&self) -> Option<&[u8]> {
        let mut stamps: Vec<_> =
            self.all().map(|(_, sector)| &*sector.stamp).filter(|stamp| !stamp.is_empty()).collect();
        stamps.sort();
        stamps.chunk_by(|one, next| one == next).max_by_key(|same| same.len())?.first().copied()
    }

    /// An image in MDI form with the sectors by their numbers, and a hole for each that is absent or bad. Two reads of a
    /// cartridge start at different places on its loop of tape, and may have different forms.
    pub fn in_order(&self) -> Source {
        let mut stamp = self.stamp().map_or(Vec::new(), Vec::from);
        stamp.resize(SHARED.len(), 0);
        let mut records = Vec::new();
        for (number, sector) in self.all() {
            let header = [&[MARK, number as u8], &*stamp].concat();
            for part in [&header[..], &[sector.claim.file, sector.claim.block], &sector.data] {
                records.extend_from_slice(part);
                records.extend(sum_of(part).to_le_bytes());
            }
        }
        let mut image = Splice::default();
        for (place, (number, sector)) in self.all().enumerate() {
            image.pad_to(MDI.bytes_for(number as usize), Some(Cause::Missing));
            image.push(
                MDI.bytes_for(place)..MDI.bytes_for(place + 1),
                (!sector.is_sound).then_some(Cause::FailedChecksum),
            );
        }
        image.pad_to(MDI.bytes_for(SECTORS), Some(Cause::Missing));
        image.over(&records.into())
    }

    fn count(&self) -> usize {
        self.sectors.iter().flatten().count()
    }

    pub fn sector(&self, number: u32) -> Option<&Sector> {
        self.sectors.get(number as usize)?.as_ref()
    }

    /// The sectors that are present, with their numbers.
    pub fn all(&self) -> impl Iterator<Item = (u32, &Sector)> {
        (0..).zip(&self.sectors).filter_map(|(number, sector)| Some((number, sector.as_ref()?)))
    }
}
