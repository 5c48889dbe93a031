//! Buffered random access to the bits of a source.

use std::ops::Range;

use super::Patch;
use crate::input::{CHUNK, Holes, Source};

/// How many bytes before the wanted one are buffered too, since a search also goes backwards.
const BEHIND: u64 = 32 << 10;

pub struct Packed<'a> {
    source: &'a Source,
    buffer: Vec<u8>,
    /// The offset of the buffer in the source.
    start: u64,
    patch: Option<Patch>,
    /// The holes that the reader expects.
    expected: &'a [Range<u64>],
    /// Set if a read has failed, or has met an unexpected hole. Whatever was decoded is then worthless.
    pub is_spoiled: bool,
}

impl<'a> Packed<'a> {
    pub fn new(source: &'a Source, expected: &'a [Range<u64>]) -> Self {
        Self { source, buffer: Vec::new(), start: 0, patch: None, expected, is_spoiled: false }
    }

    /// The position of the first bit past the end.
    pub fn end(&self) -> u64 {
        self.source.len().saturating_mul(8)
    }

    /// At least 57 bits from `position` on, the first in the lowest place. There are zeros past the end.
    #[inline]
    pub fn bits(&mut self, position: u64) -> u64 {
        u64::from_le_bytes(self.bytes(position / 8)) >> (position % 8)
    }

    #[inline]
    pub fn bytes<const N: usize>(&mut self, offset: u64) -> [u8; N] {
        let buffered = |packed: &Self| {
            packed.buffer.get(usize::try_from(offset.checked_sub(packed.start)?).ok()?..)?.first_chunk().copied()
        };
        buffered(self).unwrap_or_else(|| {
            self.load(offset);
            buffered(self).unwrap_or([0; N])
        })
    }

    #[cold]
    fn load(&mut self, offset: u64) {
        /// Zeros that are added at the end of the source: more than any one read asks for.
        const PAST_THE_END: usize = 64;
        if offset > self.source.len() {
            return;
        }
        self.start = offset.saturating_sub(BEHIND);
        let mut holes = Holes::default();
        let read = self.source.salvage(self.start..offset + CHUNK as u64, &mut holes);
        let is_expected = |range: &Range<u64>| {
            let before = self.expected.partition_point(|expected| expected.end < range.end);
            self.expected.get(before).is_some_and(|expected| expected.start <= range.start)
        };
        self.is_spoiled |= read.is_err() || !holes.iter().all(|hole| is_expected(&hole.range));
        self.buffer = read.map(Vec::from).unwrap_or_default();
        if self.start + self.buffer.len() as u64 == self.source.len() {
            self.buffer.resize(self.buffer.len() + PAST_THE_END, 0);
        }
        if let Some(patch) = &self.patch {
            patch.apply(&mut self.buffer, self.start);
        }
    }

    /// Reads with this patch from now on, in place of any before it.
    pub fn set_patch(&mut self, patch: Option<Patch>) {
        for patch in [std::mem::replace(&mut self.patch, patch), patch].iter().flatten() {
            patch.apply(&mut self.buffer, self.start);
        }
    }
}
