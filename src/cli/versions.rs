//! The versions of some files, each with the run of snapshots that has it.

use std::collections::BTreeMap;

use crate::archive::Noted;

/// A snapshot may have one path more than once. This many of those are followed to the next.
const NAMESAKES: usize = 16;

pub struct Version {
    /// Places of snapshots.
    pub first: usize,
    pub last: usize,
    /// As the first has it, under this number.
    pub noted: Noted,
    pub index: usize,
    /// Of a symlink.
    pub target: Option<Vec<u8>>,
}

/// By path, and then oldest first.
#[derive(Default)]
pub struct Versions(BTreeMap<Vec<u8>, Vec<Version>>);

impl Versions {
    /// The snapshots must come in order.
    pub fn add(&mut self, place: usize, index: usize, noted: Noted) {
        let entry = noted.entry();
        let versions = self.0.entry(entry.path.as_bytes().into()).or_default();
        let goes_on =
            |version: &&mut Version| version.last + 1 == place && version.noted.entry().is_same_version(&entry);
        match versions.iter_mut().rev().take(NAMESAKES).find(goes_on) {
            Some(version) => version.last = place,
            None => versions.push(Version { first: place, last: place, noted, index, target: None }),
        }
    }

    pub fn has(&self, path: &[u8]) -> bool {
        self.0.contains_key(path)
    }

    pub fn into_sorted(self) -> Vec<Version> {
        self.0.into_values().flatten().collect()
    }
}
