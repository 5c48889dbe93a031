//! Finding an object's content when its header or preamble is garbled, by the size and digest that the history has.

use std::io;

use super::cipher::Key;
use super::content::Expected;
use super::header::{self, Header};
use super::keyring::Keyring;
use super::object::{GZIP_MAGIC, LONGEST_PREAMBLE, Object};
use super::payload::Payload;
use super::preamble::Preamble;
use super::values::Sha256;
use crate::input::Source;

/// The garbled bytes may look like the start of gzip data, but hardly this often.
const GZIP_STARTS_TRIED: usize = 4;

/// `None` unless some reading of the bytes has the digest. The caller then reports what is wrong with the object.
pub fn rescue<'a>(source: &'a Source, keys: &'a Keyring, digest: &Sha256, size: u64) -> Option<Object<'a>> {
    let search = |header: Header, key: Option<&'a Key>| find_content(Payload::new(source, header, key), digest, size);
    search(Header::BARE, None).or_else(|| {
        let headers = header::every_reading(source.head());
        keys.try_each(|key| headers.iter().find_map(|&header| search(header, Some(key)))).ok()
    })
}

fn find_content<'a>(payload: Payload<'a>, digest: &Sha256, size: u64) -> Option<Object<'a>> {
    let (length, is_well_padded) = payload.measure();
    let front = payload.peek(0..LONGEST_PREAMBLE + GZIP_MAGIC.len() as u64);
    let gzipped = memchr::memmem::find_iter(&front, GZIP_MAGIC).take(GZIP_STARTS_TRIED).map(|at| (at as u64, true));
    let as_it_is = length.checked_sub(size).filter(|start| is_well_padded && (1..=LONGEST_PREAMBLE).contains(start));
    let mut objects = gzipped.chain(as_it_is.map(|start| (start, false))).map(|(start, gzipped)| Object {
        payload,
        preamble: Preamble {
            gzipped: Some(gzipped),
            digest: Some(hex::encode(digest)),
            size: Some(size),
            ..Preamble::default()
        },
        preamble_end: start,
        content: start.min(length)..length,
        flaw: Some("its preamble is garbled, but the history has its size and digest"),
    });
    objects.find(|object| object.extract(Expected::default(), &mut io::sink(), 1).is_ok_and(|read| !read.is_damaged()))
}
