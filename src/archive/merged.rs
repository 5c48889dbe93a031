//! All snapshots as one: every path in its newest version that was backed up.

use foldhash::HashMap;

use super::{Archive, Entry, Item, Kind, Listed, Listing};
use crate::diagnostics::{Code, Effect, Error, Finding, Result};

#[derive(Default)]
struct AllSnapshots {
    /// The snapshots' listings, newest first, so that where two names clash the newer file keeps its own.
    parts: Vec<Box<dyn Listing>>,
    /// For each entry, the index of its listing in `parts` and its number there.
    entries: Vec<(usize, usize)>,
}

/// The newest snapshot that has a path.
struct Claim {
    snapshot: usize,
    /// The merged entry, if it only records that the backup failed to save the file. An older version then replaces it.
    failure: Option<usize>,
}

pub fn merge_snapshots(archive: &dyn Archive, count: usize) -> Result<Listed> {
    let mut merged = AllSnapshots::default();
    let mut findings = Vec::new();
    let mut claims = HashMap::<(Vec<u8>, bool), Claim>::default();
    let mut replaced = Vec::new();
    for snapshot in (0..count).rev() {
        let mut listed = match archive.list_for_merging(snapshot) {
            Ok(listed) => listed,
            Err(error) if error.is_bad_input() && count > 1 => {
                findings.push(error.into_finding(Effect::Incomplete));
                continue;
            }
            Err(error) => return Err(error),
        };
        findings.append(&mut listed.findings);
        let mut kept = Vec::new();
        for (index, entry) in listed.entries.entries() {
            let key = (entry.path.as_bytes().to_vec(), entry.kind == Kind::Folder);
            match claims.get(&key) {
                Some(Claim { failure: Some(place), .. }) if !entry.is_lost => {
                    replaced.push(*place);
                    let message =
                        format!("a later backup failed to save it; this version is from snapshot {}", snapshot + 1);
                    findings.push(Finding::harmless(Code::NotBackedUp, message).of(&key.0));
                }
                Some(claim) if claim.snapshot != snapshot => continue,
                _ => {}
            }
            let failure = entry.is_lost.then_some(merged.entries.len() + kept.len());
            claims.insert(key, Claim { snapshot, failure });
            kept.push(index);
        }
        merged.add(listed.entries, kept);
    }
    replaced.sort_unstable();
    let numbered = std::mem::take(&mut merged.entries).into_iter().enumerate();
    merged.entries.extend(numbered.filter(|(place, _)| replaced.binary_search(place).is_err()).map(|(_, entry)| entry));
    Ok(Listed { entries: Box::new(merged), findings, summary: None })
}

impl AllSnapshots {
    fn add(&mut self, mut part: Box<dyn Listing>, mut kept: Vec<usize>) {
        if kept.is_empty() {
            return;
        }
        if kept.len() < part.count() && part.keep_only(&kept) {
            kept = (0..kept.len()).collect();
        }
        self.entries.extend(kept.into_iter().map(|index| (self.parts.len(), index)));
        self.parts.push(part);
    }

    /// The part that an entry is from, and its number there.
    fn locate(&self, index: usize) -> Option<(&dyn Listing, usize)> {
        self.entries.get(index).and_then(|&(part, index)| Some((&**self.parts.get(part)?, index)))
    }
}

impl Listing for AllSnapshots {
    fn count(&self) -> usize {
        self.entries.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.locate(index).and_then(|(part, index)| part.entry(index))
    }

    fn item(&self, index: usize) -> Item {
        self.locate(index).map_or_else(|| Item::unavailable(Error::no_such_entry()), |(part, index)| part.item(index))
    }

    fn prepare(&self) -> Result<()> {
        for part in &self.parts {
            part.prepare()?;
        }
        Ok(())
    }
}
