//! One stored copy of a content: decoding it, reading around its holes, and checking it.

use std::io::{BufRead, BufReader, Read, Write};
use std::rc::Rc;
use std::sync::Arc;

use super::Checksum;
use crate::budget::Budget;
use crate::diagnostics::{Code, Effect, Error, Finding, Result};
use crate::salvage::{Encoded, Work};
use crate::source::{CHUNK, Cause, Fault, Holes, Method, Source, Stages, Streamed, Unpacker, copy_hashing};

/// What every format says of a content that is gone, and of one that ends early.
pub const MISSING: &str = "the stored file is missing";
pub const TRUNCATED: &str = "the stored file is truncated";

/// Where a content's bytes are, how they are encoded, and what they should come to.
pub struct Stored<'a> {
    /// The entry's bytes, decrypted but not yet decompressed. Other bytes may follow them in the source.
    pub source: Source,
    pub compression: Option<Method>,
    /// The content's size once decompressed. `None` takes all of the source.
    pub size: Option<u64>,
    pub checksum: Option<Checksum>,
    /// Where the bytes lie in the input, for a finding's `offset`.
    pub offset: Option<u64>,
    /// Set for a content with a digest. Idle threads then share the reading of a long one, and a damaged one is repaired.
    pub budget: Option<Arc<Budget>>,
    /// Lets a format put the result into its own words, or add what only it can know.
    pub judge: Box<dyn Fn(ReadResult) -> Integrity + 'a>,
    pub envelope: Option<Rc<dyn Envelope>>,
}

/// The container that states a content's size and digest, such as an ATBU object. It is only used once a check has
/// failed.
pub trait Envelope {
    /// The content's bytes, with the cipher that they come through.
    fn encoded(&self) -> Encoded;

    /// The content's true size and digest, if what is stated differs from those by one flipped bit.
    fn restated(&self, work: &mut Work) -> Option<(u64, Checksum)>;
}

/// The result of reading a copy, as a format's judge gets it.
pub struct ReadResult<'a> {
    pub check: Check,
    /// The verdict that `check` gives for any format. A judge may replace it.
    pub integrity: Integrity,
    pub length: u64,
    /// Whatever is stored after the content's size, decoded.
    pub rest: &'a mut dyn Read,
    /// The medium holds more for the file than its stated length.
    pub has_slack: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Check {
    Passed,
    NoChecksum,
    /// The checksum does not match. This is the one that was computed.
    Failed(Checksum),
    /// The bytes end before the content's size.
    Short,
    /// The bytes have holes, or could not be read or decoded to their end.
    Broken,
}

pub struct Copied {
    pub length: u64,
    /// The length, less the zeros that stand for lost bytes.
    pub recovered: u64,
    pub integrity: Integrity,
}

impl Stored<'_> {
    /// A content that is all of `source`, uncompressed and without a checksum.
    pub fn new(source: Source) -> Self {
        let judge = Box::new(|reading: ReadResult| reading.integrity);
        Self {
            source,
            compression: None,
            size: None,
            checksum: None,
            offset: None,
            budget: None,
            judge,
            envelope: None,
        }
    }

    /// Writes all that can be had of the content, and says how far it can be trusted. Holes become zeros, so that later bytes
    /// keep their offsets. Compressed data ends at its first hole, unless it is [repaired](Stored::copy_repaired). `Err` means that `out` has failed.
    pub fn copy_to(&self, out: &mut dyn Write) -> Result<Copied> {
        let size = self.size.unwrap_or(u64::MAX);

        // A pipeline only adds copying while other workers keep all cores busy.
        let stages = &|| match &self.budget {
            Some(budget) if budget.has_idle_thread() => self.compression.map_or(Stages::Three, |_| Stages::Two),
            _ => Stages::One,
        };
        let mut copy = |stream: &mut (dyn BufRead + Send), length: u64| match &self.checksum {
            Some(stated) => {
                let (streamed, computed) = stated.compute(|hash| copy_hashing(stream, length, hash, out, stages));
                Ok((streamed?, Some(computed)))
            }
            None => Ok::<_, Error>((copy_hashing(stream, length, &mut |_| {}, out, stages)?, None)),
        };
        if let Some(method) = self.compression {
            let unpacker = Unpacker::new(method, self.source.reader(0..u64::MAX));
            let mut stream = BufReader::with_capacity(size.clamp(1, CHUNK as u64) as usize, unpacker);
            let (streamed, computed) = copy(&mut stream, size)?;
            return Ok(self.conclude(streamed, Holes::default(), computed, &mut stream));
        }
        let mut stream = self.source.reader_around_holes(0..size);
        let (streamed, computed) = copy(&mut stream, size.min(self.source.len()))?;
        Ok(self.conclude(streamed, stream.holes, computed, &mut self.source.reader(size..u64::MAX)))
    }

    fn conclude(&self, streamed: Streamed, holes: Holes, computed: Option<Checksum>, rest: &mut dyn Read) -> Copied {
        let length = streamed.length;
        let (check, mut integrity) = self.check(streamed, &holes, computed);
        if let Some(offset) = self.offset {
            integrity = integrity.map(|finding| finding.near(offset));
        }
        let has_slack = self.source.including_slack().is_some();
        let integrity = (self.judge)(ReadResult { check, integrity, length, rest, has_slack });
        Copied { length, recovered: length.saturating_sub(holes.lost_bytes()), integrity }
    }

    fn check(
        &self,
        Streamed { length, failure }: Streamed,
        holes: &Holes,
        computed: Option<Checksum>,
    ) -> (Check, Integrity) {
        let size = self.size.unwrap_or(if self.compression.is_some() { length } else { self.source.len() });
        let with_ranges = |loss: Finding| {
            loss.with_ranges(holes.iter().map(|hole| hole.range.clone()).chain(std::iter::once(length..size))).into()
        };
        if let Some(error) = failure {
            // A decoder notices damage late or never, so how far it got says nothing about where the damage lies.
            let integrity = match Fault::of(&error) {
                Some(Fault::Cut) => Finding::lost(Code::Truncated, TRUNCATED).into(),
                Some(fault) => Finding::lost(fault.code(), error.to_string()).into(),
                None => with_ranges(Error::unreadable(error).into_finding(Effect::Lost)),
            };
            return (Check::Broken, integrity);
        }
        let has_passed =
            self.checksum.as_ref().zip(computed.as_ref()).is_some_and(|(stated, computed)| stated.confirms(computed));
        match (holes.iter().map(|hole| hole.cause).min(), computed) {
            (None, _) if length < size => (Check::Short, with_ranges(Finding::lost(Code::Truncated, TRUNCATED))),
            (None | Some(Cause::FailedChecksum), _) if has_passed => (Check::Passed, Integrity::INTACT),
            (Some(cause), _) if has_passed => {
                let warning = cause.into_finding(Effect::None).and("its checksum shows that those bytes were zeros");
                (Check::Passed, Integrity::intact_but(warning))
            }
            (Some(cause), _) => (Check::Broken, with_ranges(cause.into_finding(Effect::Lost))),
            (None, Some(computed)) => {
                (Check::Failed(computed), Finding::lost(Code::ChecksumMismatch, "it fails its checksum").into())
            }
            (None, None) => (Check::NoChecksum, Integrity::UNCHECKED),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Integrity {
    pub condition: Condition,
    finding: Option<Box<Finding>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// The bytes passed a checksum.
    Intact,
    /// Nothing looks wrong, but there is no checksum.
    Unchecked,
    /// The bytes are delivered in spite of damage. A database has no finding here, since its listing reports the damage.
    Salvaged,
    /// The bytes are incomplete or wrong.
    Damaged,
}

impl Integrity {
    pub const INTACT: Self = Self::plain(Condition::Intact);
    pub const UNCHECKED: Self = Self::plain(Condition::Unchecked);

    pub const fn plain(condition: Condition) -> Self {
        Self { condition, finding: None }
    }

    /// Bytes that passed a checksum, with a warning to go with them.
    pub fn intact_but(warning: Finding) -> Self {
        Self { condition: Condition::Intact, ..warning.into() }
    }

    pub fn is_damaged(&self) -> bool {
        self.condition == Condition::Damaged
    }

    pub fn has_passed_a_checksum(&self) -> bool {
        self.condition == Condition::Intact
    }

    pub fn finding(&self) -> Option<&Finding> {
        self.finding.as_deref()
    }

    /// The finding, if the bytes are damaged.
    pub fn loss(&self) -> Option<&Finding> {
        self.finding().filter(|_| self.is_damaged())
    }

    pub fn into_finding(self) -> Option<Finding> {
        self.finding.map(|finding| *finding)
    }

    /// Adds details to the finding, if there is one.
    #[must_use]
    pub fn map(self, change: impl FnOnce(Finding) -> Finding) -> Self {
        Self { finding: self.finding.map(|finding| change(*finding).into()), ..self }
    }
}

impl From<Finding> for Integrity {
    fn from(finding: Finding) -> Self {
        let condition = match finding.effect {
            Effect::None => Condition::Unchecked,
            Effect::Repaired | Effect::Doubtful | Effect::Incomplete => Condition::Salvaged,
            Effect::Lost => Condition::Damaged,
        };
        Self { condition, finding: Some(finding.into()) }
    }
}
