//! IMD, ImageDisk's format: each track's sectors as the controller gave them, with whether it reported an error.

use foldhash::HashSet;

use super::sectors::{Address, MAX_PER_TRACK, Sector, Sectors, sector_bytes};
use crate::archive::Region;
use crate::diagnostics::{Code, Error, Finding, Result, counted};
use crate::source::{Cursor, Holes, Source};

pub const MAGIC: &[u8] = b"IMD ";
/// An upper bound on the size of a QL floppy's IMD image.
const MAX_BYTES: u64 = 4 << 20;
/// How much of an image detection reads: enough for a long comment and one cylinder.
const START_BYTES: u64 = 128 << 10;
const END_OF_COMMENT: u8 = 0x1a;
const LAST_MODE: u8 = 5;
const HAS_CYLINDER_MAP: u8 = 0x80;
const HAS_SIDE_MAP: u8 = 0x40;
/// The type of a sector for which the controller gave no data.
const ABSENT: u8 = 0;
/// Sectors of types from here on were read with an error.
const FIRST_WITH_ERROR: u8 = 5;
const LAST_TYPE: u8 = 8;

struct Track<'a> {
    cylinder: u8,
    side: u8,
    sector_bytes: usize,
    records: Vec<Record<'a>>,
    /// False if the track is cut off by the end of the image, a hole or an unknown sector type.
    is_whole: bool,
    end: usize,
}

struct Record<'a> {
    address: Address,
    /// The sector's bytes, or the one byte that fills it. `None` for a bad sector.
    stored: Option<&'a [u8]>,
}

struct Image<'a> {
    bytes: &'a [u8],
    holes: Holes,
    /// The cylinder and side of each track so far.
    seen: HashSet<(u8, u8)>,
}

/// Decodes the first `cylinders` cylinders. Nothing but its own structure guards a track, so after damage the next is searched for.
pub fn decode(source: &Source, cylinders: usize) -> Result<Sectors> {
    let mut holes = Holes::default();
    let bytes = source.salvage(0..if cylinders == 1 { START_BYTES } else { MAX_BYTES }, &mut holes)?;
    let comment = memchr::memchr(END_OF_COMMENT, &bytes).ok_or_else(|| Error::corrupt("the IMD comment has no end"))?;
    let mut image = Image { bytes: &bytes, holes, seen: HashSet::default() };
    let mut at = comment + 1;
    let mut sectors = Sectors { image_bytes: at as u64, ..Sectors::default() };
    sectors.regions.push(Region::new(0..at as u64, "header", "IMD"));
    while let Some((start, mut track)) = image.next_track(at).filter(|_| image.seen.len() < 2 * cylinders) {
        if start > at {
            let message = format!("{} of the track image hold no track", counted(start - at, "byte"));
            sectors.findings.push(Finding::harmless(Code::Corrupt, message).at(at as u64));
        }
        image.seen.insert((track.cylinder, track.side));
        if image.is_garbled(&track) {
            for record in &mut track.records {
                record.stored = None;
            }
        }
        if sectors.image_bytes == start as u64 {
            sectors.image_bytes = track.end as u64;
        }
        at = track.end;
        sectors.add(
            start as u64..at as u64,
            format!("cylinder {}, side {}", track.cylinder, track.side),
            track.sectors(),
        );
    }
    Ok(sectors)
}

impl Track<'_> {
    fn sectors(&self) -> Vec<(Address, Sector)> {
        let unpack = |stored: &[u8]| Sector::Sound(stored.iter().copied().cycle().take(self.sector_bytes).collect());
        self.records.iter().map(|record| (record.address, record.stored.map_or(Sector::Bad, unpack))).collect()
    }
}

impl<'a> Image<'a> {
    fn has_hole(&self, start: usize, end: usize) -> bool {
        !self.holes.within(start as u64..end as u64).is_empty()
    }

    /// The track at `at`, or else the next that leaves no doubt: it has sectors, and another or the image's end follows it.
    fn next_track(&self, at: usize) -> Option<(usize, Track<'a>)> {
        let is_convincing = |track: &Track| {
            let is_followed = track.end == self.bytes.len() || self.track_at(track.end).is_some();
            track.is_whole && track.records.len() > 1 && is_followed
        };
        let mut later = (at + 1..self.bytes.len()).filter_map(|start| Some((start, self.track_at(start)?)));
        self.track_at(at).map(|track| (at, track)).or_else(|| later.find(|(_, track)| is_convincing(track)))
    }

    /// Whether damage that no hole marks lies in the track or right after it. Any of its sectors may then be wrong.
    fn is_garbled(&self, track: &Track) -> bool {
        !self.has_hole(track.end, track.end + 5)
            && self.next_track(track.end).is_some_and(|(start, _)| start > track.end)
    }

    fn track_at(&self, start: usize) -> Option<Track<'a>> {
        let mut cursor = Cursor::at(self.bytes, start);
        let [0..=LAST_MODE, cylinder, flags, count @ 0..=MAX_PER_TRACK, size_code] = cursor.array()? else {
            return None;
        };
        let side = flags & !(HAS_CYLINDER_MAP | HAS_SIDE_MAP);
        if side > 1 || self.seen.contains(&(cylinder, side)) {
            return None;
        }
        let sector_bytes = sector_bytes(if count == 0 { 0 } else { size_code })?;
        let numbers = cursor.take(count.into())?;
        let mut map = |flag: u8| cursor.take(if flags & flag == 0 { 0 } else { count.into() });
        let cylinders = map(HAS_CYLINDER_MAP)?;
        let _sides = map(HAS_SIDE_MAP)?;
        if self.has_hole(start, cursor.position()) {
            return None;
        }
        let mut track =
            Track { cylinder, side, sector_bytes, records: Vec::new(), is_whole: true, end: cursor.position() };
        for (place, &number) in numbers.iter().enumerate() {
            let Some(stored) = self.sector(&mut cursor, sector_bytes) else {
                track.is_whole = false;
                break;
            };
            let cylinder = cylinders.get(place).copied().unwrap_or(cylinder);
            track.records.push(Record { address: Address { cylinder, side, number }, stored });
            track.end = cursor.position();
        }
        Some(track)
    }

    /// Reads a sector's type and bytes, as [`Record::stored`] has them. `None` if nothing tells where they end.
    fn sector(&self, cursor: &mut Cursor<'a>, sector_bytes: usize) -> Option<Option<&'a [u8]>> {
        let start = cursor.position();
        let kind = cursor.u8().filter(|&kind| kind <= LAST_TYPE && !self.has_hole(start, start + 1))?;
        if kind == ABSENT {
            return Some(None);
        }
        let stored = cursor.take(if kind % 2 == 1 { sector_bytes } else { 1 })?;
        Some((kind < FIRST_WITH_ERROR && !self.has_hole(start, cursor.position())).then_some(stored))
    }
}
