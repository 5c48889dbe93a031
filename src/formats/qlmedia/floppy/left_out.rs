//! An image from which a tool has left out the sectors that it could not read, so that all later ones are shifted.
//!
//! Nothing says where they were, but a file that starts with a copy of its entry shows how far its own place has moved.

use super::geometry::{Geometry, MAX_CYLINDERS};
use crate::diagnostics::Result;
use crate::formats::qlmedia::file::{File, Standing};
use crate::formats::qlmedia::medium::{Medium, Places, about_left_out, may_be_shifted};
use crate::formats::qlmedia::slot::{SLOT_BYTES, Slot};
use crate::formats::qlmedia::volume::Volume;

const IMAGE_AGAIN: &str = "image the disk again as IMD, which marks bad sectors: gw read --format ibm.scan OUT.imd";

/// The start of a file that repeats its entry.
struct Anchor {
    /// The offset at which the geometry puts the file's start.
    offset: u64,
    /// How many bytes earlier that start was found.
    shift: u64,
}

/// The anchor for the disk's header, which is always in its place.
const HEADER: Anchor = Anchor { offset: 0, shift: 0 };

/// Detects missing sectors, marks the files that may be shifted, and moves each sector by its nearest anchor's shift.
/// False if none is missing.
pub fn check(volume: &mut Volume, geometry: &Geometry) -> Result<bool> {
    let length = volume.medium.source.len();
    let sector = geometry.sector_bytes;
    let track = geometry.track_bytes();
    // An image of more cylinders than the disk has is short of a whole track.
    let lacking = volume.image_bytes.max(length.next_multiple_of(track)) - length;
    let Some(finding) = about_left_out(lacking, sector).filter(|_| length <= 2 * MAX_CYLINDERS * track) else {
        return Ok(false);
    };
    let anchors = anchors(volume, lacking, sector)?;
    if length.is_multiple_of(track) && anchors.iter().all(|anchor| anchor.shift == 0) {
        return Ok(false);
    }
    let sound_end = anchors.iter().rfind(|anchor| anchor.shift == 0).map_or(0, |anchor| anchor.offset + sector);
    for file in volume.files.iter_mut().filter(|file| file.standing != Standing::Directory) {
        if !lies_before(&volume.medium, file, sound_end) {
            file.doubts.push(may_be_shifted());
        }
    }
    realign(&mut volume.medium, &anchors);
    volume.findings.push(finding.hint(IMAGE_AGAIN));
    Ok(true)
}

/// The anchors by offset. A shift can only grow, so one that is larger than a later one comes from an older file of that name.
fn anchors(volume: &Volume, lacking: u64, sector: u64) -> Result<Vec<Anchor>> {
    let mut anchors = Vec::new();
    for file in volume.files.iter().filter(|file| file.standing == Standing::Live) {
        let offset = file.first_unit().and_then(|group| volume.medium.offset_of(group));
        let Some((offset, slot)) = offset.zip(file.slot) else { continue };
        for shift in (0..=lacking.min(offset)).step_by(sector as usize) {
            let leading = Slot::parse(&volume.medium.look_at(offset - shift..offset - shift + SLOT_BYTES)?);
            if leading.is_some_and(|leading| leading.is_live() && leading.name() == slot.name()) {
                anchors.push(Anchor { offset, shift });
                break;
            }
        }
    }
    anchors.sort_by_key(|anchor| std::cmp::Reverse(anchor.offset));
    let mut least = lacking;
    anchors.retain(|anchor| {
        least = least.min(anchor.shift);
        anchor.shift == least
    });
    anchors.reverse();
    Ok(anchors)
}

fn lies_before(medium: &Medium, file: &File, end: u64) -> bool {
    let before = medium.extents(file, file.content()).filter(|extent| extent.place.end <= end);
    before.map(|extent| extent.len()).sum::<u64>() == file.content().end - file.content().start
}

fn realign(medium: &mut Medium, anchors: &[Anchor]) {
    let Places::Scattered { sectors, .. } = &mut medium.places else { return };
    for offset in sectors.iter_mut().flatten() {
        let next = anchors.partition_point(|anchor| anchor.offset <= *offset);
        let before = next.checked_sub(1).and_then(|place| anchors.get(place)).unwrap_or(&HEADER);
        let after = anchors.get(next).filter(|after| after.offset - *offset < *offset - before.offset);
        *offset = offset.saturating_sub(after.unwrap_or(before).shift);
    }
}
