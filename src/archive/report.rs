//! Reports what becomes of each entry.

use super::{Condition, Integrity, Listing, OlderVersion};
use crate::diagnostics::{Code, Diagnostics, Effect, Finding, Muted, Progress};

/// Follows a command that goes through entries. It gets their findings and outcomes in an order that does not depend on
/// the number of threads.
pub trait Observer: Diagnostics + Progress {
    /// Records what became of one entry, whose findings have been reported. `written` gives the path that it was written under.
    fn finished(&self, _listing: &dyn Listing, _report: &Report, _written: &dyn Fn() -> Vec<u8>) {}
}

impl Observer for Muted {}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    Intact,
    Unchecked,
    Salvaged,
    /// A dry run would write the entry.
    Planned,
    Lost,
    /// Kept as `NAME.partial`.
    Partial,
    /// The file that is there already has the entry's content.
    Present,
    /// Another file has the entry's name and stays, or there is nothing to write.
    Skipped,
    /// `verify` has checked that its file is there, but has not read it.
    Unread,
}

impl Outcome {
    pub fn is_delivered(self) -> bool {
        matches!(self, Self::Intact | Self::Unchecked | Self::Salvaged)
    }
}

impl From<&Integrity> for Outcome {
    fn from(integrity: &Integrity) -> Self {
        match integrity.condition {
            Condition::Intact => Self::Intact,
            Condition::Unchecked => Self::Unchecked,
            Condition::Salvaged => Self::Salvaged,
            Condition::Damaged => Self::Lost,
        }
    }
}

/// What became of one entry. A worker returns it, and it is sent when it is this entry's turn.
pub struct Report {
    pub index: usize,
    pub outcome: Outcome,
    /// Findings about this entry.
    pub findings: Vec<Finding>,
    /// Findings about the target, which are the same for many entries.
    pub general: Vec<Finding>,
    /// The name that the entry got, if that is not the planned one.
    pub name: Option<Vec<u8>>,
    /// The size and SHA-256 of the file in the target, if a manifest is wanted.
    pub manifest: Option<(u64, Vec<u8>)>,
}

impl Report {
    pub fn new(index: usize, outcome: Outcome, finding: Option<Finding>) -> Self {
        Self { index, outcome, findings: Vec::from_iter(finding), general: Vec::new(), name: None, manifest: None }
    }

    pub fn of(index: usize, integrity: Integrity) -> Self {
        Self::new(index, Outcome::from(&integrity), integrity.into_finding())
    }

    /// The report of an entry that is not written, because of `why`.
    pub fn left_out(index: usize, why: Finding) -> Self {
        let is_skipped = why.effect == Effect::None || why.code == Code::Exists;
        Self::new(index, if is_skipped { Outcome::Skipped } else { Outcome::Lost }, Some(why))
    }

    /// Takes out the finding that the entry's content is lost. One about the target stays.
    pub fn take_loss(&mut self) -> Option<Finding> {
        let is_of_target = |code| matches!(code, Code::Exists | Code::NotWritten | Code::LowSpace);
        self.findings.pop_if(|finding| finding.effect == Effect::Lost && !is_of_target(finding.code))
    }

    /// Adds to the loss of a backup's file the `--snapshot` that has an older, sound version of it.
    #[must_use]
    pub fn with_older_version(mut self, listing: &dyn Listing) -> Self {
        if let Some(loss) = self.take_loss() {
            self.findings.push(OlderVersion::advise(loss, listing.older_versions(self.index)));
        }
        self
    }

    /// Reports an entry that keeps its own path.
    pub fn send(&self, listing: &dyn Listing, observer: &dyn Observer) {
        self.send_as(listing, observer, &|| listing.path_bytes(self.index));
    }

    pub fn send_as(&self, listing: &dyn Listing, observer: &dyn Observer, written: &dyn Fn() -> Vec<u8>) {
        let named = self.findings.iter().map(|finding| listing.about_entry(self.index, finding.clone()));
        for finding in named.chain(self.general.iter().cloned()) {
            observer.report(finding);
        }
        observer.finished(listing, self, written);
    }
}
