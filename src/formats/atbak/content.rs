//! Reading an object's file against its size and digest.

use std::io::{self, BufReader, Read, Write};

use sha2::Digest;

use super::object::{GZIP_MAGIC, Object};
use super::values::Sha256;
use crate::archive::{Finding, Integrity, Result, describe_io};
use crate::input::{Gunzip, Stages, copy_hashing};

const INFLATE_BUFFER: u64 = 64 << 10;

/// What a history says that the object holds.
#[derive(Clone, Copy, Default)]
pub struct Expected<'a> {
    pub digest: Option<&'a Sha256>,
    pub size: Option<u64>,
}

impl<'a> Object<'a> {
    /// The file's bytes, unchecked.
    pub fn reader(&self) -> Box<dyn Read + Send + 'a> {
        self.reader_as(self.is_gzipped())
    }

    fn reader_as(&self, gzipped: bool) -> Box<dyn Read + Send + 'a> {
        let stored = self.payload.reader(self.content.clone());
        if !gzipped {
            return Box::new(stored);
        }
        let capacity = self.stored_size().clamp(1, INFLATE_BUFFER) as usize;
        Box::new(Gunzip::new(BufReader::with_capacity(capacity, stored)))
    }

    fn stored_size(&self) -> u64 {
        self.content.end - self.content.start
    }

    pub fn is_gzipped(&self) -> bool {
        self.preamble.gzipped.unwrap_or_else(|| {
            // `z` was lost with the IV, and the file itself may be a gzip file.
            let as_stored =
                || self.copy(false, Expected::default(), &mut io::sink(), 1).is_ok_and(|copy| !copy.is_damaged());
            let start = self.content.start;
            self.payload.peek(start..start + GZIP_MAGIC.len() as u64) == GZIP_MAGIC
                && !(self.preamble.size == Some(self.stored_size()) && as_stored())
        })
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
        let damage = |message: String| Finding::damage(message).at(self.in_file(self.content.start));
        if let Some(error) = copied.failure {
            let message = format!("{} after {} of {size} bytes", describe_io(&error), copied.length);
            return Ok(Integrity::Damaged(match error.kind() {
                io::ErrorKind::UnexpectedEof => damage(message).at(self.in_file(self.content.end)),
                _ => damage(message),
            }));
        }
        let beyond = reader.read(&mut [0]);
        // Padding that is too garbled to be taken off looks like more content.
        let is_padding = !gzipped && !self.payload.measure().1;
        let is_other_file = match expected.digest {
            Some(expected) => *expected != digest,
            None => expected.size.is_some_and(|expected| expected != size),
        };
        let fault = match beyond {
            Ok(1) if !is_padding => format!("its content is longer than the {size} bytes that it states"),
            _ if !self.preamble.agrees_with(&digest) => "its content fails its SHA-256".to_owned(),
            _ if is_other_file => "it holds another file than the history says".to_owned(),
            _ => {
                let flaw = self.flaw.map(str::to_owned).or(beyond.err().map(|error| describe_io(&error)));
                let salvaged =
                    |flaw| Integrity::Salvaged(Some(Finding::damage(format!("{flaw}; the content is intact"))));
                return Ok(flaw.map_or(Integrity::Intact, salvaged));
            }
        };
        Ok(Integrity::Damaged(damage(fault)))
    }
}
