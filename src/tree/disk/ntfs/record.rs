//! The records of the MFT, with their attributes and run lists. The carver reads old ones with this too.

use crate::source::{Cursor, SECTOR};
use crate::tree::disk::{Extent, are_in_order, number};

pub const STANDARD_INFORMATION: u32 = 0x10;
pub const ATTRIBUTE_LIST: u32 = 0x20;
pub const DATA: u32 = 0x80;
pub const INDEX_ROOT: u32 = 0x90;
pub const INDEX_ALLOCATION: u32 = 0xa0;
pub const BITMAP: u32 = 0xb0;
pub const REPARSE_POINT: u32 = 0xc0;
const END: u32 = u32::MAX;

/// The number in a reference to a record. The bits above it count how often that record has been used.
pub fn record_number(reference: u64) -> u64 {
    reference & 0xffff_ffff_ffff
}

/// The record or index block that `bytes` start with, with its fix-ups undone: NTFS replaces the last two bytes of each
/// sector by a mark. Also gives how many bytes lie before the first sector without that mark.
pub fn restored(bytes: &[u8], magic: &[u8; 4]) -> Option<(Vec<u8>, usize)> {
    let mut header = Cursor::new(bytes.strip_prefix(magic)?);
    let array = usize::from(header.u16_le()?);
    let count = header.u16_le().map(usize::from).filter(|&count| count > 1)?;
    let mut record = bytes.get(..(count - 1) * SECTOR)?.to_vec();
    let (mark, displaced) = bytes.get(..SECTOR)?.get(array..array + 2 * count)?.as_chunks::<2>().0.split_first()?;
    let sound = SECTOR * record.chunks(SECTOR).take_while(|sector| sector.ends_with(mark)).count();
    for (sector, original) in record.chunks_mut(SECTOR).zip(displaced) {
        if let Some(end) = sector.last_chunk_mut().filter(|end| *end == mark) {
            *end = *original;
        }
    }
    Some((record, sound))
}

#[derive(Clone, Copy)]
pub struct Attribute<'a> {
    pub kind: u32,
    bytes: &'a [u8],
}

pub fn attributes(record: &[u8]) -> impl Iterator<Item = Attribute<'_>> {
    let mut rest = Cursor::at(record, Cursor::at(record, 20).u16_le().map_or(record.len(), usize::from));
    std::iter::from_fn(move || {
        let mut header = rest;
        let kind = header.u32_le().filter(|&kind| kind != END)?;
        Some(Attribute { kind, bytes: rest.take(header.u32_le().filter(|&length| length >= 16)? as usize)? })
    })
}

/// A part of an attribute whose value lies in clusters. A long list of those goes on in further records.
pub struct Runs {
    /// The clusters of the value that this part covers, sparse ones included.
    pub first: u64,
    pub end: u64,
    pub extents: Vec<Extent>,
    /// The value's length, and how much of it has been written. Only the first part has these.
    pub length: u64,
    pub valid_length: u64,
}

impl<'a> Attribute<'a> {
    /// Whether this holds the file's content. Other streams have names.
    pub fn is_content(self) -> bool {
        self.kind == DATA && self.bytes.get(9) == Some(&0)
    }

    pub fn is_compressed(self) -> bool {
        self.bytes.get(12).is_some_and(|&method| method != 0)
    }

    pub fn is_encrypted(self) -> bool {
        self.bytes.get(13).is_some_and(|flags| flags & 0x40 != 0)
    }

    pub fn is_sparse(self) -> bool {
        self.bytes.get(13).is_some_and(|flags| flags & 0x80 != 0)
    }

    /// The value, if it lies in the record itself.
    pub fn resident(self) -> Option<&'a [u8]> {
        number(self.bytes, 8..9).filter(|&is_outside| is_outside == 0)?;
        Cursor::at(self.bytes, number(self.bytes, 20..22)? as usize).take(number(self.bytes, 16..20)? as usize)
    }

    pub fn runs(self) -> Option<Runs> {
        let field = |range| number(self.bytes, range);
        field(8..9).filter(|&is_outside| is_outside == 1)?;
        let first = field(16..24)?;
        let (extents, end) = run_list(Cursor::at(self.bytes, field(32..34)? as usize), first.try_into().ok()?)?;
        Some(Runs { first, end: end.into(), extents, length: field(48..56)?, valid_length: field(56..64)? })
    }
}

/// Each run has a byte with the widths of its two numbers: its length, and how far it lies from the run before. Also gives
/// the place after the last.
fn run_list(mut runs: Cursor, mut place: u32) -> Option<(Vec<Extent>, u32)> {
    let mut extents = Vec::new();
    let mut cluster = 0_u64;
    while let Some(widths) = runs.u8().filter(|&widths| widths != 0) {
        let count = u32::try_from(signed(runs.take((widths & 15).into())?)?).ok()?;
        // A run without a distance is a sparse one.
        if widths >> 4 > 0 {
            cluster = cluster.checked_add_signed(signed(runs.take((widths >> 4).into())?)?)?;
            extents.push(Extent { cluster, place, count });
        }
        place = place.checked_add(count)?;
    }
    are_in_order(&extents).then_some((extents, place))
}

/// A little-endian number of one to eight bytes.
fn signed(bytes: &[u8]) -> Option<i64> {
    let mut wide = [if *bytes.last()? < 0x80 { 0 } else { 0xff }; 8];
    wide.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(i64::from_le_bytes(wide))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fix_ups_are_undone_and_show_a_lost_sector() {
        let mut bytes = [&b"FILE\x08\0\x03\0MMabcd"[..], &[b'M'; 2000]].concat();
        let (record, sound) = restored(&bytes, b"FILE").unwrap();
        assert_eq!((sound, &record[509..513], &record[1022..]), (1024, &b"MabM"[..], &b"cd"[..]));
        bytes[512..1024].fill(0);
        assert_eq!(restored(&bytes, b"FILE").unwrap().1, 512);
        bytes[6] = 0;
        assert_eq!(restored(&bytes, b"FILE"), None);
    }

    #[test]
    fn runs_go_forwards_and_backwards_and_may_be_sparse() {
        let runs = run_list(Cursor::new(b"\x21\x02\x00\x01\x01\x05\x11\x03\xf0\0junk"), 7).unwrap();
        let expected = vec![Extent { cluster: 256, place: 7, count: 2 }, Extent { cluster: 240, place: 14, count: 3 }];
        assert_eq!(runs, (expected, 17));
        for runs in [&b"\x11\x02\xf0\0"[..], b"\x11\xff\x01\0", b"\x91\x01aaaaaaaaa\0", b"\x10\x01\0"] {
            assert_eq!(run_list(Cursor::new(runs), 0), None);
        }
    }
}
