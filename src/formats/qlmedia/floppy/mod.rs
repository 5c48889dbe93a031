//! QL5A and QL5B floppies.

mod deleted;
mod geometry;
mod left_out;
mod map;
mod sides;
mod unmapped;

use super::file::{File, Standing};
use super::medium::Medium;
use super::slot::{SLOT_BYTES, Slot, SlotState};
use super::volume::{InspectDetails, Volume};
use super::{directory, remains};
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::ql::markers;
use crate::source::{SECTOR, Source};
use map::Map;

pub use geometry::{Geometry, MAX_CYLINDERS, Sides, USUAL_BYTES, USUAL_CYLINDERS, has_magic};

/// Whether the root directory starts where this geometry has it.
pub fn has_directory(source: &Source, geometry: &Geometry) -> bool {
    let Some(start) = geometry.medium(source, Sides::Formatted).offset_of(geometry.map_groups()) else { return false };
    let sector = source.peek(start + SLOT_BYTES..start + geometry.sector_bytes);
    let slots: Vec<_> = sector.chunks(SLOT_BYTES as usize).filter_map(Slot::parse).collect();
    let is_file = |slot: &Slot| slot.is_believable(geometry.image_bytes(Sides::Formatted));
    slots.iter().any(is_file) && slots.iter().all(|slot| is_file(slot) || slot.state() == SlotState::Vacant)
}

/// As [`has_directory`] under any usual geometry, for the first track of an image whose length is unknown.
pub fn starts_with_directory(start: &Source) -> bool {
    start.len() > SECTOR as u64 && Geometry::usual().any(|geometry| has_directory(start, &geometry))
}

/// The geometry of an image without a header: a usual one for its length, under which it has a directory.
pub fn geometry_by_directory(source: &Source) -> Option<Geometry> {
    Geometry::usual_for(source.len()).find(|geometry| has_directory(source, geometry))
}

/// The best geometry for an image that is taken for a floppy.
pub fn geometry_of(source: &Source) -> Option<Geometry> {
    Geometry::stated(source.head())
        .or_else(|| geometry_by_directory(source))
        .or_else(|| Geometry::usual_for(source.len()).next())
}

/// Reads a raw image, which may hold one side or both, and may lack sectors.
pub fn read(source: &Source, geometry: &Geometry, wants_deleted: bool) -> Result<Volume> {
    let mut volume = read_sides(source, geometry, Sides::Formatted, wants_deleted)?;
    if geometry.is_single_sided() {
        volume = sides::choose(geometry, volume, read_sides(source, geometry, Sides::Both, wants_deleted)?)?;
    }
    if !left_out::check(&mut volume, geometry)? {
        volume.findings.extend(volume.medium.about_length(volume.image_bytes));
    }
    Ok(volume)
}

/// Reads an image in which each sector is known to be in its place.
pub fn read_sides(source: &Source, geometry: &Geometry, sides: Sides, wants_deleted: bool) -> Result<Volume> {
    let medium = geometry.medium(&markers::as_holes(source), sides);
    let mut map = Map::read(&medium, geometry)?;
    let root_length = geometry.root_length.map_or_else(|| root_length(&medium, &map), Ok)?;
    let mut volume = Volume::new(medium, Vec::new(), shown(source.head(), geometry));
    volume.has_stale_map = true;
    volume.image_bytes = geometry.image_bytes(sides);
    volume.findings.extend(about_the_tables(geometry, &map));
    let mut walked = directory::walk(&mut volume, &mut map, 0, root_length)?;
    // The directory's length was a guess.
    walked.is_damaged |= geometry.root_length.is_none();
    volume.uses.clone_from(&map.uses);
    let mut orphans = Vec::new();
    for number in map.unclaimed() {
        let mut file = File { standing: Standing::Orphan, ..File::default() };
        map.fill(number, &mut file);
        orphans.push(remains::identify(&volume.medium, file, None, number)?);
    }
    if map.has_lost_part {
        unmapped::place(&mut volume, walked.is_damaged || walked.may_be_wiped(), wants_deleted)?;
    }
    walked.adopt(&mut volume, orphans, wants_deleted);
    deleted::find_never_closed(&mut volume)?;
    if wants_deleted {
        deleted::find(&mut volume, &map, &walked.deleted)?;
    }
    Ok(volume)
}

fn shown(head: &[u8], geometry: &Geometry) -> InspectDetails {
    let head = if geometry.root_length.is_some() { head } else { &[] };
    let label = head.iter().skip(4).take(10).copied().collect();
    InspectDetails {
        kind: "a floppy",
        label,
        header: Some(geometry::describe_header(head)),
        ..InspectDetails::default()
    }
}

/// Without the header, the root directory is taken to end with its last believable entry.
fn root_length(medium: &Medium, map: &Map) -> Result<u64> {
    let mut root = File::default();
    let mut length = SLOT_BYTES;
    map.fill(0, &mut root);
    for extent in medium.extents(&root, SLOT_BYTES..u64::MAX) {
        let is_file = |bytes: &[u8]| Slot::parse(bytes).is_some_and(|slot| slot.is_believable(medium.source.len()));
        if let Some(last) = medium.look_at(extent.place)?.chunks(SLOT_BYTES as usize).rposition(is_file) {
            length = extent.at + (last as u64 + 1) * SLOT_BYTES;
        }
    }
    Ok(length)
}

fn about_the_tables(geometry: &Geometry, map: &Map) -> Vec<Finding> {
    let mut findings = Vec::new();
    if geometry.root_length.is_none() {
        let size = geometry.image_bytes(Sides::Formatted) >> 10;
        findings.push(
            Finding::doubtful(
                Code::Guessed,
                format!("the header is lost; the disk is taken for a usual one of {size} KiB"),
            )
            .at(0),
        );
    }
    if !geometry.has_sound_order() {
        findings.push(
            Finding::doubtful(Code::Corrupt, "the header's order of sectors is damaged, so any file may be wrong")
                .near(40),
        );
    }
    if map.has_lost_part {
        findings.push(Finding::incomplete(Code::Corrupt, "a part of the map is lost").and_may_lack_files());
    }
    findings
}
