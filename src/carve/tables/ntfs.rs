//! NTFS: the `FILE` records of the master file table. Each has a run list, or a small file itself.

use super::LONGEST_RECORD;
use super::extents::{Extent, FileSystem, Record, RecordSink, are_in_order};
use crate::source::{Cursor, SECTOR};

pub const NTFS: FileSystem = FileSystem { read, resident };

const ATTRIBUTE_LIST: u32 = 0x20;
const DATA: u32 = 0x80;
const END: u32 = u32::MAX;
/// The flags of an attribute whose clusters are compressed or encrypted.
const ENCODED: u16 = 0x40ff;

fn read(bytes: &[u8], length: usize, sink: RecordSink) {
    for at in (0..length).step_by(SECTOR) {
        let record = match bytes.get(at..) {
            Some(rest @ [b'F', b'I', b'L', b'E', ..]) => restored(rest).map(file_record),
            Some(rest @ [_, _, _, b'N', b'T', b'F', b'S', ..]) => {
                // The copy of the boot sector lies at the partition's end.
                sink(at, Record::Partition { distance: 0 });
                partition_length(rest).map(|distance| Record::Partition { distance })
            }
            _ => continue,
        };
        if let Some(record) = record {
            sink(at, record);
        }
    }
}

fn partition_length(boot_sector: &[u8]) -> Option<u64> {
    Cursor::at(boot_sector, 40).u64_le()?.checked_mul(Cursor::at(boot_sector, 11).u16_le()?.into())
}

/// The record that `bytes` start with, with its fix-ups undone: NTFS replaces the last two bytes of each sector by a
/// mark.
fn restored(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut header = Cursor::new(bytes.strip_prefix(b"FILE")?);
    let array = usize::from(header.u16_le()?);
    let count = usize::from(header.u16_le()?);
    let length = Some(count.checked_sub(1)? * SECTOR).filter(|length| (SECTOR..=LONGEST_RECORD).contains(length))?;
    let mut record = bytes.get(..length)?.to_vec();
    let (mark, displaced) = bytes.get(..SECTOR)?.get(array..array + 2 * count)?.as_chunks::<2>().0.split_first()?;
    for (sector, original) in record.chunks_mut(SECTOR).zip(displaced) {
        if let Some(end) = sector.last_chunk_mut().filter(|end| *end == mark) {
            *end = *original;
        }
    }
    Some(record)
}

/// Each attribute's type and bytes.
fn attributes(record: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    let mut rest = Cursor::at(record, Cursor::at(record, 20).u16_le().map_or(record.len(), usize::from));
    std::iter::from_fn(move || {
        let mut header = rest;
        let kind = header.u32_le().filter(|&kind| kind != END)?;
        Some((kind, rest.take(header.u32_le().filter(|&length| length >= 16)? as usize)?))
    })
}

/// The attribute with the file's content. Other streams have names.
fn data(record: &[u8]) -> Option<&[u8]> {
    attributes(record).find(|(kind, bytes)| *kind == DATA && bytes.get(9) == Some(&0)).map(|(_, bytes)| bytes)
}

fn resident(record: &[u8]) -> Option<&[u8]> {
    let data = data(record).filter(|data| data.get(8) == Some(&0))?;
    let length = Cursor::at(data, 16).u32_le()?;
    Cursor::at(data, Cursor::at(data, 20).u16_le()?.into()).take(length as usize)
}

/// Any record without a run list may hold a file, even if its attributes are damaged.
fn file_record(record: Vec<u8>) -> Record {
    let size = resident(&record).map(|content| content.len() as u64);
    with_run_list(&record).unwrap_or(Record::Resident { bytes: record, size })
}

fn with_run_list(record: &[u8]) -> Option<Record> {
    let data = data(record).filter(|data| data.get(8) == Some(&1))?;
    Cursor::at(data, 12).u16_le().filter(|flags| flags & ENCODED == 0)?;
    let first_place = Cursor::at(data, 16).u64_le()?.try_into().ok()?;
    let extents = run_list(Cursor::at(data, Cursor::at(data, 32).u16_le()?.into()), first_place)?;
    let size = Cursor::at(data, 48).u64_le().filter(|_| first_place == 0);
    // The upper bits of a reference count how often its record has been used, and deleting the file changes them.
    let base = Cursor::at(record, 32).u64_le()? & 0xffff_ffff_ffff;
    Some(if base > 0 {
        Record::Part { owner: base, size, extents }
    } else if attributes(record).any(|(kind, _)| kind == ATTRIBUTE_LIST) {
        Record::Part { owner: Cursor::at(record, 44).u32_le()?.into(), size, extents }
    } else {
        Record::File { size: size?, extents }
    })
}

/// Each run has a byte with the widths of its two numbers: its length, and how far it lies from the run before.
fn run_list(mut runs: Cursor, mut place: u32) -> Option<Vec<Extent>> {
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
    are_in_order(&extents).then_some(extents)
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
    fn fix_ups_are_undone() {
        let mut bytes = [&b"FILE\x08\0\x03\0MMabcd"[..], &[b'M'; 2000]].concat();
        let record = restored(&bytes).unwrap();
        assert_eq!((record.len(), &record[509..513], &record[1022..]), (1024, &b"MabM"[..], &b"cd"[..]));
        bytes[6] = 0;
        assert_eq!(restored(&bytes), None);
    }

    #[test]
    fn runs_go_forwards_and_backwards_and_may_be_sparse() {
        let extents = run_list(Cursor::new(b"\x21\x02\x00\x01\x01\x05\x11\x03\xf0\0junk"), 7).unwrap();
        let expected = [Extent { cluster: 256, place: 7, count: 2 }, Extent { cluster: 240, place: 14, count: 3 }];
        assert_eq!(extents, expected);
        for runs in [&b"\x11\x02\xf0\0"[..], b"\x11\xff\x01\0", b"\x91\x01aaaaaaaaa\0", b"\x10\x01\0", b"\0"] {
            assert_eq!(run_list(Cursor::new(runs), 0), None);
        }
    }
}
