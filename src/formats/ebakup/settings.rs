//! Block 0: a magic line, then `key:value` lines.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::diagnostics::{Code, Escaped, Finding};
use crate::source::Source;

/// The block size that ebakup writes. It is large enough for any settings.
pub const USUAL_BLOCK: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Magic {
    Snapshot,
    Main,
    Index,
}

impl Magic {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head.split(|&byte| byte == b'\n').next()? {
            b"ebakup backup data" => Some(Self::Snapshot),
            b"ebakup database v1" => Some(Self::Main),
            b"ebakup content data" => Some(Self::Index),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    text: Vec<u8>,
}

impl Settings {
    pub fn parse(block: &[u8]) -> Self {
        let unpadded = block.split(|&byte| byte == 0).next().unwrap_or_default();
        let end = memchr::memrchr(b'\n', unpadded).map_or(0, |at| at + 1);
        Self { text: unpadded.get(..end).unwrap_or_default().to_vec() }
    }

    /// The settings without checking their digest. A failed read gives none, and block 0 then counts as damaged.
    pub fn peek(source: &Source) -> Self {
        Self::parse(&source.read(0..USUAL_BLOCK).unwrap_or_default())
    }

    pub fn magic(&self) -> Option<Magic> {
        Magic::of(&self.text)
    }

    /// The lines, each with its LF, the magic line included.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.text.split_inclusive(|&byte| byte == b'\n')
    }

    fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.lines().skip(1).map(|line| split_pair(line.trim_ascii_end()))
    }

    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.pairs().find(|(found, _)| *found == key.as_bytes()).map(|(_, value)| value)
    }

    pub fn time(&self, key: &str) -> Option<Timestamp> {
        Offset::UTC.to_timestamp(std::str::from_utf8(self.get(key)?).ok()?.parse::<DateTime>().ok()?).ok()
    }

    pub fn warnings(&self) -> impl Iterator<Item = Finding> {
        let is_known = |key: &[u8]| matches!(key, b"edb-blocksize" | b"edb-blocksum" | b"start" | b"end" | b"checksum");
        self.pairs().filter(move |(key, _)| !is_known(key)).map(|(key, _)| {
            Finding::harmless(
                Code::Unsupported,
                format!("unknown setting '{}': a newer ebakup may have written this", Escaped(key)),
            )
            .at(0)
        })
    }
}

/// Splits `key:value` at the first colon.
pub fn split_pair(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = pair.splitn(2, |&byte| byte == b':');
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}
