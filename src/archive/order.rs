//! Going through entries and snapshots on several threads, in the order in which they lie.

use super::{Listing, Position};
use crate::budget::threads;
use crate::diagnostics::{Effect, Finding, Result};
use crate::platform;

/// As [`threads::in_order`], for `items` that each stand for an `entry` of the listing. They are taken, and delivered, in the
/// order of their [positions](Position), one batch after another.
pub fn in_stored_order<I: Sync + Copy, S: Default, T: Send>(
    listing: &dyn Listing,
    items: &[I],
    entry: impl Fn(&I) -> usize,
    threads: usize,
    work: impl Fn(&mut S, &I) -> Result<T> + Sync,
    mut deliver: impl FnMut(T) + Send,
) -> Result<()> {
    let position = |item: &I| listing.position(entry(item));
    if items.iter().all(|item| position(item) == Position::default()) {
        let size_of = |item: &I| listing.entry(entry(item)).and_then(|entry| entry.size).unwrap_or(0);
        return threads::in_order_by_size(items, &size_of, threads, &work, &mut deliver);
    }
    let mut placed: Vec<_> = items.iter().map(|item| (position(item), *item)).collect();
    placed.sort_by_key(|&(position, _)| position);
    let is_streamed = |position: &Position| position.offset.is_some();
    for batch in placed.chunk_by(|(one, _), (next, _)| one.batch == next.batch && is_streamed(one) == is_streamed(next))
    {
        // One response serves a whole streamed package, if only one thread reads it.
        let threads = if batch.iter().any(|(position, _)| is_streamed(position)) { 1 } else { threads };
        threads::in_order(batch, threads, &|state, (_, item)| work(state, item), &mut deliver)?;
    }
    Ok(())
}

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
    threads::in_order(earlier, threads, &work, &mut |(place, surveyed)| deliver(place, surveyed))?;
    deliver(last, latest);
    Ok(())
}
