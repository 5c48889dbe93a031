//! The one way in which parsers step through bytes.

use byteorder::{BigEndian, ByteOrder, LittleEndian};

/// Reads from the front of a slice. Every read is `None` if too few bytes are left.
#[derive(Clone, Copy, Debug)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    length: usize,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::at(bytes, 0)
    }

    #[inline]
    pub fn at(bytes: &'a [u8], position: usize) -> Self {
        Self { rest: bytes.get(position..).unwrap_or_default(), length: bytes.len() }
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.length - self.rest.len()
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    #[inline]
    pub fn u8(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    #[inline]
    pub fn u16_be(&mut self) -> Option<u16> {
        self.take(2).map(BigEndian::read_u16)
    }

    #[inline]
    pub fn u16_le(&mut self) -> Option<u16> {
        self.take(2).map(LittleEndian::read_u16)
    }

    #[inline]
    pub fn u32_be(&mut self) -> Option<u32> {
        self.take(4).map(BigEndian::read_u32)
    }

    #[inline]
    pub fn u32_le(&mut self) -> Option<u32> {
        self.take(4).map(LittleEndian::read_u32)
    }

    #[inline]
    pub fn u64_le(&mut self) -> Option<u64> {
        self.take(8).map(LittleEndian::read_u64)
    }

    #[inline]
    pub fn u64_be(&mut self) -> Option<u64> {
        self.take(8).map(BigEndian::read_u64)
    }

    /// An unsigned LEB128 number. `None` too if it does not fit 64 bits.
    pub fn leb128(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f).checked_mul(1 << shift)?;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}

#[inline]
pub fn is_all_zeros(bytes: &[u8]) -> bool {
    // Without an early exit inside a piece, this compiles to vector instructions.
    bytes.chunks(512).all(|piece| piece.iter().fold(0, |any, byte| any | byte) == 0)
}

/// The length of `bytes` without the zeros at their end.
pub fn used_length(bytes: &[u8]) -> usize {
    if is_all_zeros(bytes) { 0 } else { bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_read_takes_nothing() {
        let mut cursor = Cursor::new(&[1, 2, 3]);
        assert_eq!(cursor.u32_be(), None);
        assert_eq!((cursor.u16_be(), cursor.position()), (Some(0x0102), 2));
    }

    #[test]
    fn leb128_fills_64_bits_and_no_more() {
        let ending_in = |last: u8| Cursor::new(&[&[0xff; 9][..], &[last]].concat()).leb128();
        assert_eq!(Cursor::new(&[0xe5, 0x8e, 0x26]).leb128(), Some(624_485));
        assert_eq!((ending_in(1), ending_in(2), ending_in(0x81)), (Some(u64::MAX), None, None));
    }
}
