//! Listings that are made of several snapshots: all of them merged, or a damaged one with side files from the others.

use foldhash::{HashMap, HashSet};

use super::{Archive, Entry, Item, Kind, ListScope, Listed, Listing, Snapshot, Tag};
use crate::diagnostics::{Code, Effect, Error, Finding, Result};

/// Entries of several listings. Where two names clash, the entry that was added first keeps its own.
#[derive(Default)]
struct Concatenation {
    /// The listings, each with the tag that its files get.
    parts: Vec<(Box<dyn Listing>, Option<Tag>)>,
    /// For each entry, the index of its listing in `parts` and its number there.
    entries: Vec<(usize, usize)>,
}

/// The newest snapshot that has a path.
struct Claim {
    snapshot: usize,
    /// The merged entry, if it only records that the backup failed to save the file. An older version then replaces it.
    failure: Option<usize>,
}

/// Every path in its newest version that was backed up.
pub fn merge_snapshots(archive: &dyn Archive, count: usize) -> Result<Listed> {
    let mut merged = Concatenation::default();
    let mut findings = Vec::new();
    let mut claims = HashMap::<(Vec<u8>, bool), Claim>::default();
    let mut replaced = Vec::new();
    for snapshot in (0..count).rev() {
        let mut listed = match archive.list_in(ListScope::Merging, snapshot) {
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
            let key = key_of(&entry);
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
        merged.add(listed.entries, kept, None);
    }
    replaced.sort_unstable();
    let numbered = std::mem::take(&mut merged.entries).into_iter().enumerate();
    merged.entries.extend(numbered.filter(|(place, _)| replaced.binary_search(place).is_err()).map(|(_, entry)| entry));
    Ok(merged.into_listed(findings))
}

/// Adds to a snapshot's `listed` entries, of which some are lost, the files that only the snapshots before it show. Those
/// are read newest first, up to one that is whole.
pub fn add_earlier_files(listed: Listed, archive: &dyn Archive, earlier: &[Snapshot]) -> Listed {
    let mut shown: HashSet<_> = listed.entries.entries().map(|(_, entry)| key_of(&entry)).collect();
    let Listed { entries, mut findings, .. } = listed;
    let mut all = Concatenation::of(entries);
    for (place, snapshot) in earlier.iter().enumerate().rev() {
        // A snapshot that cannot be read has nothing to add. The loss is reported already, and `verify` names this one too.
        let Ok(before) = archive.list(place).and_then(|before| before.entries.prepare().map(|()| before)) else {
            continue;
        };
        let is_whole = !before.may_lack_entries() && !snapshot.is_unfinished;
        let is_new = |(_, entry): &(usize, Entry)| !entry.is_lost && shown.insert(key_of(entry));
        let kept: Vec<_> = before.entries.entries().filter(is_new).map(|(index, _)| index).collect();
        let tag = Tag::Snapshot(place);
        if !kept.is_empty() {
            let message = format!("the files that only --snapshot {} shows come as NAME~{tag}", place + 1);
            findings.push(Finding::harmless(Code::Info, message).and("they may have changed or been deleted since"));
        }
        all.add(before.entries, kept, Some(tag));
        if is_whole {
            break;
        }
    }
    all.into_listed(findings)
}

/// Adds to the `listed` entries the files of a `later` backup, whose history is lost.
pub fn add_later_files(listed: Listed, later: Listed) -> Listed {
    let count = later.entries.count();
    let note = Finding::harmless(Code::Info, format!("the files of the later backup come as NAME~{}", Tag::Later));
    let mut all = Concatenation::of(listed.entries);
    all.add(later.entries, (0..count).collect(), Some(Tag::Later));
    all.into_listed([listed.findings, later.findings, vec![note]].concat())
}

/// Equal for the same entry in two snapshots. A folder and a file of one name are two entries.
fn key_of(entry: &Entry) -> (Vec<u8>, bool) {
    (entry.path.as_bytes().to_vec(), entry.kind == Kind::Folder)
}

impl Concatenation {
    fn of(listing: Box<dyn Listing>) -> Self {
        Self { entries: (0..listing.count()).map(|index| (0, index)).collect(), parts: vec![(listing, None)] }
    }

    fn into_listed(self, findings: Vec<Finding>) -> Listed {
        Listed { entries: Box::new(self), findings, summary: None }
    }

    /// Adds the entries `kept`, which is ascending.
    fn add(&mut self, mut part: Box<dyn Listing>, mut kept: Vec<usize>, tag: Option<Tag>) {
        if kept.is_empty() {
            return;
        }
        if kept.len() < part.count() && part.keep_only(&kept) {
            kept = (0..kept.len()).collect();
        }
        self.entries.extend(kept.into_iter().map(|index| (self.parts.len(), index)));
        self.parts.push((part, tag));
    }

    /// The part that an entry is from, its number there, and the part's tag.
    fn locate(&self, index: usize) -> Option<(&dyn Listing, usize, Option<Tag>)> {
        let &(part, index) = self.entries.get(index)?;
        self.parts.get(part).map(|(part, tag)| (&**part, index, *tag))
    }
}

impl Listing for Concatenation {
    fn count(&self) -> usize {
        self.entries.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let (part, index, tag) = self.locate(index)?;
        part.entry(index).map(|entry| Entry { tag: entry.tag.or(tag).filter(|_| entry.kind != Kind::Folder), ..entry })
    }

    fn item(&self, index: usize) -> Item {
        self.locate(index)
            .map_or_else(|| Item::unavailable(Error::no_such_entry()), |(part, index, _)| part.item(index))
    }

    fn prepare(&self) -> Result<()> {
        for (part, _) in &self.parts {
            part.prepare()?;
        }
        Ok(())
    }
}
