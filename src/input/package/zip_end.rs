//! The end-of-central-directory record, by which a zip with a damaged start is recognised.

use crate::input::{Cursor, Holes, Source};

pub const SIGNATURE: &[u8] = b"PK\x05\x06";
const RECORD_BYTES: usize = 22;
const ZIP64_LOCATOR_BYTES: u64 = 20;
const ZIP64_RECORD_BYTES: u64 = 56;
/// How many bytes may follow a zip, since transfers pad a file to a whole block. A tar that ends with a zip has more.
const MAX_PADDING: usize = 511;

pub struct End {
    offset: u64,
    /// Set if the record says that this file is not the first part of its zip.
    pub is_later_part: bool,
    /// Nothing follows the record but its comment and a little padding.
    pub ends_the_file: bool,
}

impl End {
    /// The last record that could end `source` as a zip.
    pub fn of(source: &Source) -> Option<Self> {
        // Few zips have a comment, so the last KiB is searched first.
        let reaches = [1024, RECORD_BYTES as u64 + u64::from(u16::MAX)];
        reaches.into_iter().find_map(|reach| Self::from(source, source.len().saturating_sub(reach)))
    }

    fn from(source: &Source, start: u64) -> Option<Self> {
        // An end that cannot be read is no evidence of a zip. Whoever reads the file reports the failure.
        let tail = source.salvage(start..u64::MAX, &mut Holes::default()).ok()?;
        memchr::memmem::rfind_iter(&tail, SIGNATURE).find_map(|at| {
            let mut cursor = Cursor::at(&tail, at + SIGNATURE.len());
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
