//! Finds the older versions of a lost file.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::RandomState;
use parking_lot::Mutex;

use super::item::EarlierSnapshots;
use super::{Archive, Entry, Item, ListScope, Listing, OlderVersion, OwnedEntry};
use crate::diagnostics::{Finding, Result};
use crate::tree::EntryPath;

/// The versions of a backup's files. Snapshots are read when a loss calls for them, newest first, and once.
pub struct OlderVersions {
    archive: Arc<dyn Archive>,
    scope: ListScope,
    search: Mutex<VersionSearch>,
}

#[derive(Default)]
struct VersionSearch {
    /// How many snapshots are yet to be read.
    unread: usize,
    /// The versions of each file, newest first.
    by_path: HashMap<Vec<u8>, Vec<KnownVersion>>,
    hasher: RandomState,
}

/// A version, in the last snapshot that has it.
struct KnownVersion {
    print: Fingerprint,
    snapshot: usize,
    listing: Arc<dyn Listing>,
    index: usize,
}

/// Equal for two entries with the same content.
#[derive(Clone, Copy)]
struct Fingerprint {
    /// ATBU may leave out the digest of a file that it found unchanged.
    of_digest: Option<u64>,
    of_attributes: u64,
}

impl Fingerprint {
    fn of(entry: &Entry, hasher: &RandomState) -> Self {
        let digest = entry.digest.and_then(|digest| digest.of_content()).filter(|_| !entry.is_lost);
        Self {
            of_digest: digest.map(|(_, digest)| hasher.hash_one(digest)),
            of_attributes: hasher.hash_one((entry.kind, entry.size, entry.modified, entry.is_lost)),
        }
    }

    fn matches(self, other: Self) -> bool {
        self.of_digest
            .zip(other.of_digest)
            .map_or(self.of_attributes == other.of_attributes, |(own, other)| own == other)
    }
}

impl OlderVersions {
    /// A search for versions that starts at the snapshot at `place` and goes back. Each snapshot is listed in `scope`.
    pub fn new(archive: Arc<dyn Archive>, scope: ListScope, place: usize) -> Self {
        Self { archive, scope, search: Mutex::new(VersionSearch { unread: place + 1, ..VersionSearch::default() }) }
    }

    /// An older version of the file at `path`, by number from 0. The newest version is the lost one, and has no number.
    fn older(&self, path: &[u8], number: usize) -> Option<OlderVersion> {
        let mut search = self.search.lock();
        loop {
            if let Some(KnownVersion { snapshot, listing, index, .. }) =
                search.by_path.get(path).and_then(|all| all.get(number + 1))
            {
                return Some(OlderVersion {
                    snapshot: *snapshot,
                    entry: OwnedEntry::new(listing.entry(*index)?),
                    item: listing.item(*index),
                });
            }
            let snapshot = search.unread.checked_sub(1)?;
            search.unread = snapshot;
            // A snapshot that cannot be read has no version to give, and `verify` names it.
            if let Ok(listed) = self.archive.list_in(self.scope, snapshot) {
                search.add(snapshot, listed.entries);
            }
        }
    }

    /// Adds to a loss the `--snapshot` that has an older, sound version of the file, if there is one.
    pub fn advise(&self, loss: Finding) -> Finding {
        let path = loss.path.clone().unwrap_or_default();
        OlderVersion::advise(loss, (0..).map_while(|number| self.older(&path, number)))
    }
}

impl VersionSearch {
    /// Keeps those entries of a snapshot whose contents no later one has under the same path.
    fn add(&mut self, snapshot: usize, mut listing: Box<dyn Listing>) {
        let mut new = Vec::new();
        for (index, entry) in listing.entries().filter(|(_, entry)| entry.kind.has_content()) {
            let print = Fingerprint::of(&entry, &self.hasher);
            let known = self.by_path.get(entry.path.as_bytes());
            if known.is_none_or(|versions| !versions.iter().any(|other| other.print.matches(print))) {
                new.push((index, entry.path.as_bytes().to_vec(), print));
            }
        }
        let is_renumbered = listing.keep_only(&Vec::from_iter(new.iter().map(|(index, ..)| *index)));
        let listing = Arc::<dyn Listing>::from(listing);
        for (place, (index, path, print)) in new.into_iter().enumerate() {
            let found = KnownVersion {
                print,
                snapshot,
                listing: listing.clone(),
                index: if is_renumbered { place } else { index },
            };
            self.by_path.entry(path).or_insert_with(|| Vec::with_capacity(1)).push(found);
        }
    }
}

/// A backup's listing whose items lead to their older versions, also from within other listings.
pub struct FileHistory {
    pub listing: Box<dyn Listing>,
    pub versions: OlderVersions,
}

impl EarlierSnapshots for FileHistory {
    fn older(&self, index: usize, number: usize) -> Option<OlderVersion> {
        self.versions.older(self.listing.path(index)?.as_bytes(), number)
    }
}

impl Listing for Arc<FileHistory> {
    fn count(&self) -> usize {
        self.listing.count()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.listing.entry(index)
    }

    fn item(&self, index: usize) -> Item {
        let mut item = self.listing.item(index);
        item.history = Some((self.clone() as _, index));
        item
    }

    fn prepare(&self) -> Result<()> {
        self.listing.prepare()
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.listing.path(index)
    }
}
