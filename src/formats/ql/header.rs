//! How an Archive database starts, and what an emulator may put before any file.

use crate::source::Cursor;

pub const HEADER_BYTES: usize = 20;
pub const CLOSED_MAGIC: &[u8; 10] = b"\0\x14vrm1dbf0";
pub const EMULATOR_MAGIC: &[u8; 18] = b"]!QDOS File Header";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Closed,
    /// Changed since it was last closed, so the tables are out of date, or overwritten.
    LeftOpen,
    /// As `LeftOpen`, but someone has put the `v` back. Only the records show that.
    Patched,
    /// The file was created and never closed, so it has no tables.
    NeverClosed,
    /// The header is destroyed.
    Unknown,
}

impl State {
    pub fn of(bytes: &[u8]) -> Self {
        match bytes.first_chunk() {
            Some(CLOSED_MAGIC) => Self::Closed,
            Some(b"\0\x14\0rm1dbf0") => Self::LeftOpen,
            Some(b"\0\x14corrupt ") => Self::NeverClosed,
            _ => Self::Unknown,
        }
    }

    /// Whether the file was not closed. Its disk may then hold more of it than the directory says.
    pub fn is_open(self) -> bool {
        matches!(self, Self::LeftOpen | Self::NeverClosed)
    }
}

/// The length of a closed database: its data area and its three tables.
pub fn stated_length(bytes: &[u8]) -> Option<u64> {
    let mut cursor = Cursor::new(bytes.strip_prefix(CLOSED_MAGIC)?);
    let data = cursor.u32_be()?;
    let tables = [cursor.u16_be()?, cursor.u16_be()?, cursor.u16_be()?];
    Some(u64::from(data).max(HEADER_BYTES as u64) + tables.map(u64::from).iter().sum::<u64>())
}

/// The length of what an emulator has put in front of the file.
pub fn emulator_header(bytes: &[u8]) -> usize {
    match bytes.strip_prefix(EMULATOR_MAGIC) {
        Some([_, words, ..]) => 2 * usize::from(*words),
        _ => 0,
    }
}
