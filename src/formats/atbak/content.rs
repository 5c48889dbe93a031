//! Reading an object's file against its size and digest.

use std::io::{self, BufReader, Read, Write};

use sha2::Digest;

use super::object::{GZIP_MAGIC, Object};
use super::values::Sha256;
use crate::archive::{Error, Finding, Integrity, Result, describe_io};
use crate::input::{Method, Stages, Unpacker, copy_hashing};

/// How far past its stated size, beyond that size again, a content is followed to see whether it ends as it should.
const OVERRUN: u64 = 16 << 20;
const INFLATE_BUFFER: u64 = 64 << 10;

/// What a history says that the object holds.
#[derive(Clone, Copy, Default)]
pub struct Expected<'a> {
    pub digest: Option<&'a Sha256>,
    pub size: Option<u64>,
}

impl<'a> Object<'a> {
    /// Hands the file's bytes and their stated number to `parse`, and checks them on the way.
    pub fn parse_checked<T>(&self, parse: impl FnOnce(&mut dyn Read, u64) -> Result<T>) -> Result<T> {
        let size = self.preamble.size.ok_or_else(|| Error::input("its preamble is damaged"))?;
        let mut reader = Hashing { bytes: self.reader_as(self.is_gzipped()).take(size), hasher: sha2::Sha256::new() };
        let parsed = parse(&mut reader, size);
        io::copy(&mut reader, &mut io::sink()).map_err(|error| Error::input(describe_io(&error)))?;
        match reader.bytes.limit() {
            0 if self.preamble.agrees_with(&reader.hasher.finalize().into()) => parsed,
            0 => Err(Error::input("its content fails its SHA-256")),
            lacking => Err(Error::input(format!("it is cut short after {} of {size} bytes", size - lacking))),
        }
    }

    fn reader_as(&self, gzipped: bool) -> Box<dyn Read + Send + 'a> {
        let stored = self.payload.reader(self.content.clone());
        if !gzipped {
            return Box::new(stored);
        }
        let capacity = self.stored_size().clamp(1, INFLATE_BUFFER) as usize;
        Box::new(Unpacker::new(Method::Gzip, BufReader::with_capacity(capacity, stored)))
    }

    fn stored_size(&self) -> u64 {
        self.content.end - self.content.start
    }

    pub fn is_gzipped(&self) -> bool {
        self.preamble.gzipped.unwrap_or_else(|| {
            // `z` was lost with the IV, and the file itself may be a gzip file.
            let as_stored =
                || self.copy(false, Expected::default(), &mut io::sink(), 1).is_ok_and(|copy| !copy.is_damaged());
            self.starts_as_gzip() && !(self.preamble.size == Some(self.stored_size()) && as_stored())
        })
    }

    /// Whether the preamble is of a piece with the history, and with the bytes that follow it.
    pub fn is_as_expected(&self, digest: &Sha256, size: u64) -> bool {
        let is_placed = match self.preamble.gzipped {
            Some(true) => self.starts_as_gzip(),
            Some(false) => self.stored_size() == size,
            None => self.starts_as_gzip() || self.stored_size() == size,
        };
        is_placed && self.preamble.size == Some(size) && self.preamble.agrees_with(digest)
    }

    pub fn starts_as_gzip(&self) -> bool {
        self.payload.peek(self.content.start..self.content.start + GZIP_MAGIC.len() as u64) == GZIP_MAGIC
    }

    /// Why the content cannot be checked, if the preamble has lost what it takes.
    pub fn defect(&self) -> Option<Finding> {
        let is_lost = self.preamble.digest.is_none() || self.preamble.size.is_none();
        is_lost
            .then(|| Finding::damage("its preamble is damaged, so its content cannot be checked").at(self.in_file(0)))
    }

    pub fn extract(&self, expected: Expected, out: &mut dyn Write, threads: usize) -> Result<Integrity> {
        self.copy(self.is_gzipped(), expected, out, threads)
    }

    fn copy(&self, gzipped: bool, expected: Expected, out: &mut dyn Write, threads: usize) -> Result<Integrity> {
        let size = self.preamble.size.or(expected.size).unwrap_or(u64::MAX);
        let (mut reader, mut hasher) = (self.reader_as(gzipped), sha2::Sha256::new());
        let stages = Stages::for_stream(threads, gzipped);
        let copied = copy_hashing(&mut reader, size, &mut |chunk| hasher.update(chunk), out, stages)?;
        let digest: Sha256 = hasher.finalize().into();
        if let Some(defect) = self.defect() {
            return Ok(Integrity::Damaged(defect));
        }
        let at_start =
            |message: String| Integrity::Damaged(Finding::damage(message).at(self.in_file(self.content.start)));
        let at_end = |message: String| Integrity::Damaged(Finding::damage(message).at(self.in_file(self.content.end)));
        let got = format!("after {} of {size} bytes", copied.length);
        // Without gzip or a cipher, nothing marks the end that ATBU gave the object.
        let has_sound_end = || gzipped || self.payload.key.is_some() && self.payload.measure().1;
        match copied.failure {
            Some(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Ok(at_end(format!("{} {got}", describe_io(&error))));
            }
            Some(error) => return Ok(at_start(format!("{} {got}", describe_io(&error)))),
            None if copied.length == size => {}
            None if has_sound_end() => {
                return Ok(at_end(format!("the file changed during the backup: its object ends {got}")));
            }
            None if self.payload.key.is_some() => return Ok(at_end(format!("it is cut short {got}"))),
            None => {
                return Ok(at_end(format!("it ends {got}: it is cut short, or the file changed during the backup")));
            }
        }
        let beyond = if self.payload.is_open_ended() { Ok(0) } else { reader.read(&mut [0]) };
        // Padding that is too garbled to be taken off looks like more content.
        let is_longer = matches!(beyond, Ok(1)) && (gzipped || self.payload.measure().1);
        if !self.preamble.agrees_with(&digest) {
            return Ok(at_start(match beyond {
                _ if is_longer && (!gzipped || comes_to_its_end(&mut reader, size)) => {
                    format!(
                        "the file changed during the backup: its object is longer than {size} bytes, and fails its SHA-256"
                    )
                }
                _ if is_longer => format!("its content is longer than the {size} bytes that it states"),
                Ok(0) if gzipped => "its content fails its SHA-256; the file may have changed during the backup".into(),
                _ => "its content fails its SHA-256".into(),
            }));
        }
        if expected
            .digest
            .map_or(expected.size.is_some_and(|expected| expected != size), |expected| *expected != digest)
        {
            return Ok(at_start("it holds another file than the history says".into()));
        }
        Ok(match self.flaw.map(str::to_owned).or(beyond.err().map(|error| describe_io(&error))) {
            Some(flaw) => Integrity::Salvaged(Some(Finding::damage(format!("{flaw}; the content is intact")))),
            None if is_longer => Integrity::IntactBut(Finding::warning(format!(
                "the file changed during the backup; these are its first {size} bytes, as it was before it grew"
            ))),
            None => Integrity::Intact,
        })
    }
}

/// Damage to gzip data can make it longer too, but then it does not pass its own check.
fn comes_to_its_end(rest: &mut dyn Read, size: u64) -> bool {
    let most = size.saturating_add(OVERRUN);
    io::copy(&mut rest.take(most), &mut io::sink()).is_ok_and(|length| length < most)
}

struct Hashing<R> {
    bytes: R,
    hasher: sha2::Sha256,
}

impl<R: Read> Read for Hashing<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(out)?;
        self.hasher.update(out.get(..count).unwrap_or_default());
        Ok(count)
    }
}
