//! The header in front of each member of a zip, and the names in it and in the directory.

use crate::diagnostics::{Error, Result};
use crate::input::{Cursor, Source, ql_charset};

pub const SIGNATURE: &[u8] = b"PK\x03\x04";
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
pub struct Name {
    pub length: u16,
    crc: u32,
}

impl Name {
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

pub struct Header {
    pub has_signature: bool,
    pub name: Vec<u8>,
    /// Where the member's data starts, if the header is sound.
    pub end: u64,
}

impl Header {
    /// Reads the header at `offset`. One read is enough if its name has the `expected` length.
    pub fn read(source: &Source, offset: u64, expected: u16) -> Result<Self> {
        let bytes = source.read(offset..offset.saturating_add(FIXED_BYTES + u64::from(expected)))?;
        let mut cursor = Cursor::at(&bytes, LENGTHS_AT);
        let lengths = cursor.u16_le().zip(cursor.u16_le());
        let (length, extra) = lengths.ok_or_else(|| Error::corrupt("the zip ends before this member"))?;
        let place = offset + FIXED_BYTES..offset + FIXED_BYTES + u64::from(length);
        let end = place.end + u64::from(extra);
        let name = cursor.take(length.into()).map_or_else(|| source.peek(place), Vec::from);
        Ok(Self { has_signature: bytes.starts_with(SIGNATURE), name, end })
    }
}

pub fn starts_at(source: &Source, offset: u64) -> bool {
    source.peek(offset..offset.saturating_add(SIGNATURE.len() as u64)) == SIGNATURE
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
        let name = Name::of(b"caf\x82\\x");
        assert_eq!(
            [&b"caf\xe9/x"[..], "café/x".as_bytes(), b"cafe/x"].map(|other| name.is(other)),
            [true, true, false]
        );
    }
}
