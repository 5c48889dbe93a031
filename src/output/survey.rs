//! Going through all snapshots of a backup, on several threads.

use super::parallel;
use crate::archive::{Archive, ErrorKind, Finding, Listing, Result};

/// Each thread holds one snapshot's entries, and all threads together about this many.
const ENTRIES_HELD: usize = 250_000;

/// What came of one snapshot.
pub struct Surveyed<T> {
    pub place: usize,
    /// `None` if it cannot be read, which is then among the findings.
    pub digest: Option<T>,
    pub findings: Vec<Finding>,
    entries: usize,
}

/// Hands `deliver` what `digest` makes of each of the `count` snapshots, oldest first.
pub fn each_snapshot<T: Send>(
    archive: &dyn Archive,
    count: usize,
    threads: usize,
    digest: impl Fn(&dyn Listing) -> Result<T> + Sync,
    mut deliver: impl FnMut(Surveyed<T>) + Send,
) -> Result<()> {
    let survey = |place: usize| match archive.list(place) {
        Ok(listed) => {
            let (digest, entries) = (Some(digest(&*listed.entries)?), listed.entries.count());
            Ok(Surveyed { place, digest, findings: listed.findings, entries })
        }
        Err(error) if error.kind == ErrorKind::Input => {
            Ok(Surveyed { place, digest: None, findings: vec![Finding::damage(error.message)], entries: 0 })
        }
        Err(error) => Err(error),
    };
    let places: Vec<_> = (0..count).collect();
    let Some((&latest, earlier)) = places.split_last() else { return Ok(()) };
    // Backups grow, so the latest tells how many fit.
    let latest = survey(latest)?;
    let threads = threads.min(ENTRIES_HELD / latest.entries.max(1));
    parallel::in_order(earlier, threads, || (), |(), &place| survey(place), &mut deliver)?;
    deliver(latest);
    Ok(())
}
