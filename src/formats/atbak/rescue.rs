//! Finding an object's content when its header or preamble is garbled, by the size and digest that the history has.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::cipher::{BLOCK, Key};
use super::header::{self, FIXED_BYTES, Header};
use super::keyring::Keyring;
use super::object::{Flaw, GZIP_MAGIC, LONGEST_PREAMBLE, Object};
use super::payload::Payload;
use super::preamble::Preamble;
use super::values::Sha256;
use crate::source::{Cursor, Source};

/// How many gzip signatures are tried as the content's start. Garbled bytes hardly hold more.
const GZIP_STARTS_TRIED: usize = 4;

/// Finds the content by trying each layout until the digest matches. The caller then reports what is wrong with the object.
pub fn rescue(source: &Source, keys: &Keyring, digest: &Sha256, size: u64) -> Option<Object> {
    let search = |header: Header, key: Option<&Arc<Key>>| find_content(Payload::new(source, header, key), digest, size);
    search(Header::BARE, None).or_else(|| {
        let headers = header::every_reading(source.head());
        keys.try_each(|key| headers.iter().find_map(|&header| search(header, Some(key)))).ok()
    })
}

/// Locates the content of an object whose preamble, and perhaps more, lies in a hole, so that no digest can match. The
/// content is the last `size` bytes, or gzip data that resumes after the hole. `is_plain` says that the object is not
/// encrypted.
pub fn behind_hole(source: &Source, keys: &Keyring, is_plain: bool, digest: &Sha256, size: u64) -> Option<Object> {
    let locate = |header: Header, key: Option<&Arc<Key>>| {
        let payload = Payload::new(source, header, key);
        let (length, is_well_padded) = payload.measure();
        // gzip data ends in its size.
        if Cursor::new(&payload.clear.peek(length.checked_sub(4)?..length)).u32_le()? == size as u32 {
            return payload.clear.read(0..1).is_err().then(|| located(&payload, 0..length, true, digest, size));
        }
        let start = uncompressed_start(length, is_well_padded, size)?;
        (start.is_multiple_of(BLOCK as u64) && payload.clear.read(0..start).is_err())
            .then(|| located(&payload, start..length, false, digest, size))
    };
    if is_plain {
        return locate(Header::BARE, None);
    }
    // Only the length of the header matters, as the IV is needed for the first block alone.
    let headers = [Header { length: FIXED_BYTES + 1 + BLOCK as u64, iv: None }, Header::BARE];
    keys.try_each(|key| headers.iter().find_map(|&header| locate(header, Some(key)))).ok()
}

fn find_content(payload: Payload, digest: &Sha256, size: u64) -> Option<Object> {
    let (length, is_well_padded) = payload.measure();
    let front = payload.clear.peek(0..LONGEST_PREAMBLE + GZIP_MAGIC.len() as u64);
    let gzipped = memchr::memmem::find_iter(&front, GZIP_MAGIC).take(GZIP_STARTS_TRIED).map(|at| (at as u64, true));
    let mut objects = gzipped
        .chain(uncompressed_start(length, is_well_padded, size).map(|start| (start, false)))
        .map(|(start, gzipped)| located(&payload, start.min(length)..length, gzipped, digest, size));
    objects.find(|object| object.copy_checked(&mut io::sink()).is_ok())
}

/// Where an uncompressed content of `size` bytes starts in a payload of `length`, if what comes before it could be a preamble.
fn uncompressed_start(length: u64, is_well_padded: bool, size: u64) -> Option<u64> {
    length.checked_sub(size).filter(|start| is_well_padded && (1..=LONGEST_PREAMBLE).contains(start))
}

fn located(payload: &Payload, content: Range<u64>, gzipped: bool, digest: &Sha256, size: u64) -> Object {
    let digest = Some(hex::encode(digest));
    let preamble = Preamble { gzipped: Some(gzipped), digest, size: Some(size), ..Preamble::default() };
    let flaw = Some(Flaw::LostPreamble);
    Object { payload: payload.clone(), preamble, preamble_end: content.start, content, flaw, is_regular: false }
}
