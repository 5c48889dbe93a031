//! An opened input, and the snapshots that it holds.

use foldhash::HashSet;
use jiff::{SignedDuration, Timestamp};

use super::{Kind, Layout, Listed, Listing};
use crate::diagnostics::{Escaped, Finding, Result, first_few};

/// An opened input of some format. Only [`Archive::list`] has to be written.
pub trait Archive: Send + Sync {
    /// The entries of one snapshot, by its place in [`Archive::snapshots`]. Formats without snapshots get 0.
    fn list(&self, snapshot: usize) -> Result<Listed>;

    /// The input's structure, for `inspect`.
    fn layout(&self) -> Result<Layout> {
        Ok(Layout::default())
    }

    /// The backups that the input holds, in the order in which they were made. Empty unless this is a backup format.
    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(Vec::new())
    }

    /// The totals and findings of [`Archive::list`]. Worth overriding where they can be had without listing.
    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        self.list(snapshot).map(Totals::of)
    }

    /// A snapshot's files and folders, to tell whether the next has shrunk. A format may give only a count, if that is cheaper.
    fn outline(&self, snapshot: usize) -> Result<Outline> {
        Ok(Outline::of(&*self.list(snapshot)?.entries))
    }

    /// Whether the archive needs a key. Fails if that key is missing or wrong, without reading a snapshot as
    /// [`Listing::prepare`](super::Listing::prepare) has to.
    fn unlock(&self) -> Result<bool> {
        Ok(false)
    }

    /// Warnings about the selected snapshots, such as that others are missing from [`Archive::snapshots`]. `Err` if no
    /// answer can be right, as when the latest backup may be out of reach.
    fn caveats(&self, _selector: SnapshotSelector) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    /// As [`Archive::list`], for a format whose other scopes differ from a snapshot's own.
    fn list_in(&self, scope: ListScope, snapshot: usize) -> Result<Listed> {
        if scope == ListScope::Later { Ok(Listed::empty(Vec::new())) } else { self.list(snapshot) }
    }

    /// Checks what belongs to no one snapshot, such as a store's index. Called after every snapshot was read, with the
    /// [key](super::BackupEntries::content_key) of each content that they use.
    fn audit(&self, _used: &[&[u8]]) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }
}

/// Which entries are wanted for a snapshot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ListScope {
    #[default]
    Own,
    /// Its own, with paths that stand for the same file in every snapshot, so that they can be merged.
    Merging,
    /// The last snapshot's own, and each source folder that it lacks from the newest backup that has that.
    AllSources,
    /// In place of the last snapshot's own, the files of later backups whose history is lost.
    Later,
}

/// The regular files of a snapshot, and their bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub files: u64,
    pub bytes: u64,
}

impl Totals {
    pub fn of(listed: Listed) -> (Self, Vec<Finding>) {
        let files = listed.entries.entries().filter(|(_, entry)| entry.kind == Kind::File);
        (Self::of_sizes(files.map(|(_, file)| file.size.unwrap_or(0))), listed.findings)
    }

    pub fn of_sizes(sizes: impl Iterator<Item = u64>) -> Self {
        sizes.fold(Self::default(), |sum, size| Self { files: sum.files + 1, bytes: sum.bytes.saturating_add(size) })
    }
}

/// One backup in a store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Snapshot {
    pub id: String,
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
    /// The backup was stopped, so it may lack files.
    pub is_unfinished: bool,
    /// How the backup program itself spells the id, if it does so in another way.
    pub alias: Option<String>,
}

impl Snapshot {
    /// Whether the backup's start lies in the future, by more than clocks tend to differ.
    pub fn is_in_the_future(&self) -> bool {
        const MARGIN: SignedDuration = SignedDuration::from_mins(10);
        self.start.is_some_and(|start| start.duration_since(Timestamp::now()) > MARGIN)
    }
}

/// Which snapshots the user wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotSelector {
    /// No snapshot was named, which means the latest.
    Default,
    Latest,
    /// One snapshot, by its index.
    One(usize),
    /// The last that started by `until`, which is the one at `place` unless a later one is out of reach.
    Dated {
        place: usize,
        until: Timestamp,
    },
    /// The files of all snapshots, merged.
    All,
    /// Each snapshot in turn, as `verify` and `snapshots` read them.
    Survey,
}

impl SnapshotSelector {
    /// Whether a backup after the last of `count` snapshots would have been selected, had it not been lost.
    pub fn may_want_later_than(self, count: usize) -> bool {
        match self {
            Self::One(_) => false,
            Self::Dated { place, .. } => place + 1 == count,
            Self::Default | Self::Latest | Self::All | Self::Survey => true,
        }
    }
}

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
