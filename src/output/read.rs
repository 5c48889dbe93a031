//! Reading one entry, from a spare copy if the first is bad.

use std::io::{self, Write};

use super::report::{Observer, Report};
use crate::archive::{Attempt, Finding, Integrity, Listing, Result};

/// Longer than any system allows a symlink's target to be.
const MAX_TARGET: usize = 64 << 10;

/// Tells the progress bar what passes.
pub struct Metered<'a, W> {
    out: W,
    observer: Option<&'a dyn Observer>,
}

impl<'a, W> Metered<'a, W> {
    pub fn new(out: W, observer: Option<&'a dyn Observer>) -> Self {
        Self { out, observer }
    }
}

impl<W: Write> Write for Metered<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.out.write(bytes)?;
        if let Some(observer) = self.observer {
            observer.advance(count as u64);
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Keeps what is written to it, unless that outgrows `limit`.
pub struct Bounded {
    pub bytes: Option<Vec<u8>>,
    limit: usize,
}

impl Bounded {
    pub fn new(limit: usize) -> Self {
        Self { bytes: Some(Vec::new()), limit }
    }
}

impl Write for Bounded {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.bytes.take_if(|bytes| bytes.len() + more.len() > self.limit);
        if let Some(bytes) = &mut self.bytes {
            bytes.extend_from_slice(more);
        }
        Ok(more.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// As [`Listing::best_copy`](crate::archive::Listing), for the progress bar too.
pub fn read_best<W: Write>(
    listing: &dyn Listing,
    index: usize,
    observer: Option<&dyn Observer>,
    mut fresh: impl FnMut() -> Result<W>,
) -> Result<Attempt<W>> {
    let Attempt { out, length, integrity, spare } =
        listing.best_copy(index, || Ok(Metered::new(fresh()?, observer)))?;
    observer.map_or(Ok(()), Observer::may_go_on)?;
    Ok(Attempt { out: out.out, length, integrity, spare })
}

/// Why an entry is sure to be lost, as far as that shows without reading any content.
pub fn known_loss(listing: &dyn Listing, index: usize) -> Option<Finding> {
    let absence = || listing.copies()?.absence(index).filter(|_| listing.spares(index) == 0);
    listing.entry(index)?.defect.or_else(absence)
}

/// Checks an entry, and gives its length.
pub fn measure(listing: &dyn Listing, index: usize, observer: Option<&dyn Observer>) -> Result<(u64, Integrity)> {
    read_best(listing, index, observer, || Ok(io::sink())).map(|attempt| (attempt.length, attempt.integrity))
}

/// A symlink's target, unless it is damaged or no system could hold it.
pub fn link_target(listing: &dyn Listing, index: usize) -> Result<(Option<Vec<u8>>, Integrity)> {
    let Attempt { out, integrity, .. } = read_best(listing, index, None, || Ok(Bounded::new(MAX_TARGET)))?;
    Ok(match out.bytes.filter(|target| !target.is_empty() && !target.contains(&0)) {
        _ if integrity.is_damaged() => (None, integrity),
        None => (None, Integrity::damaged("its target is empty, has a NUL or is far too long")),
        target => (target, integrity),
    })
}

/// Writes an entry to a stream, where nothing can be taken back: given a choice of copies, it checks before it writes.
pub fn stream(listing: &dyn Listing, index: usize, out: &mut dyn Write, observer: &dyn Observer) -> Result<()> {
    let checked = (listing.spares(index) > 0).then(|| listing.best_copy(index, || Ok(io::sink()))).transpose()?;
    let spare = checked.as_ref().and_then(|checked| checked.spare);
    let written = listing.read_copy(index, spare, Metered::new(out, Some(observer)))?.integrity;
    observer.may_go_on()?;
    let integrity = checked.filter(|_| !written.is_damaged()).map_or(written, |checked| checked.integrity);
    Report::of(index, integrity).tell(listing, observer);
    Ok(())
}
