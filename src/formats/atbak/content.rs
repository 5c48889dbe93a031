//! Turns an object into a [`Stored`] content, and explains any difference between that and the object's preamble.

use std::io::{self, Read, Write};
use std::rc::Rc;
use std::sync::Arc;

use super::object::{Flaw, GZIP_MAGIC, Object};
use super::preamble::Preamble;
use super::values::Sha256;
use crate::archive::{Check, Integrity, ReadResult, Stored};
use crate::budget::Budget;
use crate::diagnostics::{Code, Error, ErrorKind, Finding, Result};
use crate::source::Method;

/// A content that is longer than stated is read on for its stated size plus this much, to see whether it ends properly.
const OVERRUN: u64 = 16 << 20;
const CHANGED: &str = "the file changed during the backup";
const IN_BINARY_MODE: &str = "copy the store again in binary mode";

/// What a history says that the object holds.
#[derive(Clone, Copy, Default)]
pub struct Expected {
    pub digest: Option<Sha256>,
    pub size: Option<u64>,
    /// Set if the history gives the file's name and times too, so that the preamble's do not matter.
    pub is_named: bool,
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
        is_lost.then(|| {
            Finding::lost(Code::Corrupt, "the stored file has lost its size or checksum").near(self.in_file(0))
        })
    }

    /// Writes the file, and fails if it is damaged.
    pub fn copy_checked(&self, out: &mut dyn Write) -> Result<()> {
        let integrity = self.clone().into_stored(Expected::default(), None).copy_to(out)?.integrity;
        integrity.loss().map_or(Ok(()), |loss| Err(Error::from_finding(ErrorKind::Corrupt, loss.clone())))
    }

    pub fn into_stored(self, expected: Expected, budget: Option<Arc<Budget>>) -> Stored<'static> {
        let is_gzipped = self.is_gzipped();
        let object = Rc::new(self);
        Stored {
            source: object.payload.clear.part(object.content.clone()),
            compression: is_gzipped.then_some(Method::Gzip),
            size: object.preamble.size.or(expected.size),
            checksum: object.preamble.checksum(),
            offset: Some(object.in_file(object.content.start)),
            budget,
            envelope: Some(object.clone()),
            judge: Box::new(move |reading| object.judge(reading, is_gzipped, expected)),
        }
    }

    /// Words the result of a check. ATBU hashes a file first and stores it afterwards, so a file that changed in
    /// between looks much like damage.
    fn judge(
        &self,
        ReadResult { check, integrity, rest, .. }: ReadResult,
        is_gzipped: bool,
        expected: Expected,
    ) -> Integrity {
        if let Some(defect) = self.defect() {
            return defect.into();
        }
        let Some(size) = self.preamble.size else { return integrity };
        let lost = |code: Code, message: &str| Finding::lost(code, message).near(self.in_file(self.content.start));
        match check {
            Check::Short => return self.explain_short(integrity, is_gzipped),
            Check::Broken => return integrity,
            _ => {}
        }
        let beyond = if self.payload.is_open_ended { Ok(0) } else { rest.read(&mut [0]) };
        // Padding that is too garbled to be taken off looks like more content.
        let is_longer = matches!(beyond, Ok(1)) && (is_gzipped || self.payload.measure().1);
        if check != Check::Passed {
            return match beyond {
                _ if is_longer && !is_gzipped && self.has_gained_line_ends(size) => {
                    lost(Code::TextMode, "a transfer in text mode has changed its line ends")
                        .hint(IN_BINARY_MODE)
                        .into()
                }
                _ if is_longer && (!is_gzipped || comes_to_its_end(rest, size)) => {
                    lost(Code::ChangedDuringBackup, CHANGED).into()
                }
                Ok(0) if is_gzipped => integrity.map(|loss| loss.and("it may have changed during the backup")),
                _ => integrity,
            };
        }
        if expected
            .digest
            .map_or(expected.size.is_some_and(|other| other != size), |digest| !self.preamble.agrees_with(&digest))
        {
            return lost(Code::ChecksumMismatch, "the stored file holds another file than the history says").into();
        }
        match self.flaw.or(beyond.is_err().then_some(Flaw::End)) {
            Some(Flaw::GarbledPreamble) if expected.is_named => Flaw::LostPreamble.into_finding().into(),
            Some(flaw) => flaw.into_finding().into(),
            None if is_longer => Integrity::intact_but(
                Finding::harmless(Code::ChangedDuringBackup, CHANGED).and("this is what it held before it grew"),
            ),
            None => integrity,
        }
    }

    /// Whether the object is longer than `size` by its line ends: FTP's text mode puts a CR before each LF that has none.
    fn has_gained_line_ends(&self, size: u64) -> bool {
        let (mut lines, mut last) = (0, 0);
        for byte in self.payload.stored.reader(0..u64::MAX).bytes() {
            match byte {
                Ok(b'\n') if last == b'\r' => lines += 1,
                Ok(b'\n') | Err(_) => return false,
                Ok(_) => {}
            }
            last = byte.unwrap_or(last);
        }
        (lines / 2..=lines).contains(&self.stored_size().saturating_sub(size))
    }

    fn explain_short(&self, truncated: Integrity, is_gzipped: bool) -> Integrity {
        let is_encrypted = self.payload.key.is_some();
        let end = self.in_file(self.content.end);
        // Only gzip's trailer or the cipher's padding can show that an object ends where ATBU ended it.
        if is_gzipped || is_encrypted && self.payload.measure().1 {
            return Finding::lost(Code::ChangedDuringBackup, CHANGED).near(end).into();
        }
        let hint = "copy the store again; a file that stays truncated may have changed during the backup";
        truncated.map(|loss| if is_encrypted { loss.near(end) } else { loss.near(end).hint(hint) })
    }
}

/// Whether the rest of the gzip data passes its own check. If damage had made it longer, it would not.
fn comes_to_its_end(rest: &mut dyn Read, size: u64) -> bool {
    let most = size.saturating_add(OVERRUN);
    io::copy(&mut rest.take(most), &mut io::sink()).is_ok_and(|length| length < most)
}
