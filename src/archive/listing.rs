//! The entries of an archive or snapshot, as the commands see them.

use std::sync::Arc;

use super::{Entries, Entry, Item, OlderVersion};
use crate::diagnostics::{Effect, Error, Finding, Result, SummaryText};
use crate::tree::EntryPath;

/// The result of listing an archive: its entries, and any damage to its indexes.
pub struct Listed {
    pub entries: Box<dyn Listing>,
    pub findings: Vec<Finding>,
    /// What the closing summary should say, where counting entries would mislead: a database is one entry of many records.
    pub summary: Option<SummaryText>,
}

impl Listed {
    pub fn new(entries: impl Entries, findings: Vec<Finding>) -> Self {
        Self { entries: Box::new(Arc::new(entries)), findings, summary: None }
    }

    /// A listing without entries. [`Error`] implements [`Entries`] with a count of 0, so it serves as the empty one.
    pub fn empty(findings: Vec<Finding>) -> Self {
        Self::new(Error::no_such_entry(), findings)
    }

    pub fn may_lack_entries(&self) -> bool {
        self.findings.iter().any(|finding| finding.effect == Effect::Incomplete)
    }
}

/// Entries numbered from 0, in archive order. A format's [`Entries`] are a listing. One that is made of other listings
/// writes the first three methods, and may leave the rest.
pub trait Listing: Send + Sync {
    fn count(&self) -> usize;

    /// Describes an entry without reading its content.
    fn entry(&self, index: usize) -> Option<Entry<'_>>;

    /// A handle on an entry's content.
    fn item(&self, index: usize) -> Item;

    /// As [`BackupEntries::prepare`](super::BackupEntries::prepare).
    fn prepare(&self) -> Result<()> {
        Ok(())
    }

    /// An entry's path, which may be cheaper than the whole entry.
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.entry(index).map(|entry| entry.path)
    }

    /// As [`Entries::find`].
    fn find(&self, _path: &[u8]) -> Option<Vec<usize>> {
        None
    }

    /// As [`Entries::keep_only`].
    fn keep_only(&mut self, _kept: &[usize]) -> bool {
        false
    }
}

impl<T: Entries> Listing for Arc<T> {
    fn count(&self) -> usize {
        T::count(self)
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        T::entry(self, index)
    }

    fn item(&self, index: usize) -> Item {
        Item::new(self.clone(), index)
    }

    fn prepare(&self) -> Result<()> {
        self.as_backup().map_or(Ok(()), |backup| backup.prepare())
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.as_backup().map_or_else(|| Some(T::entry(self, index)?.path), |backup| backup.path(index))
    }

    fn find(&self, path: &[u8]) -> Option<Vec<usize>> {
        T::find(self, path)
    }

    fn keep_only(&mut self, kept: &[usize]) -> bool {
        Arc::get_mut(self).is_some_and(|entries| entries.keep_only(kept))
    }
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

    /// Whether an entry is from a backup. Under `-r` this opens nothing, whereas [`Listing::item`] may unpack a file again.
    pub fn is_backed_up(&self, index: usize) -> bool {
        let nesting = self.entry(index).and_then(|entry| entry.nesting);
        nesting.map_or_else(|| self.item(index).backup().is_some(), |nesting| nesting.is_backup)
    }

    /// A file's other contents in the snapshots before, newest first. They have not been checked.
    pub fn older_versions(&self, index: usize) -> impl Iterator<Item = OlderVersion> + use<> {
        let history = self.is_backed_up(index).then(|| self.item(index).history).flatten();
        (0..).map_while(move |number| history.as_ref().and_then(|(versions, index)| versions.older(*index, number)))
    }

    /// As [`Item::object`].
    pub fn object(&self, index: usize) -> Option<Vec<u8>> {
        self.is_backed_up(index).then(|| self.item(index).object())?
    }

    /// The loss of an entry that its index already shows as [lost](Entry::is_lost).
    pub fn loss_of(&self, index: usize, entry: &Entry) -> Option<Finding> {
        entry.is_lost.then(|| self.item(index).known_loss())?
    }

    /// As [`Item::known_loss`], which a store's folders may show too.
    pub fn known_loss(&self, index: usize, entry: &Entry) -> Option<Finding> {
        (entry.is_lost || self.is_backed_up(index)).then(|| self.item(index).known_loss())?
    }

    /// Names an entry in a finding about it.
    pub fn about_entry(&self, index: usize, finding: Finding) -> Finding {
        let entry = self.entry(index).unwrap_or_default();
        finding.of(&entry.shown_path()).in_input(entry.nesting.map(|nesting| nesting.location.clone()))
    }

    /// Every entry with its number.
    pub fn entries(&self) -> impl Iterator<Item = (usize, Entry<'_>)> {
        (0..self.count()).filter_map(|index| Some((index, self.entry(index)?)))
    }
}
