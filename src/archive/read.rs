//! The one reader of contents. It picks the best copy of an entry, and says what became of it.

use std::io::{self, Write};
use std::sync::Arc;

use super::repair::Repair;
use super::{Content, Copied, Integrity, Listing, Observer, Report};
use crate::budget::threads;
use crate::copies::choose_copy;
use crate::diagnostics::{Code, Error, Finding, Hint, Progress, Result};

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
        threads::wait_for_turn();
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

/// Looks for a repair of the content at `origin`.
pub fn find_repair(listing: &dyn Listing, index: usize, origin: &Origin) -> Result<Option<Repair>> {
    let search = |content: Content| Ok(if let Content::Stored(stored) = content { stored.find_repair() } else { None });
    Ok(origin.with_content(listing, index, search)?.flatten())
}

/// Reads a `damaged` content again into a `fresh` writer, if it can be mended or read past its holes.
pub fn repair<W: Write>(
    listing: &dyn Listing,
    index: usize,
    damaged: Delivery<W>,
    fresh: &mut dyn FnMut() -> Result<W>,
) -> Result<Delivery<W>> {
    let Some(fault) = damaged.copied.integrity.loss() else { return Ok(damaged) };
    let Some(repair) = find_repair(listing, index, &damaged.from)? else { return Ok(damaged) };
    let is_complete = repair.is_complete();
    let from = damaged.from.with_repair(repair);
    let mut out = fresh()?;
    let mut copied = from.read(listing, index, &mut out)?;
    if is_complete {
        // The mended object is still not the file that the history names, or the disk has failed since.
        if copied.integrity.is_damaged() {
            return Ok(damaged);
        }
        copied.integrity = copied.integrity.map(|mut mended| {
            (mended.offset, mended.hides_offset, mended.object) = (fault.offset, true, fault.object.clone());
            mended
        });
    }
    Ok(Delivery { out, copied, from })
}
