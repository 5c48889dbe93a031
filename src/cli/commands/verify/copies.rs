//! What `verify --with` says of each copy by itself.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::archive::Integrity;
use crate::diagnostics::{Finding, Location};
use crate::output::{InCopy, Outcome};

/// A part of a store lacks most of its files, so only this many are named without `-v`.
const ABSENCES_NAMED: usize = 10;

#[derive(Serialize, Default)]
#[serde(tag = "type", rename = "copy")]
pub struct CopyCounts {
    input: String,
    intact: u64,
    damaged: u64,
    unchecked: u64,
    absent: u64,
    /// The absent entries that have been named. `None` if all are.
    #[serde(skip)]
    named: Option<Vec<Vec<u8>>>,
    #[serde(skip)]
    has_unnamed: bool,
}

impl CopyCounts {
    pub fn new(location: &Location, names_all: bool) -> Self {
        Self { input: location.to_string(), named: (!names_all).then(Vec::new), ..Self::default() }
    }

    /// Counts an entry, which is intact if there is no `state`. Gives what is to be said of it.
    pub fn add(&mut self, state: Option<&InCopy>, path: impl Fn() -> Vec<u8>) -> Option<Finding> {
        let Some(integrity) = state.map_or(Some(&Integrity::Intact), InCopy::integrity) else {
            return self.add_absent(path());
        };
        match Outcome::from(integrity) {
            Outcome::Intact => self.intact += 1,
            Outcome::Unchecked => self.unchecked += 1,
            _ => self.damaged += 1,
        }
        integrity.finding().map(|finding| finding.clone().in_copy(&self.input).of(&path()))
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
        Some(Finding::warning(format!("it is absent from {}", self.input)).of(&path))
    }

    pub fn about_unnamed(&self) -> Option<Finding> {
        self.has_unnamed.then(|| Finding::warning(format!("more is absent from {}; -v names it all", self.input)))
    }
}

impl Display for CopyCounts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { input, intact, damaged, unchecked, absent, .. } = self;
        write!(out, "{input}: {intact} intact, {damaged} damaged, {unchecked} without a checksum, {absent} absent")
    }
}
