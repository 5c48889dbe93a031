//! The last resort of the one reader, when no copy of a content is sound.

use std::io::Write;

use super::attempt::{Delivery, Origin};
use crate::archive::{Content, Integrity, Listing, Repair};
use crate::diagnostics::{Finding, Result};
use crate::input::salvage::Searched;

/// Looks for a repair of the content at `origin`.
pub fn find_repair(listing: &dyn Listing, index: usize, origin: &Origin) -> Result<Searched<Repair>> {
    let search = |content: Content| {
        Ok(if let Content::Stored(stored) = content { stored.find_repair() } else { Searched::Hopeless })
    };
    Ok(origin.with_content(listing, index, search)?.unwrap_or(Searched::Hopeless))
}

/// Reads a `damaged` content again into a `fresh` writer, if it can be mended or read past its holes.
pub fn repair<W: Write>(
    listing: &dyn Listing,
    index: usize,
    mut damaged: Delivery<W>,
    fresh: &mut dyn FnMut() -> Result<W>,
) -> Result<Delivery<W>> {
    let Integrity::Damaged(fault) = &mut damaged.copied.integrity else { return Ok(damaged) };
    let repair = match find_repair(listing, index, &damaged.from)? {
        Searched::Found(repair) => repair,
        Searched::Hopeless => return Ok(damaged),
        Searched::Bound(why) => {
            fault.message += &format!("; {why}");
            return Ok(damaged);
        }
    };
    let is_complete = repair.is_complete();
    let from = damaged.from.with_repair(repair);
    let mut out = fresh()?;
    let mut copied = from.read(listing, index, &mut out)?;
    if is_complete {
        // The mended object is still not the file that the history names, or the disk has failed since.
        if copied.integrity.is_damaged() {
            return Ok(damaged);
        }
        let explain = |mended: Finding| {
            let message = format!("{}; {}", fault.message, mended.message);
            Finding { message, offset: fault.offset, hides_offset: true, ..mended }
        };
        copied.integrity = copied.integrity.map(explain);
    }
    Ok(Delivery { out, copied, from })
}
