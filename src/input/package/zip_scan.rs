//! The members of a zip whose central directory is cut off or damaged, from the header in front of each.

use super::zip_directory::{Check, Record};
use super::zip_header::{FIXED_BYTES, Header, Name, SIGNATURE as LOCAL, path_of};
use crate::diagnostics::Result;
use crate::input::{CHUNK, Cursor, Holes, Source};

const CENTRAL: &[u8] = b"PK\x01\x02";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
const ENCRYPTED: u16 = 1;
/// The flag that says that the sizes and the CRC follow the data, as in a zip that was streamed.
const HAS_DESCRIPTOR: u16 = 8;
const ZIP64: u16 = 1;

/// Where a member's data starts if its header is damaged: it ends at the next signature, after an extra field of unknown length.
pub fn guess_data_start(source: &Source, record: &Record) -> Result<u64> {
    let earliest = record.offset.saturating_add(FIXED_BYTES + u64::from(record.name.length));
    let end = earliest.saturating_add(record.packed);
    let after = source.part(end..end.saturating_add(u16::MAX.into()));
    let extra = find(&after, 0, |at, signature| matches!(signature, LOCAL | CENTRAL | DESCRIPTOR).then_some(at))?;
    Ok(earliest.saturating_add(extra.unwrap_or(0)))
}

/// The offset of the first local header from `from` on.
pub fn next_header(source: &Source, from: u64) -> Result<Option<u64>> {
    find(source, from, |at, signature| (signature == LOCAL).then_some(at))
}

/// Calls `visit` with each member and its path.
pub fn scan(source: &Source, visit: &mut dyn FnMut(Vec<u8>, Record) -> Result<()>) -> Result<()> {
    let mut from = 0;
    while let Some(offset) = next_header(source, from)? {
        // A header that is cut off or runs into a hole costs its member, and the caller has said that members may be missing.
        let header = Header::read(source, offset, 0).map_or(Vec::new(), |header| source.peek(offset..header.end));
        let start = offset + header.len() as u64;
        let Some((path, mut record, is_streamed)) = parse(&header, offset) else {
            from = offset + 1;
            continue;
        };
        if is_streamed {
            let found = find(source, start, |at, signature| descriptor(source, start, at, signature))?;
            (record.packed, record.check) = found.map_or((u64::MAX, None), |(packed, check)| (packed, Some(check)));
        }
        visit(path, record)?;
        from = start.saturating_add(record.packed);
    }
    Ok(())
}

fn parse(header: &[u8], offset: u64) -> Option<(Vec<u8>, Record, bool)> {
    let mut cursor = Cursor::at(header, 6);
    let flags = cursor.u16_le()?;
    let method = cursor.u16_le()?;
    let _time = cursor.u32_le()?;
    let crc = cursor.u32_le()?;
    let mut packed = u64::from(cursor.u32_le()?);
    let mut size = u64::from(cursor.u32_le()?);
    let name_length = cursor.u16_le()?;
    let extra_length = cursor.u16_le()?;
    let name = cursor.take(name_length.into()).filter(|_| cursor.rest().len() == usize::from(extra_length))?;
    let extras = std::iter::from_fn(move || {
        let id = cursor.u16_le()?;
        let length = cursor.u16_le()?;
        Some((id, cursor.take(length.into())?))
    });
    if let Some((_, data)) = extras.clone().find(|(id, _)| *id == ZIP64) {
        let mut wide = Cursor::new(data);
        (size, packed) = wide.u64_le().zip(wide.u64_le()).unwrap_or((size, packed));
    }
    let is_encrypted = flags & ENCRYPTED != 0;
    let check = Some(Check { size, crc });
    let record = Record { offset, packed, check, name: Name::of(name), method, is_encrypted, is_symlink: false };
    Some((path_of(name, extras, false), record, flags & HAS_DESCRIPTOR != 0))
}

/// Reads the data descriptor at or just before the signature `at`, for the data that begins at `start`. It counts only
/// if its packed size equals its distance from `start`.
fn descriptor(source: &Source, start: u64, at: u64, signature: &[u8]) -> Option<(u64, Check)> {
    // The possible layouts: where the fields start, where the data ends, and whether the sizes have eight bytes.
    let readings = match signature {
        DESCRIPTOR => [Some((at + 4, at, true)), Some((at + 4, at, false))],
        LOCAL | CENTRAL => {
            [(20, true), (12, false)].map(|(length, is_wide)| at.checked_sub(length).map(|end| (end, end, is_wide)))
        }
        _ => return None,
    };
    for (fields, end, is_wide) in readings.into_iter().flatten() {
        let bytes = source.peek(fields..fields + 20);
        let mut cursor = Cursor::new(&bytes);
        let crc = cursor.u32_le();
        let mut size = || if is_wide { cursor.u64_le() } else { cursor.u32_le().map(u64::from) };
        if let (Some(crc), Some(packed), Some(size)) = (crc, size(), size())
            && end.checked_sub(start) == Some(packed)
            && (size < 1 << 48 && (size == 0 || packed > 0))
        {
            return Some((packed, Check { size, crc }));
        }
    }
    None
}

/// Calls `judge` on each four bytes that start with `PK`, from `from` on, and gives its first answer.
fn find<T>(source: &Source, mut from: u64, judge: impl Fn(u64, &[u8]) -> Option<T>) -> Result<Option<T>> {
    // The signature is nearly always close by, so the reads start small.
    let mut reach = 64;
    while from < source.len() {
        let bytes = source.salvage(from..from + reach + 3, &mut Holes::default())?;
        for at in memchr::memmem::find_iter(&bytes, b"PK").take_while(|&at| (at as u64) < reach) {
            if let Some(found) = judge(from + at as u64, bytes.get(at..at + 4).unwrap_or_default()) {
                return Ok(Some(found));
            }
        }
        (from, reach) = (from + reach, (4 * reach).min(CHUNK as u64));
    }
    Ok(None)
}
