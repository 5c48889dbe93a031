//! The entries of a folder, 32 bytes each. A file takes several: FAT's for its long name, and exFAT's as a checksummed set.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::boot::{ENTRY, Variant};
use crate::tree::ChildKind;
use crate::tree::disk::number;
use crate::tree::disk::records::utf16_name;
use crate::tree::disk::volume::{List, MAX_LENGTH};

pub type Slot = [u8; ENTRY];

const FOLDER: u8 = 0x10;

#[derive(Clone, Copy, Default)]
pub struct Link {
    pub cluster: u32,
    /// `None` for a folder that is as long as its chain.
    pub length: Option<u64>,
    /// The bytes after these were never written, and read as zeros.
    pub valid_length: u64,
    /// Set if the file lies in one piece, which the table then knows nothing of.
    pub is_contiguous: bool,
    /// The local date and time, in the bits of MS-DOS.
    time: u32,
    /// Quarters of an hour from UTC in 7 bits, if the top bit is set.
    zone: u8,
}

impl Link {
    pub fn root(cluster: u32) -> Self {
        Self { cluster, valid_length: u64::MAX, ..Self::default() }
    }

    /// The latest moment that the time may stand for: it is rounded down to two seconds, and may name no zone.
    pub fn modified(self) -> Option<Timestamp> {
        let bits = |first: u32, count: u32| (self.time >> first & ((1 << count) - 1)) as i8;
        let year = 1980 + i16::from(bits(25, 7));
        let local = DateTime::new(year, bits(21, 4), bits(16, 5), bits(11, 5), bits(5, 6), 2 * bits(0, 5), 0).ok()?;
        let quarters = if self.zone >= 0x80 { (self.zone << 1) as i8 >> 1 } else { -48 };
        let time = Offset::from_seconds(i32::from(quarters) * 900).ok()?.to_timestamp(local).ok()?;
        time.checked_add(SignedDuration::from_secs(2)).ok()
    }
}

fn kind(attributes: u8) -> ChildKind {
    if attributes & FOLDER == 0 { ChildKind::File } else { ChildKind::Folder }
}

pub fn read_fat(slots: &[Slot], variant: Variant, list: &mut List<Link>) {
    const DELETED: u8 = 0xe5;
    const LONG_NAME: u8 = 0x0f;
    const LABEL: u8 = 0x08;
    // The parts of a long name come before their entry, the last first.
    let mut parts = Vec::new();
    for slot in slots {
        let [first, _, _, _, _, _, _, _, _, _, _, attributes, ..] = *slot;
        match (first, attributes) {
            (0 | DELETED, _) => {}
            (_, LONG_NAME) => {
                parts.push(slot);
                continue;
            }
            (_, 0..0x40) if attributes & LABEL != 0 => {}
            _ => match short_name(slot).zip(fat_link(slot, variant)).filter(|_| attributes < 0x40) {
                Some((short, link)) => list.add(long_name(&parts, slot).unwrap_or(short), kind(attributes), link),
                None => list.has_lost_some(),
            },
        }
        parts.clear();
    }
}

fn fat_link(slot: &Slot, variant: Variant) -> Option<Link> {
    let high = if variant == Variant::Fat32 { number(slot, 20..22)? } else { 0 };
    Some(Link {
        length: (slot[11] & FOLDER == 0).then_some(number(slot, 28..32)?),
        time: number(slot, 22..26)? as u32,
        ..Link::root((high << 16 | number(slot, 26..28)?) as u32)
    })
}

/// The name of eight and three letters. `None` if it cannot be one.
fn short_name(slot: &Slot) -> Option<Vec<u8>> {
    let mut letters = *slot.first_chunk::<11>()?;
    // A first 0xe5 would mark the entry as deleted, so it is stored as 5.
    if letters[0] == 5 {
        letters[0] = 0xe5;
    }
    let text = |letters: &[u8], lower_case_flag: u8| {
        let text = yore::code_pages::CP437.decode(letters.trim_ascii_end());
        if slot[12] & lower_case_flag == 0 { text.into_owned() } else { text.to_lowercase() }
    };
    let (stem, extension) = letters.split_at(8);
    let (stem, extension) = (text(stem, 0x08), text(extension, 0x10));
    let name = if extension.is_empty() { stem } else { format!("{stem}.{extension}") };
    letters.iter().all(|&letter| letter >= b' ').then(|| name.into())
}

/// The long name in `parts`, if it is whole and belongs to this entry. Old systems leave stale ones behind.
fn long_name(parts: &[&Slot], slot: &Slot) -> Option<Vec<u8>> {
    const LAST_PART: u8 = 0x40;
    let checksum = slot.iter().take(11).fold(0_u8, |sum, &byte| sum.rotate_right(1).wrapping_add(byte));
    let mut units = Vec::new();
    for (part, place) in parts.iter().rev().zip(1..LAST_PART) {
        if part[0] & !LAST_PART != place || part[13] != checksum {
            break;
        }
        units.extend([&part[1..11], &part[14..26], &part[28..]].concat());
        if part[0] & LAST_PART != 0 {
            let used = units.as_chunks().0.iter().take_while(|&&unit| unit != [0, 0]);
            return Some(utf16_name(units.get(..2 * used.count())?));
        }
    }
    None
}

pub fn read_exfat(mut slots: &[Slot], list: &mut List<Link>) {
    const FILE: u8 = 0x85;
    while let Some(&[first, secondaries, ..]) = slots.first() {
        let mut count = 1;
        match first {
            // Unused entries; the bitmap, the table of upper case and the label; and those that a reader may ignore.
            0..=0x7f | 0x81..=0x83 | 0xa0..0xc0 => {}
            FILE if let Some((name, kind, link)) = slots.get(..=secondaries.into()).and_then(exfat_file) => {
                list.add(name, kind, link);
                count += usize::from(secondaries);
            }
            _ => list.has_lost_some(),
        }
        slots = slots.get(count..).unwrap_or_default();
    }
}

fn exfat_file(set: &[Slot]) -> Option<(Vec<u8>, ChildKind, Link)> {
    const NO_CHAIN: u8 = 2;
    let [file, stream @ [0xc0, flags, _, name_length, ..], rest @ ..] = set else { return None };
    let summed = set.as_flattened().iter().enumerate().filter(|(place, _)| !matches!(place, 2 | 3));
    let checksum = summed.fold(0_u16, |sum, (_, &byte)| sum.rotate_right(1).wrapping_add(byte.into()));
    number(file, 2..4).filter(|&stated| stated == u64::from(checksum))?;
    let name: Vec<_> = rest.iter().filter(|slot| slot[0] == 0xc1).flat_map(|slot| &slot[2..]).copied().collect();
    let link = Link {
        cluster: number(stream, 20..24)? as u32,
        length: Some(number(stream, 24..32).filter(|&length| length <= MAX_LENGTH)?),
        valid_length: if file[4] & FOLDER == 0 { number(stream, 8..16)? } else { u64::MAX },
        is_contiguous: flags & NO_CHAIN != 0,
        time: number(file, 12..16)? as u32,
        zone: file[23],
    };
    Some((utf16_name(name.get(..2 * usize::from(*name_length))?), kind(file[4]), link))
}
