//! The change that one flipped bit makes to a content.

use crate::diagnostics::Result;
use crate::input::{Backing, Holes, Source};

/// Bytes to be XORed into a content, so that applying it twice undoes it. Under CBC one bit reaches into two blocks.
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    pub(super) offset: u64,
    pub(super) mask: [u8; 32],
    /// How many bytes of the mask count.
    pub(super) length: usize,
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
    pub(super) fn bits(&self) -> (u64, u64) {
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
