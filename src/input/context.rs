//! What every file and folder inherits from those around it.

use std::sync::Arc;

use super::{DEFAULT_EXPANSION, Expense, Limits, MapfileCache};
use crate::diagnostics::{Diagnostics, Effect, Finding, Location, Muted, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Access {
    /// Large files are mapped into memory.
    #[default]
    Mapped,
    Plain,
    /// As `Plain`, for the raw bytes of a disk, which may start like any kind of file by chance.
    Raw,
}

#[derive(Clone)]
pub struct Context {
    pub location: Location,
    pub limits: Limits,
    pub diagnostics: Arc<dyn Diagnostics>,
    pub access: Access,
    /// Set inside an encrypted entry. What lies there reaches `TMPDIR` only encrypted, and is extracted for its owner alone.
    pub is_secret: bool,
    pub mapfiles: Arc<MapfileCache>,
}

impl Default for Context {
    /// A context for bytes that the user has not named. Its findings are dropped.
    fn default() -> Self {
        let limits = Limits::new(DEFAULT_EXPANSION);
        let (location, access, is_secret, mapfiles) = Default::default();
        Self { location, limits, diagnostics: Arc::new(Muted(None)), access, is_secret, mapfiles }
    }
}

impl Context {
    /// The context of `path`, which is relative to this one.
    #[must_use]
    pub fn join(&self, path: &[u8]) -> Self {
        Self { location: self.location.join(path), ..self.clone() }
    }

    /// The context of the root of the archive that lies here.
    pub fn enter(&self) -> Result<Self> {
        Ok(Self { limits: self.limits.enter(&self.location)?, ..self.clone() })
    }

    pub fn report(&self, finding: Finding) {
        self.diagnostics.report(finding.in_input(Some(self.location.clone())));
    }

    /// Reports a finding of an archive that a path or a search only passes through. A lost entry of it may have held any
    /// files, so that is `incomplete` and names no path.
    pub fn report_inside(&self, mut finding: Finding) {
        finding.effect = finding.effect.min(Effect::Incomplete);
        self.join(&finding.path.take().unwrap_or_default()).report(finding);
    }

    pub fn allowance(&self, expense: Expense) -> u64 {
        self.limits.allowance(&self.location, expense)
    }

    pub fn charge(&self, expense: Expense, bytes: u64) -> Result<()> {
        self.limits.charge(&self.location, expense, bytes)
    }
}
