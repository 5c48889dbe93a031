//! Buffered random access to the bits of a source, and the change that one flipped bit makes to them.

use std::ops::Range;

use crate::diagnostics::Result;
use crate::source::{Backing, CHUNK, Holes, Source};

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

/// Bytes to be XORed into a content, so that applying it twice undoes it. Under CBC one bit reaches into two blocks.
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    pub offset: u64,
    pub mask: [u8; 32],
    /// How many bytes of the mask count.
    pub length: usize,
}

struct Patched {
    source: Source,
    patch: Patch,
}

impl Patch {
    pub fn of_bit(offset: u64, bit: u8) -> Self {
        Self { offset, mask: std::array::from_fn(|place| if place == 0 { 1 << bit } else { 0 }), length: 1 }
    }

    /// The start and end of the bits that the patch may change.
    pub fn bits(&self) -> (u64, u64) {
        let start = 8 * self.offset;
        match self.mask {
            [only, ..] if self.length == 1 => {
                (start + u64::from(only.trailing_zeros()), start + 8 - u64::from(only.leading_zeros()))
            }
            _ => (start, start + 8 * self.length as u64),
        }
    }

    /// Applies the patch to `bytes`, which begin at the offset `start` of the content.
    pub fn apply(&self, bytes: &mut [u8], start: u64) {
        for (offset, mask) in (self.offset..).zip(self.mask.iter().take(self.length)) {
            if let Some(byte) = offset.checked_sub(start).and_then(|place| bytes.get_mut(usize::try_from(place).ok()?))
            {
                *byte ^= mask;
            }
        }
    }

    pub fn over(self, source: &Source) -> Source {
        let patched = Source::new(Patched { source: source.clone(), patch: self }, source.len());
        if source.is_open_ended() { patched.open_ended() } else { patched }
    }
}

impl Backing for Patched {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let holes = self.source.fill(buffer, offset)?;
        self.patch.apply(buffer, offset);
        Ok(holes)
    }
}
