//! Reading the records of a disk, and telling of damage to them.

use std::borrow::Cow;
use std::ops::Range;

use byteorder::{ByteOrder, LittleEndian};

use crate::diagnostics::{Code, Effect, Error, Finding, Result};
use crate::source::{Context, Holes, Source};

pub const TRY_CARVING: &str = "--carve searches the whole disk, and needs no file system";

/// The little-endian number in a field of up to eight bytes. `None` if the record is too short.
pub fn number(record: &[u8], field: Range<usize>) -> Option<u64> {
    record
        .get(field)
        .filter(|bytes| (1..=8).contains(&bytes.len()))
        .map(|bytes| LittleEndian::read_uint(bytes, bytes.len()))
}

/// A name in UTF-16, as UTF-8.
pub fn utf16_name(bytes: &[u8]) -> Vec<u8> {
    encoding_rs::UTF_16LE.decode_without_bom_handling(bytes).0.into_owned().into()
}

/// Reads a record. `None` if any of it is lost or lies past the end; `Err` if the whole disk cannot be read.
pub fn read(source: &Source, offset: u64, length: u64) -> Result<Option<Cow<'_, [u8]>>> {
    let mut holes = Holes::default();
    let bytes = source.salvage(offset..offset.saturating_add(length), &mut holes)?;
    Ok(Some(bytes).filter(|bytes| bytes.len() as u64 == length && holes.is_empty()))
}

/// The error for a record that the reader cannot do without.
pub fn damaged(record: &str) -> Error {
    Error::corrupt(format!("{record} is damaged")).hint(TRY_CARVING)
}

/// The damaged records that a reader has worked around.
#[derive(Default)]
pub struct Damage {
    /// A record that is lost, with what lay below it.
    pub lost: Option<&'static str>,
    /// A record whose spare copy was used.
    pub repaired: Option<&'static str>,
}

impl Damage {
    /// Gives the first of a record's copies that `parse` accepts.
    pub fn first_sound<C, T>(
        &mut self,
        record: &'static str,
        copies: impl IntoIterator<Item = C>,
        mut parse: impl FnMut(C) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        for (place, copy) in copies.into_iter().enumerate() {
            if let Some(sound) = parse(copy)? {
                if place > 0 {
                    self.repaired.get_or_insert(record);
                }
                return Ok(Some(sound));
            }
        }
        Ok(None)
    }

    /// Reports a loss as that of the folder at `path`, and a repair once for the whole partition.
    pub fn report(&self, context: &Context, path: &[u8]) {
        if let Some(record) = self.repaired {
            context.report(Finding::repaired(Code::Corrupt, format!("{record} is damaged")).and("its copy is used"));
        }
        if let Some(record) = self.lost {
            context.join(path).report(damaged(record).into_finding(Effect::Incomplete).and_may_lack_files());
        }
    }
}
