//! Mends one flipped bit in an object's header or preamble. The digest of its content has to confirm the repair.

use std::io;
use std::ops::Range;

use super::cipher::BLOCK;
use super::keyring::Keyring;
use super::object::{Flaw, Object};
use crate::diagnostics::{ErrorKind, Result};
use crate::salvage::{Patch, Pool, READING_COST, Work};
use crate::source::Source;

/// How far the search goes if the preamble's length is unknown, and how far at most.
const USUAL_END: u64 = 256;
const LATEST_END: u64 = 8 << 10;
/// If no key opens an object, only its flags or its first cipher block can be to blame.
const END_OF_FIRST_BLOCK: u64 = 19 + BLOCK as u64;
/// The offset of the digit in `v=1`, in an object that is not encrypted.
const PLAIN_VERSION: u64 = 6;
/// How much of the repair budget it costs to open an object once.
const TRY_COST: u64 = 16 << 10;

/// Opens an object, and mends its start if that is not as ATBU writes it.
pub fn open(source: &Source, keys: &Keyring) -> Result<Object> {
    let opened = Object::open(source, keys);
    let suspect = match &opened {
        // A flip in the first cipher block looks like damage to the IV, but changes a digit of the digest too.
        Ok(object) if object.is_regular && object.has_damaged_iv() => object.in_file(0)..object.in_file(BLOCK as u64),
        Ok(object) if object.is_regular => return opened,
        Ok(object) => 0..object.in_file(object.content.start).min(LATEST_END),
        Err(error) if error.kind == ErrorKind::Key && !keys.is_empty() => 0..END_OF_FIRST_BLOCK,
        Err(error) if matches!(error.kind, ErrorKind::Corrupt | ErrorKind::Unsupported) => 0..USUAL_END,
        Err(_) => return opened,
    };
    match Work::for_file(source.len(), Pool::Records, &keys.options.budget)
        .search(|work| only_repair(source, keys, suspect, work))
    {
        Some(object) => Ok(Object { flaw: Some(Flaw::FlippedBit), ..object }),
        None => opened,
    }
}

/// The object with the one flip that makes its preamble regular and its content pass. `None` if several do, since the digest does not
/// cover the name and the times.
fn only_repair(source: &Source, keys: &Keyring, suspect: Range<u64>, work: &mut Work) -> Option<Object> {
    // The version is never flipped: an unknown one may be a newer ATBU's, and is refused as such.
    let is_version = |offset: u64| {
        offset == 0 || offset == PLAIN_VERSION && matches!(source.head(), [_, _, _, _, b'v', b'=', b'0'..=b'9', ..])
    };
    let mut found = None;
    let offsets = suspect.filter(|&offset| offset < source.len() && !is_version(offset));
    for (offset, bit) in offsets.flat_map(|offset| (0..8).map(move |bit| (offset, bit))) {
        work.spend(TRY_COST)?;
        let Ok(object) = Object::open(&Patch::of_bit(offset, bit).over(source), keys) else { continue };
        // A wrong flip garbles a cipher block, which now and then is UTF-8, but next to never plain text.
        let is_text = || !object.payload.clear.peek(BLOCK as u64..object.preamble_end).iter().any(u8::is_ascii_control);
        if object.is_regular && !object.has_damaged_iv() && is_text() {
            work.spend(object.preamble.size?.saturating_mul(READING_COST))?;
            if object.copy_checked(&mut io::sink()).is_ok() && found.replace(object).is_some() {
                return None;
            }
        }
    }
    found
}
