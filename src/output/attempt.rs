//! Reads an entry's content, and turns to its other copies if it is damaged.

use std::io::{self, Write};
use std::sync::Arc;

use super::Progress;
use crate::archive::{Content, Copied, Listing, Repair};
use crate::diagnostics::{Error, Result};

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

/// A writer into which an entry has been read, with the result and the copy that it came from.
pub struct Delivery<W> {
    pub out: W,
    pub copied: Copied,
    pub from: Origin,
}

/// One of the places that have an entry's content. The default is the entry's own.
#[derive(Clone, Default)]
pub struct Origin {
    /// The same entry in another copy of the input.
    pub other: Option<(Arc<dyn Listing>, usize)>,
    /// 0 for the content itself, and from 1 on for its spares.
    spare: usize,
    /// How to read it, if it is damaged.
    repair: Option<Arc<Repair>>,
}

impl Origin {
    pub fn other(entry: (Arc<dyn Listing>, usize)) -> Self {
        Self { other: Some(entry), ..Self::default() }
    }

    pub fn first_spare() -> Self {
        Self { spare: 1, ..Self::default() }
    }

    #[must_use]
    pub fn with_repair(&self, repair: Repair) -> Self {
        Self { repair: Some(repair.into()), ..self.clone() }
    }

    /// Calls `take` with the content at this place, if there is one.
    pub fn with_content<T>(
        &self,
        listing: &dyn Listing,
        index: usize,
        take: impl FnOnce(Content) -> Result<T>,
    ) -> Result<Option<T>> {
        let (listing, index) = self.other.as_ref().map_or((listing, index), |(other, index)| (&**other, *index));
        let content = match self.spare.checked_sub(1) {
            None => Some(listing.content(index)?),
            Some(spare) => listing.spare(index, spare)?,
        };
        match content {
            Some(Content::Elsewhere(other, index)) => {
                Self { other: None, ..self.clone() }.with_content((*other).as_ref(), index, take)
            }
            content => content.map(take).transpose(),
        }
    }

    /// Writes the content that lies here.
    pub fn read(&self, listing: &dyn Listing, index: usize, out: &mut dyn Write) -> Result<Copied> {
        let write = |content: Content| match (content, &self.repair) {
            (Content::Stored(stored), Some(repair)) => stored.copy_repaired(repair, out),
            (content, _) => write_content(content, out, None),
        };
        self.with_content(listing, index, write)?.ok_or_else(gone)
    }
}

fn write_content(content: Content, out: &mut dyn Write, progress: Option<&dyn Progress>) -> Result<Copied> {
    let mut out = Metered::new(out, progress);
    let integrity = match content {
        Content::Stored(stored) => return stored.copy_to(&mut out),
        Content::Rendered(render) => render(&mut out)?,
        Content::Elsewhere(other, index) => return Origin::default().read((*other).as_ref(), index, &mut out),
        Content::Lost(finding) => finding.into(),
    };
    Ok(Copied { length: out.length, recovered: out.length, integrity })
}

fn gone() -> Error {
    Error::io("a copy of a content has gone since it was checked")
}

/// Reads a content or the first of its spares that is sound, or else the one of which most is left. Each is tried into a `fresh`
/// writer.
pub fn read_with_spares<W: Write>(
    listing: &dyn Listing,
    index: usize,
    origin: &Origin,
    progress: Option<&dyn Progress>,
    fresh: &mut dyn FnMut() -> Result<W>,
) -> Result<Delivery<W>> {
    let mut attempt = |spare: usize| {
        let from = Origin { spare, ..origin.clone() };
        let delivery = from.with_content(listing, index, |content| {
            let mut out = fresh()?;
            Ok(Delivery { copied: write_content(content, &mut out, progress)?, out, from: from.clone() })
        })?;
        progress.map_or(Ok(()), Progress::may_go_on).map(|()| delivery)
    };
    let mut best = attempt(0)?.ok_or_else(gone)?;
    let Some(fault) = best.copied.integrity.loss().cloned() else { return Ok(best) };
    for number in 1.. {
        let Some(mut spare) = attempt(number)? else { break };
        if !spare.copied.integrity.is_damaged() {
            spare.copied.integrity = fault.into_repaired().and("repaired from a spare in the store").into();
            return Ok(spare);
        }
        if spare.copied.recovered > best.copied.recovered {
            // The finding is this spare's, since its bytes are the ones delivered.
            spare.copied.integrity = spare.copied.integrity.map(|own| own.and("this is its best spare"));
            best = spare;
        }
    }
    Ok(best)
}
