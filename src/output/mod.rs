//! Where entries go: a folder, a tar stream, a plain stream, or nowhere, which is verifying.
//!
//! Path safety lives here alone, so that no format can forget it.

mod attributes;
mod extract;
mod folders;
mod names;
mod new_file;
mod parallel;
mod pending;
mod plan;
mod read;
mod tar;
mod verify;

pub use extract::{Existing, ExtractOptions, extract};
pub use new_file::write_new_file;
pub use pending::remove_temporary_files;
pub use plan::Plan;
pub use read::{Metered, link_target, measure, stream};
pub use tar::{TarOptions, export};
pub use verify::Verifier;

use crate::archive::{Finding, Integrity, Listing};

/// Hears what becomes of the entries, in an order that does not depend on the number of threads.
pub trait Observer: Sync {
    fn finding(&self, finding: Finding);

    fn outcome(&self, listing: &dyn Listing, index: usize, outcome: Outcome);

    /// Bytes of content have been read. Called from any thread, at any time.
    fn advance(&self, bytes: u64);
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
    /// There was nothing to do.
    Skipped,
}

impl From<&Integrity> for Outcome {
    fn from(integrity: &Integrity) -> Self {
        match integrity {
            Integrity::Intact | Integrity::IntactBut(_) => Self::Intact,
            Integrity::Unchecked => Self::Unchecked,
            Integrity::Salvaged(_) => Self::Salvaged,
            Integrity::Damaged(_) => Self::Lost,
        }
    }
}

/// What became of one entry, kept until it is this entry's turn to be told.
struct Report {
    index: usize,
    outcome: Outcome,
    /// About this entry.
    findings: Vec<Finding>,
    /// About the target, and so the same for many entries.
    general: Vec<Finding>,
}

impl Report {
    fn new(index: usize, outcome: Outcome, finding: Option<Finding>) -> Self {
        Self { index, outcome, findings: finding.into_iter().collect(), general: Vec::new() }
    }

    fn of(index: usize, integrity: Integrity) -> Self {
        Self::new(index, Outcome::from(&integrity), integrity.into_finding())
    }

    fn tell(self, listing: &dyn Listing, observer: &dyn Observer) {
        for finding in self.findings {
            observer.finding(finding.of(listing.path(self.index).unwrap_or_default().as_bytes()));
        }
        self.general.into_iter().for_each(|finding| observer.finding(finding));
        observer.outcome(listing, self.index, self.outcome);
    }
}
