//! All snapshots as one: every path in its newest version that was backed up.

use std::io::Write;

use foldhash::HashMap;

use super::entry::{Entry, Integrity, Kind};
use super::error::{Error, ErrorKind, Result};
use super::finding::Finding;
use super::listing::{Copies, Listed, Listing};
use super::snapshot::Archive;

#[derive(Default)]
struct Merged<'a> {
    /// Newest first, so that where two names clash the newer file keeps its own.
    parts: Vec<Box<dyn Listing + 'a>>,
    /// A part, and an entry of it.
    entries: Vec<(usize, usize)>,
}

/// Which part has a path, and whether only as the record of a failure, which an older version replaces.
struct Claim {
    snapshot: usize,
    failure: Option<usize>,
}

pub fn merge_snapshots(archive: &dyn Archive, count: usize) -> Result<Listed<'_>> {
    let (mut merged, mut findings) = (Merged::default(), Vec::new());
    let (mut claims, mut replaced) = (HashMap::<(Vec<u8>, bool), Claim>::default(), Vec::new());
    for snapshot in (0..count).rev() {
        let mut listed = match archive.list_for_merging(snapshot) {
            Ok(listed) => listed,
            Err(error) if error.kind == ErrorKind::Input && count > 1 => {
                findings.push(Finding::damage(error.message));
                continue;
            }
            Err(error) => return Err(error),
        };
        findings.append(&mut listed.findings);
        let mut kept = Vec::new();
        for (index, entry) in listed.entries.entries() {
            let key = (entry.path.as_bytes().to_vec(), entry.kind == Kind::Folder);
            match claims.get(&key) {
                Some(Claim { failure: Some(place), .. }) if entry.defect.is_none() => {
                    replaced.push(*place);
                    let message =
                        format!("a later backup failed to save it; this is its version of snapshot {}", snapshot + 1);
                    findings.push(Finding::warning(message).of(&key.0));
                }
                Some(claim) if claim.snapshot != snapshot => continue,
                _ => {}
            }
            let failure = entry.defect.is_some().then_some(merged.entries.len() + kept.len());
            claims.insert(key, Claim { snapshot, failure });
            kept.push(index);
        }
        merged.add(listed.entries, kept);
    }
    replaced.sort_unstable();
    let numbered = std::mem::take(&mut merged.entries).into_iter().enumerate();
    merged.entries.extend(numbered.filter(|(place, _)| replaced.binary_search(place).is_err()).map(|(_, entry)| entry));
    Ok(Listed::new(merged, findings))
}

impl<'a> Merged<'a> {
    fn add(&mut self, mut part: Box<dyn Listing + 'a>, mut kept: Vec<usize>) {
        if kept.is_empty() {
            return;
        }
        if kept.len() < part.count() && part.keep_only(&kept) {
            kept = (0..kept.len()).collect();
        }
        self.entries.extend(kept.into_iter().map(|index| (self.parts.len(), index)));
        self.parts.push(part);
    }

    fn locate(&self, index: usize) -> Option<(&(dyn Listing + 'a), usize)> {
        let &(part, index) = self.entries.get(index)?;
        Some((&**self.parts.get(part)?, index))
    }

    fn read(&self, index: usize, spare: Option<usize>, out: &mut dyn Write) -> Result<Integrity> {
        let (part, index) = self.locate(index).ok_or_else(|| Error::usage("no such entry"))?;
        part.extract_copy(index, spare, out)
    }
}

impl Listing for Merged<'_> {
    fn count(&self) -> usize {
        self.entries.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.locate(index).and_then(|(part, index)| part.entry(index))
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.read(index, None, out)
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        Ok(self.parts.iter().map(|part| part.prepare()).collect::<Result<Vec<_>>>()?.concat())
    }

    fn copies(&self) -> Option<&dyn Copies> {
        Some(self)
    }
}

impl Copies for Merged<'_> {
    fn key(&self, index: usize) -> Option<Vec<u8>> {
        self.locate(index).and_then(|(part, index)| part.content_key(index))
    }

    fn absence(&self, index: usize) -> Option<Finding> {
        self.locate(index).and_then(|(part, index)| part.copies()?.absence(index))
    }

    fn spares(&self, index: usize) -> usize {
        self.locate(index).map_or(0, |(part, index)| part.spares(index))
    }

    fn extract_spare(&self, index: usize, spare: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.read(index, Some(spare), out)
    }
}
