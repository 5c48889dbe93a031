//! Opening an object: which layout, which key, and where its content lies.

use std::ops::Range;
use std::sync::Arc;

use super::cipher::{BLOCK, Key};
use super::header::{self, FIXED_BYTES, Header, starts_with_preamble};
use super::keyring::Keyring;
use super::payload::Payload;
use super::preamble::Preamble;
use crate::archive::{TRUNCATED, about_flipped_bit};
use crate::diagnostics::{Code, Error, ErrorKind, Finding, Result};
use crate::source::{Cursor, Source, is_all_zeros};

const BLOCK_BYTES: u64 = BLOCK as u64;
/// The preamble's offset in the payload. Its length comes first.
pub const PREAMBLE_START: u64 = 2;
/// The most bytes that a preamble takes, with its length and its padding.
pub const LONGEST_PREAMBLE: u64 = PREAMBLE_START + u16::MAX as u64 + BLOCK_BYTES;
pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b\x08";
const USUAL_STARTS: [&[u8]; 3] = [b"v=1,z=gzip,sha256=", b"v=1,z=none,sha256=", b"v=1,sha256="];

/// Damage to an object that need not cost its file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    /// The IV is damaged. That spoils only the first block, whose fields follow from the next.
    Iv,
    FlippedBit,
    /// The preamble is unusable, but the history has the content's size and digest.
    LostPreamble,
    GarbledPreamble,
    End,
}

impl Flaw {
    /// The finding about a content that has passed its checksum in spite of this flaw.
    pub fn into_finding(self) -> Finding {
        let repaired = |what: &str| {
            Finding::repaired(Code::Corrupt, format!("the {what} of the stored file is damaged; its content is intact"))
        };
        match self {
            Self::Iv => Finding::repaired(Code::Corrupt, "the start of the stored file is damaged, and is mended"),
            Self::LostPreamble => repaired("start"),
            Self::End => repaired("end"),
            Self::FlippedBit => about_flipped_bit(),
            Self::GarbledPreamble => {
                Finding::doubtful(Code::NamesLost, "its name and times may be wrong; its content is intact")
            }
        }
    }
}

/// An opened object. Its offsets count from the start of the payload.
#[derive(Clone)]
pub struct Object {
    pub payload: Payload,
    pub preamble: Preamble,
    pub preamble_end: u64,
    pub content: Range<u64>,
    pub flaw: Option<Flaw>,
    /// Whether the preamble has every field, and the length and the padding that ATBU would give it.
    pub is_regular: bool,
}

impl Object {
    /// Opens an object by decrypting only its preamble.
    pub fn open(source: &Source, keys: &Keyring) -> Result<Self> {
        let headers = header::readings(&source.read(0..64)?)?;
        let payloads = |key: Option<&Arc<Key>>| {
            let key = key.cloned();
            headers.iter().map(move |&header| Payload::new(source, header, key.as_ref()))
        };
        if let Some(opened) = payloads(None).find_map(Self::from_start) {
            return opened;
        }
        // Two blocks are the least that can tell a wrong key.
        if headers.first().is_none_or(|header: &Header| source.len() < header.length + 2 * BLOCK_BYTES) {
            return Err(cut_in_preamble());
        }
        if let [Header::BARE] = *headers
            && payloads(None).any(|payload| headless_preamble(&payload).is_some())
        {
            return Err(Error::corrupt("the start of the stored file is damaged"));
        }
        keys.try_each(|key| {
            let mut with_iv = payloads(Some(key)).filter(|payload| payload.header.iv.is_some());
            let without_iv = || payloads(Some(key)).find_map(Self::from_second_block);
            match with_iv.find_map(Self::from_start) {
                None => without_iv(),
                // Damage to the IV changes the first block bit for bit, so that may still look like the start of a preamble.
                Some(opened)
                    if opened
                        .as_ref()
                        .map_or_else(|error| error.kind == ErrorKind::Corrupt, |object| !object.is_regular) =>
                {
                    without_iv().filter(|object| object.as_ref().is_ok_and(|object| object.is_regular)).or(Some(opened))
                }
                opened => opened,
            }
        })?
    }

    /// Reads the preamble at the start of `payload`. `None` if there is none.
    fn from_start(payload: Payload) -> Option<Result<Self>> {
        let first = payload.clear.peek(0..BLOCK_BYTES);
        // A wrong key gives `v=1,` once in a billion times, so a whole block of text is required.
        let is_text = payload.key.is_none() || first.iter().skip(2).take(12).all(u8::is_ascii_graphic);
        let end = PREAMBLE_START
            + u64::from(Cursor::new(&first).u16_le().filter(|_| is_text && starts_with_preamble(&first))?);
        let text = payload.clear.peek(PREAMBLE_START..end);
        if (text.len() as u64) < end - PREAMBLE_START {
            if let Err(unreadable) = payload.clear.read(0..end) {
                return Some(Err(unreadable));
            }
            return Some(Err(cut_in_preamble()));
        }
        let is_usual = USUAL_STARTS.iter().any(|start| text.starts_with(start)) && !text.contains(&0);
        Some(Preamble::parse(&text).map(|preamble| {
            let object = Self::locate_content(payload, preamble, end);
            Self { is_regular: object.is_regular && is_usual, ..object }
        }))
    }

    /// Reads an object whose IV is lost. In CBC that spoils only the first block, whose fields follow from the rest.
    fn from_second_block(payload: Payload) -> Option<Result<Self>> {
        let (preamble, end) = headless_preamble(&payload)?;
        let object = Self::locate_content(payload, preamble, end);
        Some(Ok(Self { flaw: object.payload.header.iv.map(|_| Flaw::Iv).or(object.flaw), ..object }))
    }

    pub fn has_damaged_iv(&self) -> bool {
        self.flaw == Some(Flaw::Iv)
    }

    fn locate_content(payload: Payload, preamble: Preamble, preamble_end: u64) -> Self {
        let (length, is_well_padded) = payload.measure();
        let padded = (preamble_end / BLOCK_BYTES + 1) * BLOCK_BYTES;
        let gap = payload.clear.peek(preamble_end..padded);
        let fills_to_end = |start: u64| length.checked_sub(start).is_some_and(|left| Some(left) == preamble.size);
        // The published layout has no zeros between the preamble and the content.
        let is_unpadded = match preamble.gzipped {
            Some(true) => payload.clear.peek(preamble_end..preamble_end + GZIP_MAGIC.len() as u64) == GZIP_MAGIC,
            Some(false) => {
                fills_to_end(preamble_end)
                    || !fills_to_end(padded) && !preamble.is_garbled && gap.iter().any(|&byte| byte != 0)
            }
            None => false,
        };
        let start = if is_unpadded { preamble_end } else { padded };
        let flaw = if preamble.is_garbled {
            Some(Flaw::GarbledPreamble)
        } else {
            (!is_well_padded && !payload.is_open_ended).then_some(Flaw::End)
        };
        let is_placed =
            if is_unpadded { preamble.gzipped == Some(true) || fills_to_end(start) } else { is_all_zeros(&gap) };
        let is_regular = is_placed && preamble.has_all_fields();
        Self { payload, preamble, preamble_end, content: start.min(length)..length, flaw, is_regular }
    }

    /// An offset into the payload as an offset into the file.
    pub fn in_file(&self, offset: u64) -> u64 {
        self.payload.header.length + offset
    }
}

/// Whether an object can have this length. A history has only the size of the file before it was compressed.
pub fn may_be_whole(length: u64, is_encrypted: bool) -> bool {
    /// The length of the shortest object, whose preamble has only a digest in hex.
    const SHORTEST: u64 = FIXED_BYTES + PREAMBLE_START + 64;
    // An IV is one block, and may have a byte for its length.
    length >= SHORTEST && (!is_encrypted || (length - FIXED_BYTES) % BLOCK_BYTES <= 1)
}

/// Reads the preamble from its second block on, and gives its end. Its length is lost with the first block, so it ends
/// at the first zero byte.
fn headless_preamble(payload: &Payload) -> Option<(Preamble, u64)> {
    const USUALLY_ENOUGH: u64 = 512;
    let mut text = payload.clear.peek(BLOCK_BYTES..USUALLY_ENOUGH);
    if !text.contains(&0) && Preamble::parse_headless(&text).is_some() {
        text = payload.clear.peek(BLOCK_BYTES..PREAMBLE_START + u64::from(u16::MAX));
    }
    text.truncate(memchr::memchr(0, &text).unwrap_or(text.len()));
    Some((Preamble::parse_headless(&text)?, BLOCK_BYTES + text.len() as u64))
}

fn cut_in_preamble() -> Error {
    Error::truncated(TRUNCATED)
}
