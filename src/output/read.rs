//! The one reader of contents. It picks the best copy of an entry, and says what became of it.

use std::io::{self, Write};

use super::Progress;
use super::report::Report;
use crate::archive::{Content, Copied, Integrity, Listing};
use crate::diagnostics::{Error, Finding, Result};

/// Longer than any system allows a symlink's target to be.
const MAX_TARGET: usize = 64 << 10;

/// Counts the bytes that are written to it, and tells the progress bar.
pub struct Metered<'a, W> {
    out: W,
    progress: Option<&'a dyn Progress>,
    length: u64,
}

impl<'a, W> Metered<'a, W> {
    pub fn new(out: W, progress: Option<&'a dyn Progress>) -> Self {
        Self { out, progress, length: 0 }
    }
}

impl<W: Write> Write for Metered<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.out.write(bytes)?;
        self.length += count as u64;
        if let Some(progress) = self.progress {
            progress.advance(count as u64);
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

/// What reading an entry has left in a writer.
pub struct Delivery<W> {
    pub out: W,
    pub copied: Copied,
    /// 0 for the entry's own copy, and from 1 on for its spares.
    pub copy: usize,
}

/// Hands `take` one copy of an entry's content, if there is such a copy.
fn with_copy<T>(
    listing: &dyn Listing,
    index: usize,
    copy: usize,
    take: impl FnOnce(Content) -> Result<T>,
) -> Result<Option<T>> {
    let content = match copy.checked_sub(1) {
        None => Some(listing.content(index)?),
        Some(spare) => listing.spare(index, spare)?,
    };
    match content {
        Some(Content::Elsewhere(other, index)) => with_copy((*other).as_ref(), index, copy, take),
        content => content.map(take).transpose(),
    }
}

fn write_content(content: Content, out: &mut dyn Write, progress: Option<&dyn Progress>) -> Result<Copied> {
    let mut out = Metered::new(out, progress);
    let integrity = match content {
        Content::Stored(stored) => return stored.copy_to(&mut out),
        Content::Rendered(render) => render(&mut out)?,
        Content::Elsewhere(other, index) => return read_copy((*other).as_ref(), index, 0, &mut out),
        Content::Lost(finding) => Integrity::Damaged(finding),
    };
    Ok(Copied { length: out.length, recovered: out.length, integrity })
}

/// Writes one particular copy of an entry.
pub fn read_copy(listing: &dyn Listing, index: usize, copy: usize, out: &mut dyn Write) -> Result<Copied> {
    with_copy(listing, index, copy, |content| write_content(content, out, None))?.ok_or_else(gone)
}

fn gone() -> Error {
    Error::io("a copy of a content has gone since it was checked")
}

/// Reads the first copy of an entry that is sound, or else the one of which most is left. Each is tried into a `fresh` writer.
pub fn read_best<W: Write>(
    listing: &dyn Listing,
    index: usize,
    progress: Option<&dyn Progress>,
    mut fresh: impl FnMut() -> Result<W>,
) -> Result<Delivery<W>> {
    let mut attempt = |copy: usize| {
        let delivery = with_copy(listing, index, copy, |content| {
            let mut out = fresh()?;
            Ok(Delivery { copied: write_content(content, &mut out, progress)?, out, copy })
        })?;
        progress.map_or(Ok(()), Progress::may_go_on).map(|()| delivery)
    };
    let mut best = attempt(0)?.ok_or_else(gone)?;
    let Integrity::Damaged(fault) = best.copied.integrity.clone() else { return Ok(best) };
    for copy in 1.. {
        let Some(mut spare) = attempt(copy)? else { break };
        if !spare.copied.integrity.is_damaged() {
            let message = format!("{}; another copy of the content is intact", fault.message);
            spare.copied.integrity = Integrity::Salvaged(Some(Finding { message, ranges: Vec::new(), ..fault }));
            return Ok(spare);
        }
        if spare.copied.recovered > best.copied.recovered {
            // The ranges have to be those of the bytes that are kept.
            let explain = |own: Finding| own.within(format!("{}; more is left of another copy", fault.message));
            spare.copied.integrity = spare.copied.integrity.map(explain);
            best = spare;
        }
    }
    Ok(best)
}

/// Why an entry is sure to be lost, as far as that shows without reading any content.
pub fn known_loss(listing: &dyn Listing, index: usize) -> Option<Finding> {
    listing.entry(index)?.defect.or_else(|| listing.absence(index))
}

/// Reads and checks an entry, and writes it nowhere.
pub fn measure(listing: &dyn Listing, index: usize, progress: Option<&dyn Progress>) -> Result<Copied> {
    read_best(listing, index, progress, || Ok(io::sink())).map(|delivery| delivery.copied)
}

/// A symlink's target, unless it is damaged or no system could hold it.
pub fn link_target(listing: &dyn Listing, index: usize) -> Result<(Option<Vec<u8>>, Integrity)> {
    let Delivery { out, copied: Copied { integrity, .. }, .. } =
        read_best(listing, index, None, || Ok(Bounded::new(MAX_TARGET)))?;
    Ok(match out.bytes.filter(|target| !target.is_empty() && !target.contains(&0)) {
        _ if integrity.is_damaged() => (None, integrity),
        None => (None, Integrity::damaged("its target is empty, has a NUL or is far too long")),
        target => (target, integrity),
    })
}

/// Writes an entry to a stream, where nothing can be taken back: given a choice of copies, it checks before it writes.
pub fn stream(listing: &dyn Listing, index: usize, out: &mut dyn Write, progress: &dyn Progress) -> Result<()> {
    let checked = with_copy(listing, index, 1, |_| read_best(listing, index, None, || Ok(io::sink())))?;
    let copy = checked.as_ref().map_or(0, |checked| checked.copy);
    let written = read_copy(listing, index, copy, &mut Metered::new(out, Some(progress)))?.integrity;
    progress.may_go_on()?;
    let agrees = |checked: &Integrity| checked.is_damaged() == written.is_damaged();
    let integrity = checked.map(|checked| checked.copied.integrity).filter(agrees).unwrap_or(written);
    Report::of(index, integrity).tell(listing, progress);
    Ok(())
}
