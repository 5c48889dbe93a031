//! The header in front of each member of a zip. If the central directory is cut off or damaged, these list the members.

use crate::diagnostics::{Error, Result};
use crate::source::{CHUNK, Cursor, Holes, Source, ql_charset};

pub const LOCAL: &[u8] = b"PK\x03\x04";
/// The header's length without its name and extra field.
pub const FIXED_BYTES: u64 = 30;
const LENGTHS_AT: usize = 26;
const UNICODE_PATH: u16 = 0x7075;
const QDOS_ENTRY: u16 = 0xfb4a;

/// Where a zip's first member starts, if `head` shows that. A zip that was meant to span disks has a mark in front.
pub fn first_offset(head: &[u8]) -> Option<u64> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some(0),
        [b'P', b'K', 7, 8, b'P', b'K', 3, 4, ..] | [b'P', b'K', b'0', b'0', b'P', b'K', 3, 4, ..] => Some(4),
        _ => None,
    }
}

/// Enough of a member's name to compare it with the other copy, in six bytes, as a zip may have a million.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
pub struct NameHash {
    pub length: u16,
    crc: u32,
}

impl NameHash {
    /// Summarises a name. All slashes count as one, and so do all runs of non-ASCII bytes, since some programs spell
    /// those differently in the two copies.
    pub fn of(name: &[u8]) -> Self {
        let length = name.len() as u16;
        if name.iter().all(|&byte| byte.is_ascii() && byte != b'\\') {
            return Self { length, crc: crc32fast::hash(name) };
        }
        let mut plain: Vec<_> = name.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte.min(0x80) }).collect();
        plain.dedup_by(|one, other| *one == 0x80 && *other == 0x80);
        Self { length, crc: crc32fast::hash(&plain) }
    }

    pub fn is(self, name: &[u8]) -> bool {
        self.crc == { Self::of(name).crc }
    }
}

pub struct LocalHeader {
    pub has_signature: bool,
    pub name: Vec<u8>,
    /// Where the member's data starts, if the header is sound.
    pub end: u64,
}

impl LocalHeader {
    /// Reads the header at `offset`. One read is enough if its name has the `expected` length.
    pub fn read(source: &Source, offset: u64, expected: u16) -> Result<Self> {
        let bytes = source.read(offset..offset.saturating_add(FIXED_BYTES + u64::from(expected)))?;
        let mut cursor = Cursor::at(&bytes, LENGTHS_AT);
        let lengths = cursor.u16_le().zip(cursor.u16_le());
        let (length, extra) = lengths.ok_or_else(|| Error::corrupt("the zip ends before this member"))?;
        let place = offset + FIXED_BYTES..offset + FIXED_BYTES + u64::from(length);
        let end = place.end + u64::from(extra);
        let name = cursor.take(length.into()).map_or_else(|| source.peek(place), Vec::from);
        Ok(Self { has_signature: bytes.starts_with(LOCAL), name, end })
    }
}

pub fn starts_at(source: &Source, offset: u64) -> bool {
    source.peek(offset..offset.saturating_add(LOCAL.len() as u64)) == LOCAL
}

/// A name in UTF-8, with `/` between its components.
pub fn path_of<'a>(name: &[u8], extras: impl Iterator<Item = (u16, &'a [u8])>, mut is_from_ql: bool) -> Vec<u8> {
    let mut in_unicode = None;
    for (id, data) in extras {
        let mut cursor = Cursor::at(data, 1);
        if id == UNICODE_PATH && cursor.u32_le() == Some(crc32fast::hash(name)) {
            in_unicode = Some(cursor.rest());
        }
        is_from_ql |= id == QDOS_ENTRY;
    }
    let mut path = match in_unicode {
        Some(name) => name.to_vec(),
        None if is_from_ql => return ql_charset::decode(name).into(),
        // macOS and Linux write UTF-8 without saying so, and names in code page 437 hardly ever pass for it.
        None if std::str::from_utf8(name).is_ok() => name.to_vec(),
        None => yore::code_pages::CP437.decode(name).into_owned().into(),
    };
    // PowerShell and .NET have written backslashes, and may end a folder's name in a slash all the same.
    if !path.split_last().is_some_and(|(_, before)| before.contains(&b'/')) {
        for byte in path.iter_mut().filter(|byte| **byte == b'\\') {
            *byte = b'/';
        }
    }
    path
}

/// One member, as either kind of header has it.
#[derive(Clone, Copy)]
pub struct MemberRecord {
    /// Where the member's local header starts.
    pub offset: u64,
    pub packed: u64,
    /// The member's size and CRC. `None` if the zip ends before they are stated.
    pub check: Option<SizeAndCrc>,
    pub name: NameHash,
    pub method: u16,
    pub is_encrypted: bool,
    pub is_symlink: bool,
}

/// A member's size and CRC. The struct is packed, as a zip may have a million.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
pub struct SizeAndCrc {
    pub size: u64,
    pub crc: u32,
}

const CENTRAL: &[u8] = b"PK\x01\x02";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
const ENCRYPTED: u16 = 1;
/// The flag that says that the sizes and the CRC follow the data, as in a zip that was streamed.
const HAS_DESCRIPTOR: u16 = 8;
const ZIP64: u16 = 1;

/// Where a member's data starts if its header is damaged: it ends at the next signature, after an extra field of unknown length.
pub fn guess_data_start(source: &Source, record: &MemberRecord) -> Result<u64> {
    let earliest = record.offset.saturating_add(FIXED_BYTES + u64::from(record.name.length));
    let end = earliest.saturating_add(record.packed);
    let after = source.part(end..end.saturating_add(u16::MAX.into()));
    let extra = find(&after, 0, |at, signature| matches!(signature, LOCAL | CENTRAL | DESCRIPTOR).then_some(at))?;
    Ok(earliest.saturating_add(extra.unwrap_or(0)))
}

/// The offset of the first local header from `from` on.
pub fn next_local_header(source: &Source, from: u64) -> Result<Option<u64>> {
    find(source, from, |at, signature| (signature == LOCAL).then_some(at))
}

/// Calls `visit` with each member and its path.
pub fn scan_headers(source: &Source, visit: &mut dyn FnMut(Vec<u8>, MemberRecord) -> Result<()>) -> Result<()> {
    let mut from = 0;
    while let Some(offset) = next_local_header(source, from)? {
        // A header that is cut off or runs into a hole costs its member, and the caller has said that members may be missing.
        let header = LocalHeader::read(source, offset, 0).map_or(Vec::new(), |header| source.peek(offset..header.end));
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

fn parse(header: &[u8], offset: u64) -> Option<(Vec<u8>, MemberRecord, bool)> {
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
    let check = Some(SizeAndCrc { size, crc });
    let record =
        MemberRecord { offset, packed, check, name: NameHash::of(name), method, is_encrypted, is_symlink: false };
    Some((path_of(name, extras, false), record, flags & HAS_DESCRIPTOR != 0))
}

/// Reads the data descriptor at or just before the signature `at`, for the data that begins at `start`. It counts only
/// if its packed size equals its distance from `start`.
fn descriptor(source: &Source, start: u64, at: u64, signature: &[u8]) -> Option<(u64, SizeAndCrc)> {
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
            return Some((packed, SizeAndCrc { size, crc }));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_as_each_system_writes_them() {
        let path = |name: &[u8]| String::from_utf8(path_of(name, [].into_iter(), false)).unwrap();
        assert_eq!([&b"caf\x82\\x"[..], "café/a\\b".as_bytes(), b"a\\b/"].map(path), ["café/x", "café/a\\b", "a/b/"]);
        let extra = [&[1][..], &crc32fast::hash(b"?").to_le_bytes(), "日".as_bytes()].concat();
        assert_eq!(path_of(b"?", [(UNICODE_PATH, &extra[..])].into_iter(), false), "日".as_bytes());
        assert_eq!(path_of(b"Gr\x8cfica", [(QDOS_ENTRY, &[][..])].into_iter(), false), "Gráfica".as_bytes());
    }

    #[test]
    fn two_copies_of_a_name_may_differ_in_slashes_and_code_page_only() {
        let name = NameHash::of(b"caf\x82\\x");
        assert_eq!(
            [&b"caf\xe9/x"[..], "café/x".as_bytes(), b"cafe/x"].map(|other| name.is(other)),
            [true, true, false]
        );
    }
}
