//! QL5A and QL5B floppies.

mod deleted;
mod geometry;
mod map;

pub use geometry::{Geometry, USUAL_BYTES, has_magic};

use super::file::{File, Standing};
use super::slot::{SLOT_BYTES, Slot, SlotState};
use super::volume::{Shown, Use, Volume};
use super::{directory, remains};
use crate::diagnostics::{Finding, Result};
use crate::input::Source;
use map::Map;

/// Whether an image without a header has a floppy's size, and a directory where a floppy has it: at the start of group 1.
pub fn has_directory(source: &Source) -> bool {
    let Some(geometry) = Geometry::of(source) else { return false };
    let Some(start) = geometry.medium(source).offset_of(1) else { return false };
    let sector = source.peek(start + SLOT_BYTES..start + geometry.sector_bytes);
    let slots: Vec<_> = sector.chunks(SLOT_BYTES as usize).filter_map(Slot::parse).collect();
    let is_file = |slot: &Slot| slot.is_believable(source.len());
    slots.iter().any(is_file) && slots.iter().all(|slot| is_file(slot) || slot.state() == SlotState::Vacant)
}

pub fn read(source: &Source, geometry: &Geometry, wants_deleted: bool) -> Result<Volume> {
    let (medium, head) = (geometry.medium(source), source.head());
    let mut map = Map::read(&medium, geometry.groups())?;
    let (label, header) = (head.iter().skip(4).take(10).copied().collect(), Some(geometry::describe_header(head)));
    let mut volume =
        Volume::new(medium, map.uses.clone(), Shown { kind: "a floppy", label, header, ..Shown::default() });
    volume.has_stale_map = true;
    volume.findings.extend(about_the_tables(geometry, &map));
    volume.findings.extend(volume.medium.about_length(geometry.bytes()));
    if map.is_lost() {
        volume.uses.fill(Use::Unknown);
        volume.findings.push(Finding::damage("the map is lost; only files whose start shows are found"));
        deleted::find_by_starts(&mut volume)?;
        return Ok(volume);
    }
    // Without the header, the first sector of the directory has to do.
    let walked = directory::walk(&mut volume, &mut map, 0, geometry.root_length.unwrap_or(geometry.sector_bytes))?;
    let mut orphans = Vec::new();
    for number in map.unclaimed() {
        let mut file = File { standing: Standing::Orphan, ..File::default() };
        map.fill(number, &mut file);
        orphans.push(remains::identify(&volume.medium, file, None, number)?);
    }
    if geometry.root_length.is_some() {
        walked.adopt(&mut volume, orphans, wants_deleted);
    } else {
        volume.adopt(orphans, true, wants_deleted);
    }
    deleted::find_never_closed(&mut volume)?;
    if wants_deleted {
        deleted::find(&mut volume, &map, &walked.deleted)?;
    }
    Ok(volume)
}

fn about_the_tables(geometry: &Geometry, map: &Map) -> Vec<Finding> {
    let mut findings = Vec::new();
    if geometry.root_length.is_none() {
        findings.push(Finding::damage("the header is lost; the disk is taken for a usual one of 720 KiB").at(0));
    }
    if !geometry.has_sound_order() {
        findings
            .push(Finding::damage("the header's order of sectors is damaged, so any file may have wrong bytes").at(40));
    }
    if map.is_unreadable {
        findings.push(Finding::damage("a part of the map cannot be read"));
    }
    findings
}
