//! What becomes of the entries.

use std::io;

use crate::archive::{Finding, Integrity, Listing, Result};
use crate::platform;

/// Hears what becomes of the entries, in an order that does not depend on the number of threads.
pub trait Observer: Sync {
    fn finding(&self, finding: Finding);

    /// `path` gives the path that the entry was written under.
    fn outcome(&self, outcome: Outcome, path: &dyn Fn() -> Vec<u8>);

    /// Bytes of content have been read. Called from any thread, at any time.
    fn advance(&self, bytes: u64);

    /// Fails once the whole input is out of reach.
    fn may_go_on(&self) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Intact,
    Unchecked,
    Salvaged,
    Lost,
    /// Kept as `NAME.partial`.
    Partial,
    /// Sound, but something stood in its way.
    LeftOut,
    /// What had its name already stays, as the user asked.
    Kept,
    /// There was nothing to do.
    Skipped,
}

impl Outcome {
    pub fn is_delivered(self) -> bool {
        matches!(self, Self::Intact | Self::Unchecked | Self::Salvaged)
    }
}

impl From<&Integrity> for Outcome {
    fn from(integrity: &Integrity) -> Self {
        match integrity {
            Integrity::Intact | Integrity::IntactBut(_) => Self::Intact,
            Integrity::Unchecked | Integrity::Doubtful(_) => Self::Unchecked,
            Integrity::Salvaged(_) => Self::Salvaged,
            Integrity::Damaged(_) => Self::Lost,
        }
    }
}

pub fn left_out(why: &str) -> Finding {
    Finding::damage(format!("left out: {why}"))
}

/// For an entry that is left out because writing failed. `why` includes the `error`.
pub fn not_written(why: &str, error: &io::Error) -> Finding {
    Finding { hint: platform::sandbox_advice(error).map(Into::into), ..left_out(why) }
}

/// What became of one entry, kept until it is this entry's turn to be told.
pub struct Report {
    index: usize,
    pub outcome: Outcome,
    /// About this entry.
    pub findings: Vec<Finding>,
    /// About the target, and so the same for many entries.
    pub general: Vec<Finding>,
}

impl Report {
    pub fn new(index: usize, outcome: Outcome, finding: Option<Finding>) -> Self {
        Self { index, outcome, findings: finding.into_iter().collect(), general: Vec::new() }
    }

    pub fn of(index: usize, integrity: Integrity) -> Self {
        Self::new(index, Outcome::from(&integrity), integrity.into_finding())
    }

    pub fn left_out(index: usize, why: &str) -> Self {
        Self::blocked(index, &left_out(why))
    }

    pub fn blocked(index: usize, why: &Finding) -> Self {
        Self::new(index, Outcome::LeftOut, Some(why.clone()))
    }

    /// For an entry that keeps its own path.
    pub fn tell(self, listing: &dyn Listing, observer: &dyn Observer) {
        let index = self.index;
        self.tell_as(listing, observer, &|| listing.path_bytes(index));
    }

    pub fn tell_as(self, listing: &dyn Listing, observer: &dyn Observer, written: &dyn Fn() -> Vec<u8>) {
        for finding in self.findings {
            observer.finding(finding.of(&listing.path_bytes(self.index)));
        }
        for finding in self.general {
            observer.finding(finding);
        }
        observer.outcome(self.outcome, written);
    }
}
