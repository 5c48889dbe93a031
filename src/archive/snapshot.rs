//! An opened input, and the snapshots that it holds.

use super::{Finding, Layout, Listed, Result, Timestamp};

/// An opened input of some format. Only [`Archive::list`] has to be written.
pub trait Archive: Send + Sync {
    /// The entries of one snapshot, by its place in [`Archive::snapshots`]. Formats without snapshots get 0.
    fn list(&self, snapshot: usize) -> Result<Listed<'_>>;

    /// The input's structure, for `inspect`.
    fn layout(&self) -> Result<Layout> {
        Ok(Layout::default())
    }

    /// The backups that the input holds, oldest first. Empty unless this is a backup format.
    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(Vec::new())
    }

    /// Checks what belongs to no one snapshot, such as a store's index. Called after every snapshot was read, with the
    /// [key](super::Copies::key) of each content that they use.
    fn audit(&self, _used: &[&[u8]]) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }
}

/// One backup in a store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Snapshot {
    pub id: String,
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}
