//! What a zip's central directory says of its members.

use std::cell::RefCell;
use std::io::{self, Read};

use rawzip::{ReaderAt, ZipLocator};

use super::zip_end::End;
use super::zip_header::{self, Name};
use crate::diagnostics::Result;
use crate::input::{Holes, Source};

/// Room for a record with the longest name, extra field and comment.
const BUFFER: usize = 200 << 10;
/// The value at which sizes and offsets wrap round to 0 in a zip without zip64.
pub const WRAP: u64 = 1 << 32;
const MADE_BY_QDOS: u8 = 12;

/// One member, as either kind of header has it.
#[derive(Clone, Copy)]
pub struct Record {
    /// Where the member's local header starts.
    pub offset: u64,
    pub packed: u64,
    /// The member's size and CRC. `None` if the zip ends before they are stated.
    pub check: Option<Check>,
    pub name: Name,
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

/// A reader for rawzip, which reads more than the directory, so a hole must not fail its read. The holes are recorded
/// and judged afterwards.
struct AroundHoles<'a>(&'a Source, &'a RefCell<Holes>);

impl ReaderAt for AroundHoles<'_> {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut reader = self.0.reader_around_holes(offset..u64::MAX);
        let count = reader.read(out)?;
        self.1.borrow_mut().add_all(reader.holes, 0);
        Ok(count)
    }
}

/// Whether `end` belongs to a directory that has members, and can be read in full.
pub fn is_whole(source: &Source, end: &End) -> bool {
    let mut has_members = false;
    let outcome = read(source, end.zip64_shift(source).unwrap_or(0), &mut |_, _| {
        has_members = true;
        Ok(())
    });
    matches!(outcome, Ok(true)) && has_members
}

/// Calls `visit` with each member and its path. Returns whether the whole directory could be read. The zip's own
/// offsets count from `shift`.
pub fn read(source: &Source, shift: u64, visit: &mut dyn FnMut(Vec<u8>, Record) -> Result<()>) -> Result<bool> {
    let shifted = source.part(shift..u64::MAX);
    let mut buffer = vec![0; BUFFER.min(source.len() as usize).max(1024)];
    let holes = RefCell::default();
    let Ok(zip) = ZipLocator::new().locate_in_reader(AroundHoles(&shifted, &holes), &mut buffer, shifted.len()) else {
        return Ok(false);
    };
    // A zip64 states its sizes in full, and has its own records between the directory and the end.
    let locator = zip.eocd_offset().saturating_sub(20);
    let has_wrapped = zip.directory_offset() >= WRAP && shifted.peek(locator..locator + 4) != b"PK\x06\x07";
    let mut wrapped = Vec::new();
    let mut entries = zip.entries(&mut buffer);
    let mut count = 0u64;
    loop {
        let entry = match entries.next_entry() {
            Ok(Some(entry)) => entry,
            Ok(None) => break,
            Err(_) => return Ok(false),
        };
        count += 1;
        let name = entry.file_path();
        let record = Record {
            offset: entry.local_header_offset().saturating_add(shift),
            packed: entry.compressed_size_hint(),
            check: Some(Check { size: entry.uncompressed_size_hint(), crc: entry.crc32() }),
            name: Name::of(name.as_ref()),
            method: entry.compression_method().as_u16(),
            is_encrypted: entry.flags().is_encrypted(),
            is_symlink: entry.mode().is_symlink(),
        };
        let extras = entry.extra_fields().map(|(id, data)| (id.as_u16(), data));
        let is_from_ql = entry.version_made_by().creator_system().as_u8() == MADE_BY_QDOS;
        let path = zip_header::path_of(name.as_ref(), extras, is_from_ql);
        if has_wrapped {
            wrapped.push((path, record));
        } else {
            visit(path, record)?;
        }
    }
    unwrap_numbers(source, &mut wrapped, shift + zip.directory_offset());
    for (path, record) in wrapped {
        visit(path, record)?;
    }
    let is_readable = holes.borrow().within(zip.directory_offset()..source.len()).lost_bytes() == 0;
    // Some programs let the count run over rather than write zip64.
    Ok(is_readable && count as u16 == zip.entries_hint() as u16)
}

/// Restores the high bits of the offsets and packed sizes, which older macOS dropped past 4 GiB. It wrote the members in the
/// directory's order, so each starts at the first header that fits after the one before.
fn unwrap_numbers(source: &Source, members: &mut [(Vec<u8>, Record)], directory: u64) {
    let mut earliest = 0u64;
    for (_, record) in members.iter_mut() {
        let first = earliest.saturating_add(record.offset.wrapping_sub(earliest) % WRAP);
        let mut candidates = (0..).map(|laps: u64| first.saturating_add(laps * WRAP)).take_while(|&at| at < directory);
        record.offset = candidates.find(|&at| zip_header::starts_at(source, at)).unwrap_or(first);
        earliest = record.offset.saturating_add(record.packed);
    }
    let mut next = directory;
    for (_, record) in members.iter_mut().rev() {
        let dropped = next.saturating_sub(record.offset).saturating_sub(record.packed) / WRAP * WRAP;
        record.packed += dropped;
        next = record.offset;
    }
}
