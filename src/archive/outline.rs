//! Tells whether a backup has lost many files since the one before, as it does when a source is not mounted.

use foldhash::HashSet;

use super::{Kind, Listing};
use crate::diagnostics::{Escaped, first_few};

const FOLDERS_NAMED: usize = 5;

/// How many files a snapshot has, and where.
#[derive(Default)]
pub struct Outline {
    pub files: u64,
    /// Every folder with a file somewhere below it. Empty if the format gave only a count of files.
    filled: HashSet<Vec<u8>>,
    top_folders: HashSet<Vec<u8>>,
}

fn parent(path: &[u8]) -> Option<&[u8]> {
    path.get(..memchr::memrchr(b'/', path)?)
}

impl Outline {
    pub fn of_count(files: u64) -> Self {
        Self { files, ..Self::default() }
    }

    pub fn of(listing: &dyn Listing) -> Self {
        let mut outline = Self::default();
        for (_, entry) in listing.entries() {
            let path = entry.path.as_bytes();
            if entry.kind == Kind::Folder {
                outline.top_folders.extend(parent(path).is_none().then(|| path.to_vec()));
                continue;
            }
            outline.files += 1;
            for folder in std::iter::successors(parent(path), |folder| parent(folder)) {
                if outline.filled.contains(folder) {
                    break;
                }
                outline.filled.insert(folder.into());
            }
        }
        outline
    }

    /// A cheap test: whether [`Outline::loss_since`] could find anything in a snapshot with this many entries.
    pub fn may_have_shrunk_to(&self, entries: usize) -> bool {
        !self.filled.is_empty() || (entries as u64) < self.files
    }

    /// Says what is gone, if that is over half the files or all of a top folder that is still there.
    pub fn loss_since(&self, before: &Self) -> Option<String> {
        let is_emptied = |folder: &[u8]| !self.filled.contains(folder);
        let highest = |folder: &&Vec<u8>| is_emptied(folder) && !parent(folder).is_some_and(is_emptied);
        let mut emptied: Vec<_> = before.filled.iter().filter(highest).collect();
        if self.files.saturating_mul(2) >= before.files {
            emptied.retain(|folder| self.top_folders.contains(*folder));
            emptied.first()?;
        }
        emptied.sort();
        let mut loss = format!("it has {} of the {} files of the one before", self.files, before.files);
        if !emptied.is_empty() {
            loss +=
                &format!(", and none in {}", first_few(emptied.iter().map(|folder| Escaped(folder)), FOLDERS_NAMED));
        }
        Some(loss)
    }
}
