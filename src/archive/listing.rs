//! The entries of an archive or snapshot.

use std::io::Write;
use std::sync::Arc;

use super::{Entry, Integrity, Stored};
use crate::copies::Merge;
use crate::diagnostics::{Error, Finding, Location, Result, SummaryText};
use crate::tree::EntryPath;

/// The result of listing an archive: its entries, and any damage to its indexes.
pub struct Listed {
    pub entries: Box<dyn Listing>,
    pub findings: Vec<Finding>,
    /// What the closing summary should say, where counting entries would mislead: a database is one entry of many records.
    pub summary: Option<SummaryText>,
}

impl Listed {
    pub fn new(entries: impl Listing + 'static, findings: Vec<Finding>) -> Self {
        Self { entries: Box::new(entries), findings, summary: None }
    }
}

/// One place where an entry's content is. A symlink's content is its target.
pub enum Content<'a> {
    Stored(Stored<'a>),
    /// Bytes that fmtx generates on demand, such as the CSV of a database.
    Rendered(Render<'a>),
    /// The content of an entry of another listing, spares included. The handle keeps that listing's files open.
    Elsewhere(Arc<dyn AsRef<dyn Listing>>, usize),
    Lost(Finding),
}

type Render<'a> = Box<dyn Fn(&mut dyn Write) -> Result<Integrity> + 'a>;

/// Where a content lies, as far as that matters for the order of reading. The default means that any order will do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// Contents of different batches need different files unpacked, so they are not read at the same time.
    pub batch: usize,
    /// Under `-r`, how many archives the search met before this content's.
    pub archive: usize,
    /// The content's offset in a package that is streamed from a bucket.
    pub offset: Option<u64>,
}

impl Position {
    pub fn at(offset: Option<u64>) -> Self {
        Self { offset, ..Self::default() }
    }
}

/// Entries numbered from 0, in archive order. Several threads may use it at once. A format writes the first three methods,
/// and may leave the rest.
pub trait Listing: Send + Sync {
    /// How many entries there are.
    fn count(&self) -> usize;

    /// Describes an entry without reading its content.
    fn entry(&self, index: usize) -> Option<Entry<'_>>;

    /// Says where an entry's content is stored. Reading it is the job of `output`. `Err` means that the command cannot go on.
    fn content(&self, index: usize) -> Result<Content<'_>>;

    /// The other places that have the same content, by number from 0. They are only looked for when they are needed.
    fn spare(&self, _index: usize, _number: usize) -> Result<Option<Content<'_>>> {
        Ok(None)
    }

    /// With `--with`, the other copies of the input, and this entry's number among them. Formats do not implement this.
    fn copies(&self, _index: usize) -> Option<(Arc<dyn Copies>, usize)> {
        None
    }

    /// Fetches whatever reading contents needs, such as a key, so that a missing one fails the run before anything is written.
    fn prepare(&self) -> Result<()> {
        Ok(())
    }

    /// Frees all entries but `kept`, which is ascending, and renumbers those from 0. Returns false if it has changed
    /// nothing.
    fn keep_only(&mut self, _kept: &[usize]) -> bool {
        false
    }

    /// An entry's path, for a format that can give it more cheaply than the whole entry.
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.entry(index).map(|entry| entry.path)
    }

    /// The files with exactly this path. `None` if only going through the entries would tell.
    fn find(&self, _path: &[u8]) -> Option<Vec<usize>> {
        None
    }

    /// Equal for entries, of any snapshot, that read the same stored bytes with the same result. `verify` reads those once.
    fn content_key(&self, _index: usize) -> Option<Vec<u8>> {
        None
    }

    /// Where an entry's content lies. Nothing is opened for this.
    fn position(&self, _index: usize) -> Position {
        Position::default()
    }

    /// The location of the archive that an entry is from, in a listing of several. Formats do not implement this.
    fn location(&self, _index: usize) -> Option<Location> {
        None
    }

    /// The loss, if the index or the store's folders show that no copy of the content is left. No content is opened for this.
    fn known_loss(&self, _index: usize) -> Option<Finding> {
        None
    }

    /// The damage to an entry that shows without reading it: a known loss, or a stored file of the wrong size.
    fn quick_check(&self, index: usize) -> Option<Finding> {
        self.known_loss(index)
    }

    /// The path, in the store, of the file that holds an entry's content. `None` if that file cannot be found.
    /// Reading the entry then reports why.
    fn object(&self, _index: usize) -> Option<Vec<u8>> {
        None
    }
}

/// One way to read an input of which there are several copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// One copy, by its number from 0. In a store, the files that it lacks come from the others.
    Copy(usize),
    Merged(Merge),
}

/// One snapshot in all copies of an input. A view is opened when it is first asked for.
pub trait Copies: Send + Sync {
    /// Where each copy is, INPUT first.
    fn locations(&self) -> &[Location];

    /// The view that the listing took this entry from.
    fn own_view(&self, index: usize) -> View;

    /// The copies and merges of the input, in the order to try them. Any that cannot differ from the first is left out.
    fn views(&self) -> &[View];

    /// The same entry in a view, if that has it.
    fn find(&self, index: usize, view: View) -> Result<Option<(Arc<dyn Listing>, usize)>>;
}

impl View {
    /// Sets `fault`'s copy to this view, unless the view is a merge.
    pub fn blame(self, fault: Finding, locations: &[Location]) -> Finding {
        match self {
            Self::Copy(number) if let Some(copy) = locations.get(number) => fault.in_copy(copy),
            _ => fault,
        }
    }

    /// Marks `fault` as repaired from this view.
    pub fn repair(self, fault: Finding, locations: &[Location]) -> Finding {
        fault.into_repaired().and(format!("repaired from {}", self.describe(locations)))
    }

    /// What a message calls the view.
    pub fn describe(self, locations: &[Location]) -> &str {
        match self {
            Self::Copy(number) => locations.get(number).map_or("another copy", Location::as_str),
            Self::Merged(_) => "the merged copies",
        }
    }
}

/// Implements [`Listing::keep_only`] for a listing with one row an entry.
pub fn keep_rows<T>(rows: &mut Vec<T>, kept: &[usize]) {
    let numbered = std::mem::take(rows).into_iter().enumerate();
    rows.extend(numbered.filter(|(index, _)| kept.binary_search(index).is_ok()).map(|(_, row)| row));
}

impl dyn Listing + '_ {
    /// An entry's raw path, for a message.
    pub fn path_bytes(&self, index: usize) -> Vec<u8> {
        self.path(index).map_or(Vec::new(), |path| path.as_bytes().to_vec())
    }

    /// As [`Listing::entry`], for a number that came from this listing.
    pub fn known_entry(&self, index: usize) -> Result<Entry<'_>> {
        self.entry(index).ok_or_else(Error::no_such_entry)
    }

    /// The loss of an entry that its index already shows as [lost](Entry::is_lost).
    pub fn loss_of(&self, index: usize, entry: &Entry) -> Option<Finding> {
        entry.is_lost.then(|| self.known_loss(index))?
    }

    /// Names an entry in a finding about it.
    pub fn about_entry(&self, index: usize, finding: Finding) -> Finding {
        finding.of(&self.path_bytes(index)).in_input(self.location(index))
    }

    /// Every entry with its number.
    pub fn entries(&self) -> impl Iterator<Item = (usize, Entry<'_>)> {
        (0..self.count()).filter_map(|index| Some((index, self.entry(index)?)))
    }
}
