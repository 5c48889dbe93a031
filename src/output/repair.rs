//! The last resort of the one reader, when no copy of a content is sound.

use std::io::Write;

use super::{Delivery, Origin};
use crate::archive::{Content, Listing, Repair};
use crate::diagnostics::Result;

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
