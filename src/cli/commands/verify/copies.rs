//! What `verify --with` says of each copy by itself.

use std::fmt::{self, Display};

use serde::Serialize;

use super::counts::Counts;
use crate::diagnostics::{Code, Finding, Location};
use crate::output::{InCopy, Outcome};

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
