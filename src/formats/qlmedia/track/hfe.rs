//! HFE: each track as the bits that the drive's head saw, in MFM.

use crc::{CRC_16_IBM_3740, Crc};

use super::sectors::{Address, MAX_PER_TRACK, Sector, Sectors, sector_bytes};
use crate::archive::Region;
use crate::diagnostics::{Error, Result};
use crate::source::{Cursor, Holes, Source};

pub const MAGIC: &[u8] = b"HXCPICFE";
const BLOCK: u64 = 512;
/// Three times the byte A1 with a missing clock bit, which no data can look like.
const SYNC: u64 = 0x4489_4489_4489;
const SYNC_MASK: u64 = (1 << 48) - 1;
const SYNC_BYTES: [u8; 3] = [0xa1; 3];
const ID_MARK: u8 = 0xfe;
const DATA_MARKS: [u8; 2] = [0xfb, 0xf8];
/// MFM puts a clock bit before each data bit.
const CELLS_PER_BYTE: usize = 16;
/// A data mark further from its ID than this is the next sector's, whose own ID is lost. The usual gap is 44 bytes.
const MAX_GAP_BYTES: usize = 100;
/// A track is a ring, so this much of its start is read again for a sector that lies across its end.
const WRAP_BYTES: usize = 2 * (2048 + MAX_GAP_BYTES);
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// Decodes the first `cylinders` cylinders. A hole reads as zeros, so the sectors in it are missing or fail their CRC.
pub fn decode(source: &Source, cylinders: usize) -> Result<Sectors> {
    let mut header = Cursor::at(source.head(), 9);
    let (Some([count, sides]), Some(table)) = (header.array(), Cursor::at(source.head(), 18).u16_le()) else {
        return Err(Error::truncated("the HFE header is truncated"));
    };
    let table = BLOCK * u64::from(table)..BLOCK * u64::from(table) + 4 * u64::from(count);
    let mut sectors = Sectors::default();
    sectors.regions.push(Region::new(0..BLOCK, "header", format!("HFE, {count} cylinders, {sides} sides")));
    sectors.regions.push(Region::new(table.clone(), "table of cylinders", ""));
    let table = source.salvage(table, &mut Holes::default())?;
    for (cylinder, &[block_low, block_high, low, high]) in table.as_chunks().0.iter().enumerate().take(cylinders) {
        let start = BLOCK * u64::from(u16::from_le_bytes([block_low, block_high]));
        let length = u16::from_le_bytes([low, high]);
        let span = start..start + u64::from(length).next_multiple_of(BLOCK);
        let blocks = source.salvage(span.clone(), &mut Holes::default())?;
        let mut found = Vec::new();
        for side in 0..sides.min(2) {
            let halves = blocks.chunks(BLOCK as usize / 2).skip(side.into()).step_by(2);
            Track::new(halves.flatten().take(usize::from(length / 2))).read(side, &mut found);
        }
        sectors.image_bytes = sectors.image_bytes.max(span.end);
        sectors.add(span, format!("cylinder {cylinder}"), found);
    }
    Ok(sectors)
}

/// One side of a cylinder, with each byte's first cell in its highest bit.
struct Track(Vec<u8>);

/// A sector's ID field that has passed its CRC.
struct Id {
    address: Address,
    size_code: u8,
    /// The cell at which its mark starts.
    cell: usize,
}

impl Track {
    fn new<'b>(stored: impl Iterator<Item = &'b u8>) -> Self {
        let mut cells: Vec<_> = stored.map(|byte| byte.reverse_bits()).collect();
        cells.extend_from_within(..WRAP_BYTES.min(cells.len()));
        Self(cells)
    }

    /// The cells at which a mark starts, right after a sync.
    fn marks(&self) -> Vec<usize> {
        let mut marks = Vec::new();
        let mut recent = 0u64;
        for (place, &byte) in self.0.iter().enumerate() {
            recent = recent << 8 | u64::from(byte);
            let ends = (0..8).rev().filter(|unread| recent >> unread & SYNC_MASK == SYNC);
            marks.extend(ends.map(|unread| 8 * (place + 1) - unread));
        }
        marks
    }

    fn byte_at(&self, cell: usize) -> Option<u8> {
        let &[first, second, third] = self.0.get(cell / 8..)?.first_chunk()?;
        let cells = u32::from_be_bytes([0, first, second, third]) >> (8 - cell % 8);
        Some((0..8).fold(0, |byte, bit| byte | ((cells >> (2 * bit) & 1) as u8) << bit))
    }

    /// The `length` bytes after the mark at `cell`, if they pass their CRC.
    fn field(&self, cell: usize, length: usize) -> Option<Vec<u8>> {
        let mut bytes = SYNC_BYTES.to_vec();
        for place in 0..1 + length + 2 {
            bytes.push(self.byte_at(cell + place * CELLS_PER_BYTE)?);
        }
        // The CRC of anything that ends in its own CRC is 0.
        (CRC.checksum(&bytes) == 0).then(|| bytes.into_iter().skip(SYNC_BYTES.len() + 1).take(length).collect())
    }

    /// Adds the track's sectors to `found`. Some controllers wrote 0 as the side in every ID, so the track's own side
    /// is used.
    fn read(&self, side: u8, found: &mut Vec<(Address, Sector)>) {
        let mut id = None;
        let mut fields_left = 2 * usize::from(MAX_PER_TRACK);
        for cell in self.marks() {
            match (self.byte_at(cell), id.take()) {
                (Some(ID_MARK), _) => {
                    if let Some(&[cylinder, _, number, size_code]) = self.field(cell, 4).as_deref() {
                        let address = Address { cylinder, side, number };
                        found.push((address, Sector::Bad));
                        id = Some(Id { address, size_code, cell });
                    }
                }
                (Some(mark), Some(id))
                    if DATA_MARKS.contains(&mark)
                        && cell - id.cell <= MAX_GAP_BYTES * CELLS_PER_BYTE
                        && fields_left > 0 =>
                {
                    fields_left -= 1;
                    let data = sector_bytes(id.size_code).and_then(|length| self.field(cell, length));
                    found.extend(data.map(|data| (id.address, Sector::Sound(data))));
                }
                _ => {}
            }
        }
    }
}
