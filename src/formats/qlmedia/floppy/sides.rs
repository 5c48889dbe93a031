//! Whether the image of a single-sided disk holds the other side too. Its size does not tell: owners image every disk as 80
//! cylinders of two sides, and disks were also formatted to 40 or 50.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::geometry::{Geometry, Sides};
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::qlmedia::file::File;
use crate::formats::qlmedia::medium::{MAX_LEFT_OUT, Medium, is_filler};
use crate::formats::qlmedia::volume::Volume;

const UNSURE: &str = "the disk is single-sided, and its image is guessed to hold both sides";

/// Picks between the two readings of a single-sided disk.
pub fn choose(geometry: &Geometry, one_side: Volume, mut both_sides: Volume) -> Result<Volume> {
    let track_bytes = geometry.track_bytes();
    let has_room =
        one_side.medium.source.len() + MAX_LEFT_OUT * geometry.sector_bytes >= geometry.image_bytes(Sides::Both);
    let sides = match repeated_entries(&one_side)?.cmp(&repeated_entries(&both_sides)?) {
        Ordering::Greater => Some(Sides::Formatted),
        Ordering::Less => Some(Sides::Both),
        Ordering::Equal if has_blank_side(&one_side.medium, track_bytes)? => Some(Sides::Both),
        Ordering::Equal if has_room => by_blank_tracks(&one_side, &both_sides, track_bytes)?,
        Ordering::Equal => Some(Sides::Formatted),
    };
    if sides.is_none() {
        both_sides.findings.push(Finding::doubtful(Code::Guessed, UNSURE));
    }
    Ok(if sides == Some(Sides::Formatted) { one_side } else { both_sides })
}

/// How many files start with a copy of their entry, as older drivers leave it.
fn repeated_entries(volume: &Volume) -> Result<usize> {
    let mut count = 0;
    for file in volume.files.iter().filter(|file| !file.is_gone()) {
        if let Some((first, slot)) = file.first_unit().zip(file.slot) {
            count += usize::from(volume.medium.start(first)?.slot.is_some_and(|copy| copy.name() == slot.name()));
        }
    }
    Ok(count)
}

/// Whether a track is filler, was not read, or lies past the image's end.
fn is_blank(medium: &Medium, track: u64, track_bytes: u64) -> Result<bool> {
    Ok(medium.look_at(track * track_bytes..(track + 1) * track_bytes)?.chunks(512).all(is_filler))
}

/// Whether every second track is blank, while tracks between them hold data.
fn has_blank_side(medium: &Medium, track_bytes: u64) -> Result<bool> {
    let mut with_data = 0;
    for track in 1..medium.source.len() / track_bytes {
        match (is_blank(medium, track, track_bytes)?, track % 2) {
            (true, _) => {}
            (false, 0) => with_data += 1,
            (false, _) => return Ok(false),
        }
    }
    // A file of zeros may fill one track.
    Ok(with_data > 1)
}

/// The wrong reading puts about half of the files' tracks where nothing was written. `None` if neither reading does.
fn by_blank_tracks(one_side: &Volume, both_sides: &Volume, track_bytes: u64) -> Result<Option<Sides>> {
    let count = |volume: &Volume| {
        let places = |file| volume.medium.extents(file, File::content(file)).map(|extent| extent.place.start);
        let live = volume.files.iter().filter(|file| !file.is_gone());
        let tracks: BTreeSet<_> =
            live.flat_map(places).map(|start| start / track_bytes).filter(|&track| track > 0).collect();
        let mut blank = 0;
        for &track in &tracks {
            blank += usize::from(is_blank(&volume.medium, track, track_bytes)?);
        }
        Ok((tracks.len(), blank))
    };
    let (used, blank_in_one) = count(one_side)?;
    let (_, blank_in_both) = count(both_sides)?;
    // With no file past the first track, both readings are the same.
    let is_clear = 4 * blank_in_one.abs_diff(blank_in_both) >= used;
    Ok(is_clear.then_some(if blank_in_one <= blank_in_both { Sides::Formatted } else { Sides::Both }))
}
