//! Bare paths as a listing, so that patterns can pick among them.

use crate::archive::{Content, Entry, Listing};
use crate::diagnostics::{Error, Result};
use crate::tree::EntryPath;

/// The entries of a listing, if there is one, and then further paths.
pub struct WithPaths<'a> {
    listing: Option<&'a dyn Listing>,
    paths: Vec<Vec<u8>>,
}

impl<'a> WithPaths<'a> {
    pub fn new(listing: Option<&'a dyn Listing>, paths: Vec<Vec<u8>>) -> Self {
        Self { listing, paths }
    }

    fn own_entries(&self) -> usize {
        self.listing.map_or(0, Listing::count)
    }
}

impl Listing for WithPaths<'_> {
    fn count(&self) -> usize {
        self.own_entries() + self.paths.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.path(index).map(|path| Entry { path, ..Entry::default() })
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        Err(Error::internal("a path has no content"))
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        match index.checked_sub(self.own_entries()) {
            Some(place) => self.paths.get(place).map(|path| EntryPath::new(path.as_slice())),
            None => self.listing?.path(index),
        }
    }
}
