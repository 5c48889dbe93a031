//! The entries of an archive or snapshot.

use std::io::Write;
use std::ops::Range;

use super::{Account, Entry, EntryPath, Error, Finding, Integrity, Result};

/// A listing, with what was noticed in making it.
pub struct Listed<'a> {
    pub entries: Box<dyn Listing + 'a>,
    pub findings: Vec<Finding>,
    /// The balance of a recovery, where counting entries would not tell it: a database is one entry of many records.
    pub account: Option<Account>,
}

impl<'a> Listed<'a> {
    pub fn new(entries: impl Listing + 'a, findings: Vec<Finding>) -> Self {
        Self { entries: Box::new(entries), findings, account: None }
    }
}

/// Entries numbered from 0, in archive order. Several threads may extract at once. A format writes the first three
/// methods, and may leave the rest.
pub trait Listing: Send + Sync {
    /// How many entries there are.
    fn count(&self) -> usize;

    /// Describes an entry without reading its content.
    fn entry(&self, index: usize) -> Option<Entry<'_>>;

    /// Streams an entry's content (a symlink's is its target) and says how far it was checked.
    ///
    /// Damage is reported in the [`Integrity`], after writing whatever could be read. `Err` means that the whole
    /// command cannot go on, as when `out` fails.
    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity>;

    /// Gets what reading contents needs, such as a key, so that its lack shows before anything is written.
    fn prepare(&self) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    /// Frees all entries but `kept`, which is ascending, and numbers those from 0. False if it has kept all instead.
    fn keep_only(&mut self, _kept: &[usize]) -> bool {
        false
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }

    fn copies(&self) -> Option<&dyn Copies> {
        None
    }
}

/// For a format that knows more of its entries than a [`Listing`] has to, or knows it sooner.
pub trait Shortcuts {
    /// An entry's path alone.
    fn path(&self, index: usize) -> Option<EntryPath<'_>>;

    /// The files with exactly this path. `None` if only going through the entries would tell.
    fn find(&self, _path: &[u8]) -> Option<Vec<usize>> {
        None
    }

    /// Where the content lies in the input, if it lies there whole and as it is.
    fn span(&self, _index: usize) -> Option<Range<u64>> {
        None
    }

    /// What the input holds for this file past its stated length, in order.
    fn slack(&self, _index: usize) -> Result<Vec<Range<u64>>> {
        Ok(Vec::new())
    }

    /// Whether ending before its slack is all that is wrong with the content.
    fn lacks_only_its_slack(&self, _index: usize) -> bool {
        false
    }

    /// The parts of the content that failed a check, if that is narrower than the whole.
    fn suspect(&self, _index: usize) -> Vec<Range<u64>> {
        Vec::new()
    }
}

/// For a store, where contents lie apart from the entries: shared by many, kept twice, or gone.
pub trait Copies {
    /// Equal for entries, of any snapshot, whose extraction reads the same stored bytes with the same result.
    fn key(&self, index: usize) -> Option<Vec<u8>>;

    /// Says so if a look at the store's folders shows that the entry's own copy is gone.
    fn absence(&self, index: usize) -> Option<Finding>;

    /// How many other copies there are to fall back on when [`Listing::extract`] meets damage.
    fn spares(&self, index: usize) -> usize;

    /// As [`Listing::extract`], from one of the [`Copies::spares`].
    fn extract_spare(&self, index: usize, spare: usize, out: &mut dyn Write) -> Result<Integrity>;
}

/// For [`Listing::keep_only`].
pub fn keep_rows<T>(rows: &mut Vec<T>, kept: &[usize]) {
    let numbered = std::mem::take(rows).into_iter().enumerate();
    rows.extend(numbered.filter(|(index, _)| kept.binary_search(index).is_ok()).map(|(_, row)| row));
}

impl dyn Listing + '_ {
    #[inline]
    pub fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        match self.shortcuts() {
            Some(shortcuts) => shortcuts.path(index),
            None => self.entry(index).map(|entry| entry.path),
        }
    }

    /// For a message about an entry.
    pub fn path_bytes(&self, index: usize) -> Vec<u8> {
        self.path(index).map_or(Vec::new(), |path| path.as_bytes().to_vec())
    }

    /// As [`Listing::entry`], for a number that came from this listing.
    pub fn known_entry(&self, index: usize) -> Result<Entry<'_>> {
        self.entry(index).ok_or_else(|| Error::input(format!("entry {index} is gone")))
    }

    /// Every entry with its number.
    pub fn entries(&self) -> impl Iterator<Item = (usize, Entry<'_>)> {
        (0..self.count()).filter_map(|index| Some((index, self.entry(index)?)))
    }

    pub fn content_key(&self, index: usize) -> Option<Vec<u8>> {
        self.copies()?.key(index)
    }

    pub fn spares(&self, index: usize) -> usize {
        self.copies().map_or(0, |copies| copies.spares(index))
    }

    /// Reads the entry's own copy, or else that spare.
    pub fn extract_copy(&self, index: usize, spare: Option<usize>, out: &mut dyn Write) -> Result<Integrity> {
        match self.copies().zip(spare) {
            Some((copies, spare)) => copies.extract_spare(index, spare, out),
            None => self.extract(index, out),
        }
    }
}
