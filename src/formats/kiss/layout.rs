//! An archive as `inspect` shows it.

use super::header::Packing;
use super::listing::KissListing;
use super::slot::{BLOCK, Slot};
use crate::archive::{Entries, Integrity, Layout, Region};
use crate::diagnostics::{Code, Escaped, Finding, Result, counted};

pub fn describe(files: &KissListing, expansion_limit: u64) -> Result<Layout> {
    let index = &files.index;
    let header = &index.header;
    let mut layout = Layout::new(vec![header_region(files)], index.findings.clone());
    if header.is_tape() {
        layout.regions.push(Region::new(0..BLOCK, "tape mark", "all FF: the header is at the end, reversed"));
    }
    if let Some(slot) = header.sound_slot(index.names_slot) {
        let value = index.names.as_ref().map_or("unusable".to_owned(), |names| counted(names.count, "name"));
        layout.regions.push(section(files, index.names_slot, slot, "names", value));
    }
    let affordable = index.overlap.is_none_or(|total| total <= expansion_limit);
    if !affordable {
        layout.findings.push(Finding::harmless(
            Code::Limit,
            "the slots add up to more than the expansion limit; no file is checked",
        ));
    }
    for file in 0..files.count() {
        let Some(entry) = files.entry(file) else { continue };
        let number = index.slot_number(file);
        let integrity = match files.known_loss(file) {
            Some(loss) => loss.into(),
            None if affordable && files.has_checksums => files.check(number)?,
            None => Integrity::UNCHECKED,
        };
        layout.findings.extend(integrity.into_finding().map(|finding| finding.of(entry.path.as_bytes())));
        let name = Escaped(entry.path.as_bytes()).to_string();
        layout.regions.extend(header.sound_slot(number).map(|slot| section(files, number, slot, "file", name)));
    }
    Ok(layout)
}

fn header_region(files: &KissListing) -> Region {
    let header = &files.index.header;
    let slots = (0..header.count).map(|number| {
        let slot = header.slot(number);
        let role = match number {
            0 => " (header)",
            _ if number == files.index.names_slot => " (names)",
            _ => "",
        };
        let value = format!("blocks {} to {}, {}", slot.first, slot.last, counted(slot.length(), "byte"));
        Region::new(header.slot_span(number), format!("slot {number}{role}"), value)
    });
    let packing = if header.packing == Packing::Packed { ", packed across blocks" } else { "" };
    let checksums = if files.has_checksums { "with" } else { "without" };
    let value = format!("{}{packing}, {checksums} CRCs", counted(files.count(), "file"));
    Region::new(header.span.clone(), "header", value).containing(slots)
}

fn section(files: &KissListing, number: usize, slot: Slot, name: &str, value: String) -> Region {
    let crc = match files.stored_crc(number, slot) {
        Ok(Some(crc)) if files.has_checksums => format!("stored CRC {crc:08x}"),
        Ok(_) => String::new(),
        Err(error) => format!("its CRC is lost: {error}"),
    };
    Region::new(slot.start()..slot.padded_end(), name, value).containing([
        Region::new(slot.span(), "content", crc),
        Region::new(slot.end()..slot.padded_end(), "padding", ""),
    ])
}
