//! Looking at raw bytes.

#[inline]
pub fn is_all_zeros(bytes: &[u8]) -> bool {
    // Without an early exit inside a piece, this compiles to vector instructions.
    bytes.chunks(512).all(|piece| piece.iter().fold(0, |any, byte| any | byte) == 0)
}
