//! NTFS keeps a small file inside the record that describes it.

use crate::formats::SECTOR;
use crate::input::Cursor;

pub const LONGEST_RECORD: usize = 4096;

/// The record that `bytes` start with, as it was before NTFS put a mark into the last two bytes of each sector.
pub fn record_at(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut header = Cursor::new(bytes.strip_prefix(b"FILE")?);
    let (array, count) = (usize::from(header.u16_le()?), usize::from(header.u16_le()?));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_marks_give_way_to_what_they_displaced() {
        let mut bytes = [&b"FILE\x08\0\x03\0MMabcd"[..], &[b'M'; 2000]].concat();
        let record = record_at(&bytes).unwrap();
        assert_eq!((record.len(), &record[509..513], &record[1022..]), (1024, &b"MabM"[..], &b"cd"[..]));
        bytes[6] = 0;
        assert_eq!(record_at(&bytes), None);
    }
}
