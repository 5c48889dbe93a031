//! A folder of objects, with or without a history.

mod audit;
mod catalogue;
mod caveats;
mod copies;
mod folder;
mod ledger;
mod listing;
mod objects;
mod opened;
mod rows;
mod volumes;

pub use folder::{evidence, parts};
pub use objects::{CARVED_PATH, HISTORY_ENDING};
pub use opened::Store;

use super::history::Row;
use crate::archive::{Archive, Ask, Finding, Layout, Listed, Result, Snapshot, Totals};
use listing::Files;
use volumes::Claims;

/// The id of the one snapshot of a store without a history.
const ALL_OBJECTS: &str = "all-objects";

impl Store<'_> {
    /// `is_merged` keeps its drives apart from those of other snapshots too.
    fn listed(&self, snapshot: usize, is_merged: bool) -> Result<Listed<'_>> {
        let mut findings = Vec::new();
        let mut rows = match self.rows(snapshot, &mut findings)? {
            Some(rows) => rows,
            None => self.rows_of_all_objects(&mut findings)?,
        };
        if rows.iter().any(|row| row.path.volume.is_some()) {
            let mut own = Claims::default();
            for row in &rows {
                own.add(&row.path);
            }
            let claims = match is_merged.then(|| self.claims_of_all()) {
                None => &own,
                Some(Ok(claims)) => claims,
                Some(Err(error)) => {
                    findings.push(Finding::damage(format!("files on different drives may hide each other: {error}")));
                    &own
                }
            };
            findings.extend(claims.keep_apart(&mut rows));
        }
        findings.extend(rows.iter().filter_map(Row::time_warning));
        Ok(Listed::new(Files { store: self, rows }, findings))
    }

    fn rows_of_all_objects(&self, findings: &mut Vec<Finding>) -> Result<Vec<Row>> {
        self.objects.check_key()?;
        let why = if self.options.ignore_history { "the history is ignored" } else { "there is no usable history" };
        findings.push(Finding::warning(format!(
            "{why}, so this is every stored file: deleted ones too, older versions as NAME~2, duplicates only once"
        )));
        Ok(listing::rows_from_preambles(&self.objects, findings))
    }
}

impl Archive for Store<'_> {
    fn list(&self, snapshot: usize) -> Result<Listed<'_>> {
        self.listed(snapshot, false)
    }

    fn list_for_merging(&self, snapshot: usize) -> Result<Listed<'_>> {
        self.listed(snapshot, true)
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        Ok(match self.ledger()?.backups.as_slice() {
            [] => vec![Snapshot { id: ALL_OBJECTS.into(), ..Snapshot::default() }],
            backups => backups.iter().map(|backup| backup.snapshot.clone()).collect(),
        })
    }

    fn totals(&self, snapshot: usize) -> Result<(Totals, Vec<Finding>)> {
        if let Some(backup) = self.ledger()?.backups.get(snapshot)
            && let Some(totals) = self.history(backup.copy)?.totals(backup.place)
        {
            return Ok((totals, Vec::new()));
        }
        self.list(snapshot).map(Totals::of)
    }

    fn unlock(&self) -> Result<()> {
        self.objects.check_key()
    }

    fn caveats(&self, ask: Ask) -> Result<Vec<Finding>> {
        self.caveats_for(ask)
    }

    fn audit(&self, _: &[&[u8]]) -> Result<Vec<Finding>> {
        audit::audit(self)
    }

    fn layout(&self) -> Result<Layout> {
        audit::describe(self)
    }
}
