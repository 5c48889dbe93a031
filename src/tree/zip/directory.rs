//! A zip's central directory, and the end record by which a zip with a damaged start is recognised.

use std::cell::RefCell;
use std::io::{self, Read};

use rawzip::{ReaderAt, ZipLocator};

use super::headers::{MemberRecord, NameHash, SizeAndCrc, path_of, starts_at};
use crate::diagnostics::Result;
use crate::source::{Cursor, Holes, Source};

/// Room for a record with the longest name, extra field and comment.
const BUFFER: usize = 200 << 10;
/// The value at which sizes and offsets wrap round to 0 in a zip without zip64.
pub const WRAP: u64 = 1 << 32;
const MADE_BY_QDOS: u8 = 12;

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
pub fn has_whole_directory(source: &Source, end: &EndRecord) -> bool {
    let mut has_members = false;
    let outcome = read_directory(source, end.zip64_shift(source).unwrap_or(0), &mut |_, _| {
        has_members = true;
        Ok(())
    });
    matches!(outcome, Ok(true)) && has_members
}

/// Calls `visit` with each member and its path. Returns whether the whole directory could be read. The zip's own
/// offsets count from `shift`.
pub fn read_directory(
    source: &Source,
    shift: u64,
    visit: &mut dyn FnMut(Vec<u8>, MemberRecord) -> Result<()>,
) -> Result<bool> {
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
        let record = MemberRecord {
            offset: entry.local_header_offset().saturating_add(shift),
            packed: entry.compressed_size_hint(),
            check: Some(SizeAndCrc { size: entry.uncompressed_size_hint(), crc: entry.crc32() }),
            name: NameHash::of(name.as_ref()),
            method: entry.compression_method().as_u16(),
            is_encrypted: entry.flags().is_encrypted(),
            is_symlink: entry.mode().is_symlink(),
        };
        let extras = entry.extra_fields().map(|(id, data)| (id.as_u16(), data));
        let is_from_ql = entry.version_made_by().creator_system().as_u8() == MADE_BY_QDOS;
        let path = path_of(name.as_ref(), extras, is_from_ql);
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
fn unwrap_numbers(source: &Source, members: &mut [(Vec<u8>, MemberRecord)], directory: u64) {
    let mut earliest = 0u64;
    for (_, record) in members.iter_mut() {
        let first = earliest.saturating_add(record.offset.wrapping_sub(earliest) % WRAP);
        let mut candidates = (0..).map(|laps: u64| first.saturating_add(laps * WRAP)).take_while(|&at| at < directory);
        record.offset = candidates.find(|&at| starts_at(source, at)).unwrap_or(first);
        earliest = record.offset.saturating_add(record.packed);
    }
    let mut next = directory;
    for (_, record) in members.iter_mut().rev() {
        let dropped = next.saturating_sub(record.offset).saturating_sub(record.packed) / WRAP * WRAP;
        record.packed += dropped;
        next = record.offset;
    }
}

pub const END_SIGNATURE: &[u8] = b"PK\x05\x06";
const RECORD_BYTES: usize = 22;
const ZIP64_LOCATOR_BYTES: u64 = 20;
const ZIP64_RECORD_BYTES: u64 = 56;
/// How many bytes may follow a zip, since transfers pad a file to a whole block. A tar that ends with a zip has more.
const MAX_PADDING: usize = 511;

pub struct EndRecord {
    offset: u64,
    /// Set if the record says that this file is not the first part of its zip.
    pub is_later_part: bool,
    /// Nothing follows the record but its comment and a little padding.
    pub ends_the_file: bool,
}

impl EndRecord {
    /// The last record that could end `source` as a zip.
    pub fn of(source: &Source) -> Option<Self> {
        // Few zips have a comment, so the last KiB is searched first.
        let reaches = [1024, RECORD_BYTES as u64 + u64::from(u16::MAX)];
        reaches.into_iter().find_map(|reach| Self::from(source, source.len().saturating_sub(reach)))
    }

    fn from(source: &Source, start: u64) -> Option<Self> {
        // An end that cannot be read is no evidence of a zip. Whoever reads the file reports the failure.
        let tail = source.salvage(start..u64::MAX, &mut Holes::default()).ok()?;
        memchr::memmem::rfind_iter(&tail, END_SIGNATURE).find_map(|at| {
            let mut cursor = Cursor::at(&tail, at + END_SIGNATURE.len());
            let disk = cursor.u16_le()?;
            cursor.take(6)?;
            let directory_size = cursor.u32_le()?;
            cursor.take(4)?;
            let comment = cursor.u16_le()?;
            cursor.take(comment.into())?;
            let offset = start + at as u64;
            let rest = cursor.rest();
            let ends_the_file = rest.len() <= MAX_PADDING && rest.iter().all(|&byte| byte == 0 || byte == 0x1a);
            let is_later_part = !matches!(disk, 0 | u16::MAX);
            // Programs that handle zips have the signature among their constants, with other things after it.
            let is_sane = u64::from(directory_size) <= offset || directory_size == u32::MAX || ends_the_file;
            is_sane.then_some(Self { offset, is_later_part, ends_the_file })
        })
    }

    /// How many bytes lie in front of a zip64 whose offsets do not count them. rawzip corrects that only for a plain
    /// zip.
    pub fn zip64_shift(&self, source: &Source) -> Option<u64> {
        let start = self.offset.checked_sub(ZIP64_LOCATOR_BYTES + ZIP64_RECORD_BYTES)?;
        let bytes = source.peek(start..self.offset);
        let locator = bytes.get(ZIP64_RECORD_BYTES as usize..)?.strip_prefix(b"PK\x06\x07")?;
        let stated = Cursor::at(locator, 4).u64_le()?;
        start.checked_sub(stated).filter(|_| bytes.starts_with(b"PK\x06\x06"))
    }
}
