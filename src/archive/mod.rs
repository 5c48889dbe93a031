//! The vocabulary that every other module speaks. No I/O happens here.

mod entry;
mod error;
mod finding;
mod path;
mod region;
mod text;

use std::io::Write;

pub use entry::{Entry, Integrity, Kind};
pub use error::{Error, ErrorKind, Result};
pub use finding::{Account, Finding, Severity};
pub use jiff::Timestamp;
pub use path::EntryPath;
pub use region::{Layout, Region};
pub use text::{Escaped, counted, describe_io};

/// An opened input of some format.
pub trait Archive {
    /// The entries of one snapshot, by its place in [`Archive::snapshots`]. Formats without snapshots get 0.
    fn list(&self, snapshot: usize) -> Result<Box<dyn Listing + '_>>;

    /// The backups that the input holds, oldest first. Empty unless this is a backup format.
    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(Vec::new())
    }

    /// Checks what belongs to no one snapshot, such as a store's index. Called after every snapshot was listed.
    fn audit(&self) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    /// The input's structure, for `inspect`.
    fn layout(&self) -> Result<Layout> {
        Ok(Layout::default())
    }
}

/// The entries of an archive or snapshot, numbered from 0 in archive order. Several threads may extract at once.
pub trait Listing: Sync {
    /// How many entries there are.
    fn count(&self) -> usize;

    /// Describes an entry without reading its content.
    fn entry(&self, index: usize) -> Option<Entry<'_>>;

    /// Streams an entry's content (a symlink's is its target) and says how far it was checked.
    ///
    /// Damage is reported in the [`Integrity`], after writing whatever could be read. `Err` means that the whole
    /// command cannot go on, as when `out` fails.
    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity>;

    /// What was noticed while listing.
    fn findings(&self) -> &[Finding] {
        &[]
    }

    /// An entry's path alone. Worth overriding where the rest of an [`Entry`] costs something.
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.entry(index).map(|entry| entry.path)
    }

    /// The files with exactly this path, if the format can tell faster than by going through the entries.
    fn find(&self, _path: &[u8]) -> Option<Vec<usize>> {
        None
    }

    /// Gets what reading contents needs, such as a key, so that its lack shows before anything is written.
    fn prepare(&self) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    /// Equal for entries, of any snapshot, whose extraction reads the same stored bytes with the same result.
    fn content_key(&self, _index: usize) -> Option<Vec<u8>> {
        None
    }

    /// How many stored copies of the content there are to fall back on when [`Listing::extract`] meets damage.
    fn spares(&self, _index: usize) -> usize {
        0
    }

    /// As [`Listing::extract`], from one of the [`Listing::spares`].
    fn extract_spare(&self, index: usize, _spare: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.extract(index, out)
    }

    /// The balance of a recovery, where counting entries would not tell it: a database is one entry of many records.
    fn account(&self) -> Option<Account> {
        None
    }
}

/// One backup in a store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Snapshot {
    pub id: String,
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}
