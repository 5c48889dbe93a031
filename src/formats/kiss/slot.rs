//! The ten bytes that locate a section.

use std::ops::Range;

use crate::source::Cursor;

pub const BLOCK: u64 = 512;
pub const SLOT_BYTES: usize = 10;

/// Where a section lies. Slots sort by position in the archive, an empty section before the one that starts in the same
/// block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub first: u32,
    pub last: u32,
    /// The last byte used in the last block.
    pub index: u16,
}

impl Slot {
    #[inline]
    pub fn read(cursor: &mut Cursor) -> Option<Self> {
        let mut fields = Cursor::new(cursor.take(SLOT_BYTES)?);
        Some(Self { first: fields.u32_be()?, last: fields.u32_be()?, index: fields.u16_be()? })
    }

    /// The slot of `length` bytes from block `first` on, unless that is past what the format can count.
    pub fn new(first: u64, length: u64) -> Option<Self> {
        let last_byte = first.checked_mul(BLOCK)?.checked_add(length)?.checked_sub(1)?;
        Some(Self {
            first: first.try_into().ok()?,
            last: (last_byte / BLOCK).try_into().ok()?,
            index: (last_byte % BLOCK) as u16,
        })
    }

    pub fn to_bytes(self) -> impl Iterator<Item = u8> {
        self.first.to_be_bytes().into_iter().chain(self.last.to_be_bytes()).chain(self.index.to_be_bytes())
    }

    #[inline]
    pub fn start(self) -> u64 {
        u64::from(self.first) * BLOCK
    }

    #[inline]
    pub fn end(self) -> u64 {
        u64::from(self.last) * BLOCK + u64::from(self.index) + 1
    }

    /// The end of the last block, padding included.
    #[inline]
    pub fn padded_end(self) -> u64 {
        (u64::from(self.last) + 1) * BLOCK
    }

    #[inline]
    pub fn span(self) -> Range<u64> {
        self.start()..self.end()
    }

    #[inline]
    pub fn length(self) -> u64 {
        self.end().saturating_sub(self.start())
    }

    #[inline]
    pub fn is_well_formed(self) -> bool {
        u64::from(self.index) < BLOCK && self.start() <= self.end()
    }

    #[inline]
    pub fn lies_in(self, area: &Range<u64>) -> bool {
        // An empty section may lie just past padding that was cut off.
        let is_there = self.end() <= area.end || self.length() == 0 && self.end() - area.end < BLOCK;
        self.is_well_formed() && area.start <= self.start() && is_there
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_section_ends_in_the_block_before() {
        let empty = Slot::new(7, 0).unwrap();
        assert_eq!(empty, Slot { first: 7, last: 6, index: 511 });
        assert!(empty.is_well_formed() && empty.length() == 0 && empty < Slot::new(7, 1).unwrap());
    }

    #[test]
    fn two_tebibytes_is_the_end() {
        assert_eq!(Slot::new(1, (1 << 41) - 512).unwrap().last, u32::MAX);
        assert_eq!(Slot::new(1, (1 << 41) - 511), None);
    }
}
