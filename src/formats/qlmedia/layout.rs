//! A map of the medium, for `inspect`.

use std::collections::BTreeSet;

use super::file::{File, Standing};
use super::listing::{path_of, verdict};
use super::medium::Extent;
use super::slot::{SLOT_BYTES, Slot, SlotState};
use super::volume::{Record, Use, Volume};
use crate::archive::{Layout, Region};
use crate::diagnostics::{Effect, Escaped, counted};
use crate::source::ql_charset;

/// What holds a unit: a file, and which block of it that is.
type Holder<'a> = Option<(&'a File, u32)>;

pub fn describe(volume: &Volume) -> Layout {
    let mut regions = volume.tracks.as_ref().map_or_else(|| regions(volume), |tracks| tracks.regions.clone());
    if let Some(first) = regions.first_mut() {
        first.children.extend(overview(volume));
        // A track image has no offset for an entry.
        let unplaced = volume.shown.slots.iter().filter(|_| volume.tracks.is_some());
        first.children.extend(unplaced.map(|(_, slot)| Region::unplaced("entry", describe_slot(slot))));
    }
    let mut findings = [volume.findings.clone(), volume.shown.remarks.clone()].concat();
    for file in volume.files.iter().filter(|file| file.standing != Standing::Directory) {
        let Some(finding) = verdict(file) else { continue };
        let offset = finding.offset.or(volume.offset_of(file));
        // `inspect` shows deleted files unasked, so their damage is only a warning.
        let mut finding = if file.is_gone() { finding.with_effect(Effect::None) } else { finding };
        finding.offset = offset;
        findings.push(finding.of(path_of(file).as_bytes()));
    }
    Layout::new(regions, findings)
}

/// The parts of an image that holds its sectors as they are.
fn regions(volume: &Volume) -> Vec<Region> {
    let holders = holders(volume);
    let mut regions = if volume.shown.records.is_empty() { runs(volume, &holders) } else { records(volume, &holders) };
    if let Some(header) = &volume.shown.header {
        regions.insert(0, header.clone());
    }
    regions.sort_by_key(start);
    for (offset, slot) in &volume.shown.slots {
        let around = regions.partition_point(|region| start(region) <= *offset).checked_sub(1);
        if let Some(region) = around.and_then(|place| regions.get_mut(place)) {
            region.children.push(Region::new(*offset..offset + SLOT_BYTES, "entry", describe_slot(slot)));
        }
    }
    regions
}

fn start(region: &Region) -> u64 {
    region.span.as_ref().map_or(0, |span| span.start)
}

fn holders<'v>(volume: &'v Volume) -> Vec<Holder<'v>> {
    let mut holders = vec![None; volume.uses.len()];
    for file in &volume.files {
        for block in &file.blocks {
            if let Some(holder) = holders.get_mut(block.unit as usize) {
                holder.get_or_insert((file, block.number));
            }
        }
    }
    holders
}

fn name_of(file: &File) -> String {
    match file.standing {
        Standing::Directory => file.as_directory(),
        _ => Escaped(path_of(file).as_bytes()).to_string(),
    }
}

fn name_of_use(usage: Use) -> &'static str {
    match usage {
        Use::Map => "map",
        Use::Taken => "used",
        Use::Free => "free",
        Use::Bad => "bad",
        Use::Absent => "absent",
        Use::Unknown => "unknown",
    }
}

fn records(volume: &Volume, holders: &[Holder]) -> Vec<Region> {
    let region = |record: &Record| {
        let value = match holders.get(record.unit as usize) {
            Some(Some((file, block))) => format!("block {block} of {}", name_of(file)),
            _ => name_of_use(volume.use_of(record.unit)).into(),
        };
        Region::new(record.span.clone(), format!("sector {}", record.unit), value).containing(record.parts.clone())
    };
    volume.shown.records.iter().map(region).collect()
}

/// A disk's sectors in the image's order, with neighbours of one file or use taken together.
fn runs(volume: &Volume, holders: &[Holder]) -> Vec<Region> {
    let mut parts: Vec<_> = volume.units().flat_map(|unit| volume.medium.parts(unit)).collect();
    parts.sort_by_key(|part| part.place.start);
    let file_in = |unit: u32| holders.get(unit as usize).copied().flatten().map(|(file, _)| file);
    let kind = |unit: u32| (volume.use_of(unit), file_in(unit).map(std::ptr::from_ref));
    let runs = parts.chunk_by(|one, next| one.place.end == next.place.start && kind(one.unit) == kind(next.unit));
    let region = |run: &[Extent]| {
        let first = run.first()?;
        let last = run.last()?;
        let units = ranges(run.iter().map(|part| part.unit).collect::<BTreeSet<_>>());
        let value = file_in(first.unit).map_or(String::new(), |file| format!("{}, ", name_of(file)));
        Some(Region::new(
            first.place.start..last.place.end,
            name_of_use(volume.use_of(first.unit)),
            format!("{value}in group {units}"),
        ))
    };
    runs.filter_map(region).collect()
}

/// Formats numbers as ranges: "3-5, 9".
fn ranges(units: impl IntoIterator<Item = u32>) -> String {
    let units: Vec<_> = units.into_iter().collect();
    let show = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u32::to_string).collect(),
    };
    units.chunk_by(|one, next| one + 1 == *next).map(show).collect::<Vec<_>>().join(", ")
}

fn overview(volume: &Volume) -> Vec<Region> {
    let unit = volume.medium.unit;
    let count = |usage: Use| (usage, volume.uses.iter().filter(|&&other| other == usage).count());
    let counts = [Use::Map, Use::Taken, Use::Free, Use::Bad, Use::Absent, Use::Unknown].map(count);
    let counts = counts.iter().filter(|&&(usage, count)| count > 0 || usage != Use::Unknown);
    let counts: Vec<_> = counts.map(|&(usage, count)| format!("{count} {}", name_of_use(usage))).collect();
    let label = ql_charset::decode(&volume.shown.label);
    let mut remarks = vec![
        Region::unplaced("medium", volume.shown.kind),
        Region::unplaced("label", Escaped(label.trim_end_matches([' ', '\0']).as_bytes())),
        Region::unplaced(format!("{unit}s"), counts.join(", ")),
    ];
    for file in &volume.files {
        let units = ranges(file.blocks.iter().map(|block| block.unit));
        remarks.push(Region::unplaced(
            "file",
            format!("{}: {} ({units})", name_of(file), counted(file.blocks.len(), unit)),
        ));
    }
    remarks
}

fn describe_slot(slot: &Slot) -> String {
    let name = Escaped(ql_charset::decode(slot.name()).as_bytes()).to_string();
    let time = slot.modified().map_or(String::new(), |time| format!(", {time}"));
    let kind = match slot.kind {
        0 => "data".into(),
        1 => format!("executable with a dataspace of {}", slot.dataspace),
        2 => "relocatable".into(),
        255 => "directory".into(),
        other => format!("type {other}"),
    };
    match slot.state() {
        SlotState::Live => format!("{name}: {kind}, {} bytes{time}", slot.length - SLOT_BYTES),
        SlotState::Vacant if name.is_empty() => "empty".into(),
        SlotState::Vacant => format!("{name}: deleted{time}"),
        SlotState::Damaged => "damaged".into(),
    }
}
