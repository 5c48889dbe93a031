//! Going through all snapshots of a backup, on several threads.

use crate::diagnostics::{Effect, Finding, Result};
use crate::{parallel, platform};

/// Each thread holds one snapshot's entries, and all threads together about this many.
const ENTRIES_HELD: usize = 250_000;
/// The most memory that an entry takes while its snapshot is being read.
const BYTES_PER_ENTRY: u64 = 1024;

/// The result of reading one snapshot.
pub struct Surveyed<T> {
    /// What was made of the snapshot. `None` if it cannot be read, and the findings then say why.
    pub digest: Option<T>,
    pub findings: Vec<Finding>,
    pub entries: usize,
}

/// Calls `read` on each of the `count` snapshots, and `deliver` with its index and the result, oldest first.
pub fn each_snapshot<T: Send>(
    count: usize,
    threads: usize,
    read: impl Fn(usize) -> Result<Surveyed<T>> + Sync,
    mut deliver: impl FnMut(usize, Surveyed<T>) + Send,
) -> Result<()> {
    let survey = |place: usize| match read(place) {
        Err(error) if error.is_bad_input() => {
            Ok(Surveyed { digest: None, findings: vec![error.into_finding(Effect::Incomplete)], entries: 0 })
        }
        surveyed => surveyed,
    };
    let places: Vec<_> = (0..count).collect();
    let Some((&last, earlier)) = places.split_last() else { return Ok(()) };
    // Backups grow, so the size of the latest decides how many are read at once.
    let latest = survey(last)?;
    let threads = threads.min(ENTRIES_HELD / latest.entries.max(1));
    let threads = platform::threads_that_fit(threads, latest.entries as u64 * BYTES_PER_ENTRY);
    let work = |(): &mut (), &place: &usize| Ok((place, survey(place)?));
    parallel::in_order(earlier, threads, &work, &mut |(place, surveyed)| deliver(place, surveyed))?;
    deliver(last, latest);
    Ok(())
}
