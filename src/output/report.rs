//! Reports what becomes of each entry.

use std::io;

use crate::archive::{Integrity, Listing};
use crate::diagnostics::{Finding, Result};
use crate::platform;

/// Receives findings and outcomes, in an order that does not depend on the number of threads.
pub trait Progress: Send + Sync {
    fn finding(&self, finding: Finding);

    /// As [`Progress::finding`], for the finding that says why an entry is lost.
    fn loss(&self, finding: Finding) {
        self.finding(finding);
    }

    /// Records what became of one entry. `path` gives the path that it was written under.
    fn outcome(&self, outcome: Outcome, path: &dyn Fn() -> Vec<u8>);

    /// Adds to the bytes that will be read. `bytes` is only called if there is a progress bar.
    fn expect(&self, _bytes: &dyn Fn() -> u64) {}

    /// Bytes of content have been read. Called from any thread, at any time.
    fn advance(&self, bytes: u64);

    /// Runs `sync`, which waits for the disk and cannot tell how far it has got.
    fn while_syncing(&self, sync: &mut dyn FnMut()) {
        sync();
    }

    /// Fails once the run has been [halted](crate::diagnostics::Diagnostics::halt).
    fn may_go_on(&self) -> Result<()> {
        Ok(())
    }
}

/// A [`Progress`] that ignores everything, for plans that are never written.
pub struct Silent;

impl Progress for Silent {
    fn finding(&self, _: Finding) {}

    fn outcome(&self, _: Outcome, _: &dyn Fn() -> Vec<u8>) {}

    fn advance(&self, _: u64) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    Intact,
    Unchecked,
    Salvaged,
    Lost,
    /// Kept as `NAME.partial`.
    Partial,
    /// The entry is sound, but could not be written.
    LeftOut,
    /// An existing file of that name stays, as the user asked.
    Kept,
    /// `verify` has checked that its file is there, but has not read it.
    Unread,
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

/// The finding for an entry that is left out because writing failed. `why` includes the `error`.
pub fn not_written(why: &str, error: &io::Error) -> Finding {
    Finding { hint: platform::sandbox_advice(error).map(Into::into), ..left_out(why) }
}

/// What became of one entry, kept until it is this entry's turn to be reported.
pub struct Report {
    index: usize,
    pub outcome: Outcome,
    /// Findings about this entry.
    pub findings: Vec<Finding>,
    /// Findings about the target, which are the same for many entries.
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

    /// Reports an entry that keeps its own path.
    pub fn send(self, listing: &dyn Listing, progress: &dyn Progress) {
        let index = self.index;
        self.send_as(listing, progress, &|| listing.path_bytes(index));
    }

    pub fn send_as(self, listing: &dyn Listing, progress: &dyn Progress, written: &dyn Fn() -> Vec<u8>) {
        for finding in self.findings {
            let finding = finding.of(&listing.path_bytes(self.index));
            if matches!(self.outcome, Outcome::Lost | Outcome::Partial) {
                progress.loss(finding);
            } else {
                progress.finding(finding);
            }
        }
        for finding in self.general {
            progress.finding(finding);
        }
        progress.outcome(self.outcome, written);
    }
}
