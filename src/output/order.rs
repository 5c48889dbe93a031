//! Reads entries in the order in which their contents lie, so that nothing is unpacked or fetched over and over.

use crate::archive::{Listing, Position};
use crate::diagnostics::Result;
use crate::parallel;

/// As [`parallel::in_order`], for `items` that each stand for an `entry` of the listing. They are taken, and delivered, in the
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
        return parallel::in_order_by_size(items, &size_of, threads, &work, &mut deliver);
    }
    let mut placed: Vec<_> = items.iter().map(|item| (position(item), *item)).collect();
    placed.sort_by_key(|&(position, _)| position);
    let is_streamed = |position: &Position| position.offset.is_some();
    for batch in placed.chunk_by(|(one, _), (next, _)| one.batch == next.batch && is_streamed(one) == is_streamed(next))
    {
        // One response serves a whole streamed package, if only one thread reads it.
        let threads = if batch.iter().any(|(position, _)| is_streamed(position)) { 1 } else { threads };
        parallel::in_order(batch, threads, &|state, (_, item)| work(state, item), &mut deliver)?;
    }
    Ok(())
}
