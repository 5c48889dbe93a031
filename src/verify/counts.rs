//! The counts that close a `verify`: of the input as a whole, and with `--with` of each copy by itself.

use std::fmt::{self, Display};

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::verifier::InCopy;
use crate::archive::Outcome;
use crate::diagnostics::{Code, Finding, Location};

#[skip_serializing_none]
#[derive(Clone, Copy, Serialize)]
pub struct Counts {
    intact: u64,
    damaged: u64,
    unchecked: u64,
    /// How many contents `--quick` or `--sample` left unread. `None` without those options.
    pub unread: Option<u64>,
}

impl Counts {
    pub fn new(may_leave_unread: bool) -> Self {
        Self { intact: 0, damaged: 0, unchecked: 0, unread: may_leave_unread.then_some(0) }
    }

    /// Whether entries were read, and none of them had a checksum.
    pub fn has_only_unchecked(&self) -> bool {
        self.unchecked > 0 && self.intact + self.damaged + self.unread.unwrap_or(0) == 0
    }

    pub fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Intact => self.intact += 1,
            Outcome::Unchecked => self.unchecked += 1,
            Outcome::Unread => *self.unread.get_or_insert(0) += 1,
            _ => self.damaged += 1,
        }
    }
}

impl Display for Counts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} intact, {} damaged, {} without a checksum", self.intact, self.damaged, self.unchecked)?;
        self.unread.map_or(Ok(()), |unread| write!(out, ", {unread} unread"))
    }
}

/// A part of a store lacks most of its files, so only this many are named without `-v`.
const ABSENCES_NAMED: usize = 10;

#[derive(Serialize)]
#[serde(tag = "type", rename = "copy")]
pub struct CopyCounts {
    input: Location,
    #[serde(flatten)]
    counts: Counts,
    absent: u64,
    /// The absent entries that have been named so far. `None` if there is no limit on how many are named.
    #[serde(skip)]
    named: Option<Vec<Vec<u8>>>,
    #[serde(skip)]
    has_unnamed: bool,
}

impl CopyCounts {
    pub fn new(location: &Location, may_leave_unread: bool, names_all: bool) -> Self {
        let named = (!names_all).then(Vec::new);
        Self { input: location.clone(), counts: Counts::new(may_leave_unread), absent: 0, named, has_unnamed: false }
    }

    /// Counts an entry, which is intact if there is no `state`. Returns the finding to print for it, if any.
    pub fn add(&mut self, state: Option<&InCopy>, path: impl Fn() -> Vec<u8>) -> Option<Finding> {
        match state {
            None => self.counts.add(Outcome::Intact),
            Some(InCopy::Unread) => self.counts.add(Outcome::Unread),
            Some(InCopy::Absent) => return self.add_absent(path()),
            Some(InCopy::Present(integrity)) => self.counts.add(Outcome::from(integrity)),
        }
        Some(state?.integrity()?.finding()?.clone().into_repaired().in_copy(&self.input).of(&path()))
    }

    fn add_absent(&mut self, path: Vec<u8>) -> Option<Finding> {
        self.absent += 1;
        if let Some(named) = self.named.as_mut().filter(|named| !named.contains(&path)) {
            if named.len() == ABSENCES_NAMED {
                self.has_unnamed = true;
                return None;
            }
            named.push(path.clone());
        }
        Some(Finding::harmless(Code::AbsentFromCopy, format!("it is absent from {}", self.input)).of(&path))
    }

    pub fn about_unnamed(&self) -> Option<Finding> {
        self.has_unnamed.then(|| {
            Finding::harmless(Code::AbsentFromCopy, format!("more is absent from {}; -v names it all", self.input))
        })
    }
}

impl Display for CopyCounts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}, {} absent", self.input, self.counts, self.absent)
    }
}
