//! The one reader of contents. It picks the best copy of an entry, and says what became of it.

use std::io::{self, Write};

use super::attempt::read_with_spares;
use super::repair::{find_repair, repair};
use super::{Delivery, Metered, Observer, Origin, Progress, Report, choose_copy};
use crate::archive::{Copied, Integrity, Listing};
use crate::diagnostics::{Code, Error, Finding, Hint, Result};
use crate::parallel;

/// The limit on a symlink's target. No system allows one this long.
const MAX_TARGET: usize = 64 << 10;
/// Output to a stream cannot be taken back, so a file up to this size is held in memory until it is checked.
pub const MAX_HELD: usize = 4 << 20;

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

/// Reads an entry from the best place that has it. Each place is tried into a `fresh` writer.
pub fn read_best<W: Write>(
    listing: &dyn Listing,
    index: usize,
    progress: Option<&dyn Progress>,
    fresh: &mut dyn FnMut() -> Result<W>,
) -> Result<Delivery<W>> {
    let own = read_with_spares(listing, index, &Origin::default(), progress, fresh)?;
    let best = choose_copy(listing, index, own, progress, fresh)?;
    // Repairs share one work limit, which has to be spent in the same order for any number of threads. A caller without
    // `progress` may hold a lock that an earlier entry needs, and must not wait.
    if best.copied.integrity.is_damaged() && progress.is_some() && has_digest(listing, index) {
        parallel::wait_for_turn();
    }
    repair(listing, index, best, fresh)
}

fn has_digest(listing: &dyn Listing, index: usize) -> bool {
    listing.entry(index).is_some_and(|entry| entry.digest.is_some())
}

/// Reads and checks an entry, and writes it nowhere.
pub fn measure(listing: &dyn Listing, index: usize, progress: Option<&dyn Progress>) -> Result<Copied> {
    read_best(listing, index, progress, &mut || Ok(io::sink())).map(|delivery| delivery.copied)
}

/// A symlink's target, unless it is damaged or no system could hold it.
pub fn link_target(listing: &dyn Listing, index: usize) -> Result<(Option<Vec<u8>>, Integrity)> {
    let Delivery { out, copied: Copied { integrity, .. }, .. } =
        read_best(listing, index, None, &mut || Ok(Bounded::new(MAX_TARGET)))?;
    Ok(match out.bytes.filter(|target| !target.is_empty() && !target.contains(&0)) {
        _ if integrity.is_damaged() => (None, integrity),
        None => {
            (None, Finding::lost(Code::Corrupt, "the symlink's target is empty, has a NUL or is far too long").into())
        }
        target => (target, integrity),
    })
}

/// Writes an entry to a stream, where nothing can be taken back. It checks before it writes if there are several
/// copies, or if the file is small and could be mended.
pub fn stream(listing: &dyn Listing, index: usize, out: &mut dyn Write, observer: &dyn Observer) -> Result<()> {
    let is_small = listing.known_entry(index)?.size.is_some_and(|size| size <= MAX_HELD as u64);
    if is_small
        && has_digest(listing, index)
        && let Delivery { out: Bounded { bytes: Some(bytes), .. }, copied, .. } =
            read_best(listing, index, Some(observer), &mut || Ok(Bounded::new(MAX_HELD)))?
    {
        out.write_all(&bytes).map_err(Error::output)?;
        Report::of(index, copied.integrity).send(listing, observer);
        return Ok(());
    }
    let has_choice =
        listing.copies(index).is_some() || Origin::first_spare().with_content(listing, index, |_| Ok(()))?.is_some();
    let checked = has_choice.then(|| read_best(listing, index, None, &mut || Ok(io::sink()))).transpose()?;
    let from = checked.as_ref().map_or(Origin::default(), |checked| checked.from.clone());
    let written = from.read(listing, index, &mut Metered::new(out, Some(observer)))?.integrity;
    observer.may_go_on()?;
    let agrees = |checked: &Integrity| checked.is_damaged() == written.is_damaged();
    let mut integrity = checked.map(|checked| checked.copied.integrity).filter(agrees).unwrap_or(written);
    if integrity.is_damaged()
        && !has_choice
        && let Some(repair) = find_repair(listing, index, &from)?
    {
        let hint = if repair.is_complete() {
            "mends this file, which cat had already written"
        } else {
            "gets what follows the damage too"
        };
        integrity = integrity.map(|finding| finding.hint(Hint::run("extract", hint)));
    }
    Report::of(index, integrity).send(listing, observer);
    Ok(())
}
