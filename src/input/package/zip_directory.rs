//! What a zip's central directory says of its members.

use std::cell::RefCell;
use std::io::{self, Read};

use rawzip::{ReaderAt, ZipLocator};

use crate::diagnostics::Result;
use crate::input::{Cursor, Holes, Source};

/// Room for a record with the longest name, extra field and comment.
const BUFFER: usize = 200 << 10;
const UNICODE_PATH: u16 = 0x7075;

/// One member, as either kind of header has it.
#[derive(Clone, Copy)]
pub struct Record {
    /// Where its local header starts.
    pub offset: u64,
    pub packed: u64,
    /// The member's size and CRC. `None` if the zip ends before they are stated.
    pub check: Option<Check>,
    pub method: u16,
    pub is_encrypted: bool,
    pub is_symlink: bool,
}

/// A member's size and CRC. The struct is packed, as a zip may have a million.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
pub struct Check {
    pub size: u64,
    pub crc: u32,
}

/// The crate reads more than the directory, so a hole must not fail its read. The holes are kept to be judged afterwards.
struct AroundHoles<'a>(&'a Source, &'a RefCell<Holes>);

impl ReaderAt for AroundHoles<'_> {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut reader = self.0.reader_around_holes(offset..u64::MAX);
        let count = reader.read(out)?;
        self.1.borrow_mut().add_all(reader.holes, 0);
        Ok(count)
    }
}

/// Whether the file ends exactly where a zip's last record and its comment do. A tar that holds a zip does not.
pub fn ends_as_zip(source: &Source) -> bool {
    const RECORD_BYTES: usize = 22;
    let start = source.len().saturating_sub(RECORD_BYTES as u64 + u64::from(u16::MAX));
    source.salvage(start..u64::MAX, &mut Holes::default()).is_ok_and(|tail| {
        let end = |at: usize| Some(at + RECORD_BYTES + usize::from(Cursor::at(&tail, at + RECORD_BYTES - 2).u16_le()?));
        memchr::memmem::rfind_iter(&tail, b"PK\x05\x06").any(|at| end(at) == Some(tail.len()))
    })
}

/// Hands `visit` each member with its path. False unless the whole directory could be read.
pub fn read(source: &Source, visit: &mut dyn FnMut(Vec<u8>, Record) -> Result<()>) -> Result<bool> {
    let mut buffer = vec![0; BUFFER.min(source.len() as usize).max(1024)];
    let holes = RefCell::default();
    let Ok(zip) = ZipLocator::new().locate_in_reader(AroundHoles(source, &holes), &mut buffer, source.len()) else {
        return Ok(false);
    };
    let mut entries = zip.entries(&mut buffer);
    let mut count = 0u64;
    loop {
        let entry = match entries.next_entry() {
            Ok(Some(entry)) => entry,
            Ok(None) => {
                let is_readable = holes.borrow().within(zip.directory_offset()..source.len()).lost_bytes() == 0;
                // Some programs let the count run over rather than write zip64.
                return Ok(is_readable && count as u16 == zip.entries_hint() as u16);
            }
            Err(_) => return Ok(false),
        };
        count += 1;
        let record = Record {
            offset: entry.local_header_offset(),
            packed: entry.compressed_size_hint(),
            check: Some(Check { size: entry.uncompressed_size_hint(), crc: entry.crc32() }),
            method: entry.compression_method().as_u16(),
            is_encrypted: entry.flags().is_encrypted(),
            is_symlink: entry.mode().is_symlink(),
        };
        let name = entry.file_path();
        let extras = entry.extra_fields().map(|(id, data)| (id.as_u16(), data));
        visit(path_of(name.as_ref(), extras), record)?;
    }
}

/// A name in UTF-8, with `/` between its components.
pub fn path_of<'a>(name: &[u8], mut extras: impl Iterator<Item = (u16, &'a [u8])>) -> Vec<u8> {
    let in_unicode = extras.find(|(id, _)| *id == UNICODE_PATH).and_then(|(_, data)| {
        let mut cursor = Cursor::at(data, 1);
        (cursor.u32_le()? == crc32fast::hash(name)).then(|| cursor.rest())
    });
    // macOS and Linux write UTF-8 without saying so, and names in code page 437 hardly ever pass for it.
    let mut path = match in_unicode {
        Some(name) => name.to_vec(),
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
        let path = |name: &[u8]| String::from_utf8(path_of(name, [].into_iter())).unwrap();
        assert_eq!([&b"caf\x82\\x"[..], "café/a\\b".as_bytes(), b"a\\b/"].map(path), ["café/x", "café/a\\b", "a/b/"]);
        let extra = [&[1][..], &crc32fast::hash(b"?").to_le_bytes(), "日".as_bytes()].concat();
        assert_eq!(path_of(b"?", [(UNICODE_PATH, &extra[..])].into_iter()), "日".as_bytes());
    }
}
