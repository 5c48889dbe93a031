//! The traits by which a format gives its entries, and says where their contents are.

use std::io::Write;

use super::{Entry, Integrity, Stored};
use crate::diagnostics::{Effect, Error, ErrorKind, Finding, Result};
use crate::tree::EntryPath;

/// The entries of one archive or snapshot, numbered from 0. Several threads may use them at once. A format writes the
/// first three methods, and may leave the rest.
pub trait Entries: Send + Sync + 'static {
    fn count(&self) -> usize;

    /// Describes an entry without reading its content.
    fn entry(&self, index: usize) -> Option<Entry<'_>>;

    /// Says where an entry's content is stored, and does not read it. `Err` means that the command cannot go on.
    fn content(&self, index: usize) -> Result<Content<'_>>;

    /// The loss, if the index or the store's folders show that no copy of the content is left. No content is opened for this.
    fn known_loss(&self, _index: usize) -> Option<Finding> {
        None
    }

    /// The files with exactly this path. `None` if only going through the entries would tell.
    fn find(&self, _path: &[u8]) -> Option<Vec<usize>> {
        None
    }

    /// Frees all entries but `kept`, which is ascending, and renumbers those from 0. False if it has changed nothing.
    fn keep_only(&mut self, _kept: &[usize]) -> bool {
        false
    }

    fn as_backup(&self) -> Option<&dyn BackupEntries> {
        None
    }
}

/// What only a backup answers, since its contents are files of a store that several snapshots share.
pub trait BackupEntries {
    /// Fetches whatever reading contents needs, such as a key, so that a missing one fails the run before anything is written.
    fn prepare(&self) -> Result<()>;

    /// An entry's path alone. A search of all snapshots asks for millions.
    fn path(&self, index: usize) -> Option<EntryPath<'_>>;

    /// The other places that have the same content, by number from 0. They are only looked for when they are needed.
    fn spare(&self, index: usize, number: usize) -> Result<Option<Content<'_>>>;

    /// Equal for entries, of any snapshot, that read the same stored bytes with the same result. `verify` reads those once.
    fn content_key(&self, index: usize) -> Option<Vec<u8>>;

    /// The damage to an entry that shows without reading it: a known loss, or a stored file of the wrong size.
    fn quick_check(&self, index: usize) -> Option<Finding>;

    /// The path, in the store, of the file that holds an entry's content. `None` if that file cannot be found.
    /// Reading the entry then reports why.
    fn object(&self, index: usize) -> Option<Vec<u8>>;

    /// That file's offset, if the store lies in a package that is streamed from a bucket.
    fn offset(&self, index: usize) -> Option<u64>;
}

/// One place where an entry's content is. A symlink's content is its target.
pub enum Content<'a> {
    Stored(Stored<'a>),
    /// Bytes that fmtx generates on demand, such as the CSV of a database.
    Rendered(Render<'a>),
    Lost(Finding),
}

type Render<'a> = Box<dyn Fn(&mut dyn Write) -> Result<Integrity> + 'a>;

/// Stands in for an archive that cannot be opened again. That costs only its own entries.
impl Entries for Error {
    fn count(&self) -> usize {
        0
    }

    fn entry(&self, _: usize) -> Option<Entry<'_>> {
        None
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        match self.kind {
            ErrorKind::Resources | ErrorKind::Internal => Err(self.clone()),
            _ => Ok(Content::Lost(self.clone().into_finding(Effect::Lost))),
        }
    }

    fn known_loss(&self, _: usize) -> Option<Finding> {
        Some(self.clone().into_finding(Effect::Lost))
    }
}

/// Implements [`Entries::keep_only`] for a listing with one row an entry.
pub fn keep_rows<T>(rows: &mut Vec<T>, kept: &[usize]) {
    let numbered = std::mem::take(rows).into_iter().enumerate();
    rows.extend(numbered.filter(|(index, _)| kept.binary_search(index).is_ok()).map(|(_, row)| row));
}
