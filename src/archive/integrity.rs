//! How far the bytes that were read of an entry can be trusted.

use crate::diagnostics::{Effect, Finding};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Integrity {
    pub status: Status,
    finding: Option<Box<Finding>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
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
    pub const INTACT: Self = Self::plain(Status::Intact);
    pub const UNCHECKED: Self = Self::plain(Status::Unchecked);

    pub const fn plain(status: Status) -> Self {
        Self { status, finding: None }
    }

    /// Bytes that passed a checksum, with a warning to go with them.
    pub fn intact_but(warning: Finding) -> Self {
        Self { status: Status::Intact, ..warning.into() }
    }

    pub fn is_damaged(&self) -> bool {
        self.status == Status::Damaged
    }

    pub fn has_passed_a_checksum(&self) -> bool {
        self.status == Status::Intact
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
        let status = match finding.effect {
            Effect::None => Status::Unchecked,
            Effect::Repaired | Effect::Doubtful | Effect::Incomplete => Status::Salvaged,
            Effect::Lost => Status::Damaged,
        };
        Self { status, finding: Some(finding.into()) }
    }
}
