//! Ways to read a stored copy that has failed its check: with one bit mended, or past the holes in its gzip data.

use std::io::{self, Write};
use std::sync::Arc;

use super::{Check, Checksum, Copied, Integrity, ReadResult, Stored};
use crate::budget::Budget;
use crate::diagnostics::{Code, Effect, Error, Finding, Result};
use crate::salvage::{
    Encoded, MAX_UNCOMPRESSED, Patch, Pool, Resumption, Work, cost_of_search, is_whole_sectors, mend_gzip,
    mend_uncompressed,
};
use crate::source::{Cursor, Method};

pub enum Repair {
    /// One bit of the content's stored bytes has flipped.
    Bit(Patch),
    /// One bit of the stated size or digest has flipped. These are the right values.
    Statement(u64, Checksum),
    Resume(Resumption),
}

/// What a content that has failed its check needs.
pub enum Remedy {
    Known(Arc<Repair>),
    Search(Prospect),
    None,
}

/// A search for a flipped bit that is yet to be made. The likeliest to succeed sort first, and of those the cheapest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prospect {
    pool: Pool,

    has_lost_sectors: bool,
    cost: u64,
    size: u64,
}

impl Prospect {
    /// The work that the search may take, were it to start now.
    pub fn allowance(self, budget: &Budget) -> Work {
        Work::for_file(self.size, self.pool, budget)
    }

    /// The error for a search that is postponed after the first pass.
    pub fn out_of_turn(self) -> Error {
        Error::internal("an entry was postponed after the first pass")
    }
}

impl Repair {
    /// Whether the repair restores the whole content.
    pub fn is_complete(&self) -> bool {
        !matches!(self, Self::Resume(_))
    }
}

impl Stored<'_> {
    fn encoded(&self) -> Encoded {
        self.envelope.as_ref().map_or_else(|| Encoded::plain(&self.source), |envelope| envelope.encoded())
    }

    /// Whether a content that is not compressed is worth a search, should it fail its check.
    pub fn may_be_mended(&self) -> bool {
        matches!(self.checksum, Some(Checksum::Digest(..)))
            && self.size <= Some(MAX_UNCOMPRESSED)
            && self.source.known_holes().is_empty()
    }

    /// Says how a content that has failed its check could be repaired. It makes no search for a flipped bit.
    pub fn remedy(&self) -> Remedy {
        let (Some(size), Some(_), Some(_)) = (self.size, &self.checksum, &self.budget) else { return Remedy::None };
        let encoded = self.encoded();
        let is_gzipped = self.compression == Some(Method::Gzip);
        if is_gzipped && let Some(resumption) = Resumption::plan(&encoded, Some(size)) {
            return Remedy::Known(Repair::Resume(resumption).into());
        }
        if !self.source.known_holes().is_empty() || self.envelope.is_none() && !self.may_be_mended() {
            return Remedy::None;
        }
        let zeros = if !is_gzipped && self.may_be_mended() { encoded.zero_runs() } else { Vec::new() };
        Remedy::Search(Prospect {
            pool: if zeros.is_empty() { Pool::Contents } else { Pool::Zeroed },
            has_lost_sectors: zeros.into_iter().any(is_whole_sectors),
            cost: cost_of_search(size, is_gzipped),
            size,
        })
    }

    pub fn find_flipped_bit(&self, work: &mut Work) -> Option<Repair> {
        let (size, stated @ Checksum::Digest(algorithm, _)) = self.size.zip(self.checksum.as_ref())? else {
            return None;
        };
        if let Some((size, checksum)) = self.envelope.as_ref().and_then(|envelope| envelope.restated(work)) {
            return Some(Repair::Statement(size, checksum));
        }
        let encoded = self.encoded();
        if !self.has_its_length(&encoded, size)
            || encoded.cipher.is_some() && !encoded.is_open_ended && encoded.damage().is_some()
        {
            return None;
        }
        let patch = if self.compression == Some(Method::Gzip) {
            mend_gzip(&encoded, size, &|patch| self.passes_with(patch, &encoded), work)
        } else {
            let passes = |digest: &[u8]| stated.confirms(&Checksum::Digest(*algorithm, digest.into()));
            mend_uncompressed(&encoded, size, 0..size, &*algorithm.hasher(), &passes, work)
        };
        patch.map(Repair::Bit)
    }

    /// Whether the stored length fits `size`. If not, the damage is no flipped bit.
    fn has_its_length(&self, encoded: &Encoded, size: u64) -> bool {
        const PADDING: u64 = 16;
        let length = encoded.source.len();
        match (&encoded.cipher, self.compression) {
            (_, None) if encoded.is_open_ended => length >= size,
            _ if encoded.is_open_ended => true,
            (Some(cipher), _) if !cipher.ciphertext.len().is_multiple_of(PADDING) => false,
            (Some(_), None) => (1..=PADDING).contains(&length.wrapping_sub(size)),
            (Some(_), Some(_)) => true,
            (None, None) => length == size,
            // gzip data ends in its size, and a flip in there would not have failed the digest.
            (None, Some(_)) => {
                Cursor::new(&encoded.source.peek(length.saturating_sub(4)..length)).u32_le() == Some(size as u32)
            }
        }
    }

    fn passes_with(&self, patch: Patch, encoded: &Encoded) -> bool {
        let Self { compression, size, .. } = *self;
        let patched = Stored {
            compression,
            size,
            budget: self.budget.clone(),
            checksum: self.checksum.clone(),
            ..Stored::new(patch.over(&encoded.source))
        };
        patched.copy_to(&mut io::sink()).is_ok_and(|copied| copied.integrity.has_passed_a_checksum())
    }

    /// As [`Stored::copy_to`], with a repair.
    pub fn copy_repaired(self, repair: &Repair, out: &mut dyn Write) -> Result<Copied> {
        let mended = match repair {
            Repair::Resume(resumption) => return self.resume(resumption, out),
            Repair::Bit(patch) => Self { source: patch.over(&self.encoded().source), ..self },
            // The format's judge is dropped, since it would check the content against the damaged statement again.
            Repair::Statement(size, checksum) => Stored {
                size: Some(*size),
                checksum: Some(checksum.clone()),
                compression: self.compression,
                ..Stored::new(self.source)
            },
        };
        let copied = mended.copy_to(out)?;
        Ok(if copied.integrity.is_damaged() {
            copied
        } else {
            Copied { integrity: about_flipped_bit().into(), ..copied }
        })
    }

    fn resume(&self, resumption: &Resumption, out: &mut dyn Write) -> Result<Copied> {
        let mut unknown = resumption.write(&self.encoded().source, out).map_err(Error::output)?;
        let length = resumption.size;
        let recovered = length - unknown.iter().map(|range| range.end - range.start).sum::<u64>();
        unknown.push(length..self.size.unwrap_or(length));
        let mut finding = resumption.finding(Effect::Lost).with_ranges(unknown);
        if let Some(offset) = self.offset {
            finding = finding.near(offset);
        }
        let integrity = Integrity::from(finding);
        let reading = ReadResult { check: Check::Broken, integrity, length, rest: &mut io::empty(), has_slack: false };
        Ok(Copied { length, recovered, integrity: (self.judge)(reading) })
    }
}

/// The finding for content that was right again once one bit was flipped back.
pub fn about_flipped_bit() -> Finding {
    Finding::repaired(Code::ChecksumMismatch, "one flipped bit is mended, as its checksum proves")
}
