//! A directory learns a file's length when it is closed, so a database that was left open goes on past that.

use std::ops::Range;

use super::file::File;
use super::medium::is_filler;
use super::volume::{Use, Volume};
use crate::archive::{Result, is_all_zeros};

/// Where in the image, in order. Empty for any other file.
pub fn of(volume: &Volume, file: &File) -> Result<Vec<Range<u64>>> {
    let (medium, mut places) = (&volume.medium, Vec::new());
    let (Some(first), Some(last)) = (file.first_unit(), file.blocks.last()) else { return Ok(places) };
    if !medium.start(first)?.database.is_open() {
        return Ok(places);
    }
    let own = medium.extents(file, file.content().end..u64::MAX).map(|extent| extent.place);
    places.extend(own);
    if volume.has_stale_map && !file.is_gone() {
        for unit in (last.unit + 1..volume.units().end).filter(|&unit| volume.use_of(unit) == Use::Free) {
            if medium.start(unit)?.is_a_file() || medium.is_blank(unit)? {
                break;
            }
            places.extend(medium.parts(unit).map(|part| part.place));
        }
    }
    // The sectors of a group that were never written hold what formatting left, which would pass for records.
    for (count, place) in places.iter().enumerate() {
        let bytes = medium.look_at(place.clone())?;
        if bytes.len() >= 512 && is_filler(&bytes) && !is_all_zeros(&bytes) {
            places.truncate(count);
            break;
        }
    }
    Ok(places)
}
