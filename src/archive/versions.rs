//! Finds the snapshot that has an older version of a lost file.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Listing, OwnedEntry, Timeline};
use crate::diagnostics::Finding;

/// How many entries the search goes through at most. It reads whole snapshots, and this keeps it to a few seconds.
const ENTRIES_SEARCHED: usize = 5_000_000;
/// How many older versions of a file are tried. It bounds the reading when every version is bad.
const VERSIONS_TRIED: usize = 4;

/// The earlier versions of one snapshot's files. Snapshots are read when a loss calls for them, newest first, and once.
pub struct OlderVersions {
    timeline: Arc<Timeline>,
    snapshot: usize,
    search: Mutex<VersionSearch>,
}

#[derive(Default)]
struct VersionSearch {
    snapshots_read: usize,
    entries_read: usize,
    by_path: HashMap<Vec<u8>, FileVersions>,
}

struct FileVersions {
    /// The oldest version found so far, to compare the next snapshot's with.
    oldest: OwnedEntry,
    /// The older versions, newest first: the last snapshot to have each, its listing, and the entry's number there.
    older: Vec<(usize, Arc<dyn Listing>, usize)>,
}

impl OlderVersions {
    pub fn new(timeline: Arc<Timeline>, snapshot: usize) -> Self {
        Self { timeline, snapshot, search: Mutex::default() }
    }

    /// Adds to a loss the `--snapshot` that has an older, readable version of the file, if there is one.
    pub fn advise(&self, loss: Finding) -> Finding {
        let Some(snapshot) = loss.path.as_deref().and_then(|path| self.last_sound(path)) else { return loss };
        let hint =
            loss.hint.clone().unwrap_or("for an older version, name the file and the --snapshot shown above".into());
        loss.and(format!("older version: --snapshot {}", snapshot + 1)).hint(hint)
    }

    fn last_sound(&self, path: &[u8]) -> Option<usize> {
        let mut search = self.search.lock();
        let mut tried = 0;
        while tried < VERSIONS_TRIED && self.snapshot > 0 {
            let Some((snapshot, listing, index)) = search.by_path.get(path).and_then(|all| all.older.get(tried)) else {
                let next = self.snapshot.checked_sub(search.snapshots_read)?;
                if search.entries_read > ENTRIES_SEARCHED {
                    break;
                }
                search.read(&self.timeline, next);
                continue;
            };
            if listing.item(*index).check().is_ok_and(|best| !best.copied.integrity.is_damaged()) {
                return Some(*snapshot);
            }
            tried += 1;
        }
        None
    }
}

impl VersionSearch {
    /// Reads one more snapshot, going backwards from the one with the loss.
    fn read(&mut self, timeline: &Timeline, snapshot: usize) {
        self.snapshots_read += 1;
        // A snapshot that cannot be read is skipped, since recommending it would not help.
        let Ok(mut listing) = timeline.archive.list(snapshot).map(|listed| listed.entries) else { return };
        self.entries_read += listing.count();
        let mut changed = Vec::new();
        for (index, entry) in listing.entries().filter(|(_, entry)| entry.kind.has_content()) {
            let path = entry.path.as_bytes().to_vec();
            match self.by_path.get_mut(&path) {
                None if self.snapshots_read == 1 => {
                    self.by_path.insert(path, FileVersions { oldest: OwnedEntry::new(entry), older: Vec::new() });
                }
                Some(versions) if versions.older.len() < VERSIONS_TRIED && !entry.is_lost => {
                    let oldest = versions.oldest.entry();
                    if oldest.is_lost || !oldest.is_same_version(&entry) {
                        versions.oldest = OwnedEntry::new(entry);
                        changed.push((index, path));
                    }
                }
                _ => {}
            }
        }
        let is_renumbered = listing.keep_only(&Vec::from_iter(changed.iter().map(|(index, _)| *index)));
        let listing = Arc::<dyn Listing>::from(listing);
        for (place, (index, path)) in changed.into_iter().enumerate() {
            if let Some(versions) = self.by_path.get_mut(&path) {
                versions.older.push((snapshot, listing.clone(), if is_renumbered { place } else { index }));
            }
        }
    }
}
