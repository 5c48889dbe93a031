//! A folder of objects, with or without a history.

mod audit;
mod caveats;
mod content_index;
mod drive_names;
mod folder;
mod history_file;
mod listing;
mod objects;
mod opened;
mod snapshot_index;
mod sources;
mod strays;

pub use folder::{evidence, parts};
pub use objects::{CARVED_PATH, HISTORY_ENDING, is_object_folder};
pub use opened::Store;

use std::sync::Arc;

use crate::archive::{Archive, Layout, ListScope, Listed, Outline, Snapshot, SnapshotSelector, Totals};
use crate::diagnostics::{Code, Error, Finding, Result};
use listing::BackupListing;

/// The id of the one snapshot of a store without a history.
const ALL_OBJECTS: &str = "all-objects";

/// Implemented on the `Arc`, since each listing keeps a handle on its store.
impl Archive for Arc<Store> {
    fn list(&self, snapshot: usize) -> Result<Listed> {
        self.list_in(ListScope::Own, snapshot)
    }

    fn list_in(&self, scope: ListScope, snapshot: usize) -> Result<Listed> {
        let (mut rows, mut findings) = self.rows(snapshot, scope)?;
        if scope == ListScope::AllSources
            && let Err(error) = sources::add_others(self, snapshot, &mut rows, &mut findings)
        {
            let finding = Finding::incomplete(Code::HistoryDamaged, "earlier backups may have other folders");
            findings.push(finding.and(error.to_string()));
        }
        Ok(Listed::new(BackupListing { store: self.clone(), snapshot, rows }, findings))
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(match self.snapshot_index()?.backups.as_slice() {
            [] => vec![Snapshot { id: ALL_OBJECTS.into(), ..Snapshot::default() }],
            backups => backups.iter().map(|backup| backup.snapshot.clone()).collect(),
        })
    }

    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        if let Some(backup) = self.snapshot_index()?.backups.get(snapshot)
            && let Some(totals) = self.history(backup.copy)?.totals(backup.place)
        {
            return Ok((totals, Vec::new()));
        }
        self.list(snapshot).map(Totals::of)
    }

    /// Gives only a count. Backups of separate sources cannot be compared as wholes, so `sources` compares those.
    fn outline(&self, snapshot: usize) -> Result<Outline> {
        let backup = self.snapshot_index()?.backups.get(snapshot).ok_or_else(|| Error::internal("no such snapshot"))?;
        if sources::are_separate(self)? {
            return Ok(Outline::default());
        }
        self.history(backup.copy)?.count_files(backup.place).map(Outline::of_count)
    }

    fn unlock(&self) -> Result<bool> {
        self.objects.check_key().map(|()| self.objects.are_encrypted())
    }

    fn caveats(&self, selector: SnapshotSelector) -> Result<Vec<Finding>> {
        caveats::caveats(self, selector)
    }

    fn audit(&self, _: &[&[u8]]) -> Result<Vec<Finding>> {
        audit::audit(self)
    }

    fn layout(&self) -> Result<Layout> {
        audit::describe(self)
    }
}
