//! Turns an object into a [`Stored`] content, and explains any difference between that and the object's preamble.

use std::io::{self, Read, Write};
use std::rc::Rc;

use super::object::{GZIP_MAGIC, Object};
use super::preamble::Preamble;
use super::values::Sha256;
use crate::archive::{Check, Integrity, Reading, Stored};
use crate::diagnostics::{Error, Finding, Result, describe_io};
use crate::input::Method;

/// A content that is longer than stated is read on for its stated size plus this much, to see whether it ends properly.
const OVERRUN: u64 = 16 << 20;

/// What a history says that the object holds.
#[derive(Clone, Copy, Default)]
pub struct Expected {
    pub digest: Option<Sha256>,
    pub size: Option<u64>,
}

impl Object {
    fn stored_size(&self) -> u64 {
        self.content.end - self.content.start
    }

    pub fn is_gzipped(&self) -> bool {
        self.preamble.gzipped.unwrap_or_else(|| {
            // The preamble's `z` field was lost with the IV, and the stored file may itself be a gzip file.
            let as_stored =
                Self { preamble: Preamble { gzipped: Some(false), ..self.preamble.clone() }, ..self.clone() };
            self.starts_as_gzip()
                && !(self.preamble.size == Some(self.stored_size()) && as_stored.copy_checked(&mut io::sink()).is_ok())
        })
    }

    /// Whether the preamble agrees with the history, and with the bytes that follow it.
    pub fn is_as_expected(&self, digest: &Sha256, size: u64) -> bool {
        let is_placed = match self.preamble.gzipped {
            Some(true) => self.starts_as_gzip(),
            Some(false) => self.stored_size() == size,
            None => self.starts_as_gzip() || self.stored_size() == size,
        };
        is_placed && self.preamble.size == Some(size) && self.preamble.agrees_with(digest)
    }

    pub fn starts_as_gzip(&self) -> bool {
        self.payload.clear.peek(self.content.start..self.content.start + GZIP_MAGIC.len() as u64) == GZIP_MAGIC
    }

    /// Why the content cannot be checked, if the preamble has lost its size or its digest.
    pub fn defect(&self) -> Option<Finding> {
        let is_lost = self.preamble.digest.is_none() || self.preamble.size.is_none();
        is_lost
            .then(|| Finding::damage("its preamble is damaged, so its content cannot be checked").at(self.in_file(0)))
    }

    /// Writes the file, and fails if it is damaged.
    pub fn copy_checked(&self, out: &mut dyn Write) -> Result<()> {
        match self.clone().into_stored(Expected::default(), 1).copy_to(out)?.integrity {
            Integrity::Damaged(finding) => Err(Error::corrupt(finding.message)),
            _ => Ok(()),
        }
    }

    pub fn into_stored(self, expected: Expected, threads: usize) -> Stored<'static> {
        let is_gzipped = self.is_gzipped();
        let object = Rc::new(self);
        Stored {
            source: object.payload.clear.part(object.content.clone()),
            compression: is_gzipped.then_some(Method::Gzip),
            size: object.preamble.size.or(expected.size),
            checksum: object.preamble.checksum(),
            offset: Some(object.in_file(object.content.start)),
            threads,
            envelope: Some(object.clone()),
            judge: Box::new(move |reading| object.judge(reading, is_gzipped, expected)),
        }
    }

    /// Words the result of a check. ATBU hashes a file first and stores it afterwards, so a file that changed in
    /// between looks much like damage.
    fn judge(
        &self,
        Reading { check, integrity, length, rest, .. }: Reading,
        is_gzipped: bool,
        expected: Expected,
    ) -> Integrity {
        if let Some(defect) = self.defect() {
            return Integrity::Damaged(defect);
        }
        let Some(size) = self.preamble.size else { return integrity };
        let damaged =
            |message: &str| Integrity::Damaged(Finding::damage(message).near(self.in_file(self.content.start)));
        match check {
            Check::Short => return self.explain_short(length, size, is_gzipped),
            Check::Broken => return integrity,
            _ => {}
        }
        let beyond = if self.payload.is_open_ended { Ok(0) } else { rest.read(&mut [0]) };
        // Padding that is too garbled to be taken off looks like more content.
        let is_longer = matches!(beyond, Ok(1)) && (is_gzipped || self.payload.measure().1);
        if check != Check::Passed {
            return damaged(&match beyond {
                _ if is_longer && (!is_gzipped || comes_to_its_end(rest, size)) => {
                    format!(
                        "the file changed during the backup: its object is longer than {size} bytes, and fails its SHA-256"
                    )
                }
                _ if is_longer => format!("its content is longer than the {size} bytes that it states"),
                Ok(0) if is_gzipped => {
                    "its content fails its SHA-256; the file may have changed during the backup".into()
                }
                _ => "its content fails its SHA-256".into(),
            });
        }
        if expected
            .digest
            .map_or(expected.size.is_some_and(|other| other != size), |digest| !self.preamble.agrees_with(&digest))
        {
            return damaged("it holds another file than the history says");
        }
        match self.flaw.map(str::to_owned).or(beyond.err().map(|error| describe_io(&error))) {
            Some(flaw) => Integrity::Salvaged(Some(Finding::damage(format!("{flaw}; the content is intact")))),
            None if is_longer => Integrity::IntactBut(Finding::warning(format!(
                "the file changed during the backup; these are its first {size} bytes, as it was before it grew"
            ))),
            None => integrity,
        }
    }

    fn explain_short(&self, length: u64, size: u64, is_gzipped: bool) -> Integrity {
        let got = format!("after {length} of {size} bytes");
        let is_encrypted = self.payload.key.is_some();
        // Only gzip's trailer or the cipher's padding can show that an object ends where ATBU ended it.
        let finding = if is_gzipped || is_encrypted && self.payload.measure().1 {
            Finding::damage(format!("the file changed during the backup: its object ends {got}"))
        } else if is_encrypted {
            Finding::damage(format!("it is cut short {got}")).with_ranges(std::iter::once(length..size))
        } else {
            let message = format!("it ends {got}: it is cut short, or the file changed during the backup");
            Finding::damage(message).with_ranges(std::iter::once(length..size))
        };
        Integrity::Damaged(finding.at(self.in_file(self.content.end)))
    }
}

/// Whether the rest of the gzip data passes its own check. If damage had made it longer, it would not.
fn comes_to_its_end(rest: &mut dyn Read, size: u64) -> bool {
    let most = size.saturating_add(OVERRUN);
    io::copy(&mut rest.take(most), &mut io::sink()).is_ok_and(|length| length < most)
}
