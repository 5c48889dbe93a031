//! The counts that close a `verify`.

use std::fmt::{self, Display};

use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::output::Outcome;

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
