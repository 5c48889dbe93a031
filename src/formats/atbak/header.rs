//! The few clear bytes in front of an object's payload.

use super::cipher::{BLOCK, Block};
use crate::diagnostics::{Error, Result};
use crate::formats::{Confidence, Detection, looks_random};
use crate::source::{Cursor, Source};

const VERSION: u8 = 1;
const FLAG_IV: u8 = 1;
/// The version and the flags.
pub const FIXED_BYTES: u64 = 2;

/// One way to read a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub length: u64,
    pub iv: Option<Block>,
}

impl Header {
    pub const BARE: Self = Self { length: FIXED_BYTES, iv: None };
}

/// The possible layouts of `head`: real files put a length byte before the IV, the published layout does not, and the
/// IV flag itself may be damaged.
pub fn readings(head: &[u8]) -> Result<Vec<Header>> {
    match *head {
        [VERSION, flags, ..] if flags & FLAG_IV == 0 => Ok(vec![Header::BARE]),
        [VERSION, ..] => Ok(every_reading(head)),
        [version, ..] => Err(from_newer_atbu(&format!("header version {version}"))),
        [] => Err(Error::corrupt("it is empty, or its first bytes cannot be read")),
    }
}

/// All layouts of `head`, whatever its version and flags say.
pub fn every_reading(head: &[u8]) -> Vec<Header> {
    let with_iv = |at: usize| Some(Header { length: (at + BLOCK) as u64, iv: Some(Cursor::at(head, at).array()?) });
    [with_iv(3), with_iv(2), Some(Header::BARE)].into_iter().flatten().collect()
}

pub fn from_newer_atbu(what: &str) -> Error {
    Error::unsupported(format!("unknown {what}: it was written by a newer ATBU, or is damaged"))
        .hint("restore it with ATBU")
}

/// Whether `payload` starts with a length and then `v=` and a number.
pub fn starts_with_preamble(payload: &[u8]) -> bool {
    matches!(payload, [_, _, b'v', b'=', b'0'..=b'9', next, ..] if b",.0123456789".contains(next))
}

pub fn detect(source: &Source, weak: Confidence) -> Option<Detection> {
    let head = source.head();
    if head.get(1) > Some(&FLAG_IV) {
        return None;
    }
    let is_whole_blocks = |header: u64| source.len() > header && (source.len() - header).is_multiple_of(BLOCK as u64);
    let looks_random = looks_random(head);
    match *head {
        [_, 0, ref payload @ ..] if starts_with_preamble(payload) => Confidence::Certain.because("a plain object"),
        [VERSION, FLAG_IV, 16, ..] if looks_random && is_whole_blocks(19) => {
            Confidence::Likely.because("an encrypted object")
        }
        [VERSION, FLAG_IV, ..] if looks_random && is_whole_blocks(18) => {
            weak.because("an encrypted object in the published layout")
        }
        [VERSION, FLAG_IV, 16, ..] if looks_random => weak.because("an encrypted object, cut short"),
        [VERSION, 0, ..] if looks_random && is_whole_blocks(2) => weak.because("an encrypted object without its IV"),
        [_, FLAG_IV, 16, ..] if looks_random && is_whole_blocks(19) => {
            weak.because("an encrypted object of an unknown version")
        }
        [_, 0 | FLAG_IV, ..] | [VERSION] if weak == Confidence::Named && head.iter().any(|&byte| byte != 0) => {
            weak.because("the name and the first bytes of an object")
        }
        _ => None,
    }
}
