//! Files that a backup failed to save. Once a later backup has dealt with one, it is no reason for an alarm.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::archive::Listing;
use crate::diagnostics::Finding;
use crate::input::folder_of;

#[derive(Default)]
pub struct Unsaved {
    /// By path, the failures that no later backup has dealt with so far.
    open: BTreeMap<Vec<u8>, Vec<Failure>>,
    pub settled: Vec<Failure>,
}

pub struct Failure {
    pub place: usize,
    pub finding: Finding,
}

impl Unsaved {
    pub fn add(&mut self, place: usize, finding: Finding) {
        self.open.entry(finding.path.clone().unwrap_or_default()).or_default().push(Failure { place, finding });
    }

    /// Closes the failures of files that this later snapshot has saved, or that have since been deleted from their
    /// folder.
    pub fn settle(&mut self, listing: &dyn Listing, place: usize) {
        if self.open.is_empty() {
            return;
        }
        let mut saved = HashSet::default();
        let mut failed = HashSet::default();
        let mut folders = HashSet::default();
        for (_, entry) in listing.entries() {
            let path = entry.path.as_bytes();
            if !folders.contains(folder_of(path)) {
                folders.insert(folder_of(path).to_vec());
            }
            if self.open.contains_key(path) {
                let paths = if entry.is_lost { &mut failed } else { &mut saved };
                paths.insert(path.to_vec());
            }
        }
        let is_settled = |path: &Vec<u8>, _: &mut _| !failed.contains(path) && folders.contains(folder_of(path));
        for (path, failures) in self.open.extract_if(.., is_settled) {
            let sequel = if saved.contains(&path) { "has it" } else { "shows that it was deleted" };
            for Failure { place: own, finding } in failures {
                let finding = finding.and(format!("snapshot {} {sequel}", place + 1)).into_settled();
                self.settled.push(Failure { place: own, finding });
            }
        }
    }

    pub fn into_open(self) -> impl Iterator<Item = Failure> {
        self.open.into_values().flatten()
    }
}
