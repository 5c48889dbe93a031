//! Finding archives on a raw disk, by headers whose sections follow each other without a gap.

use super::header::{FirstBlock, Header, Packing};
use super::slot::{BLOCK, SLOT_BYTES, Slot};
use crate::diagnostics::{Error, Result};
use crate::formats::{Carver, Carving};
use crate::source::{Cursor, SECTOR, Source};

/// A limit on the work for false headers: together they may exceed the bytes scanned so far by this much.
const HEADER_ALLOWANCE: u64 = 256 << 20;

#[derive(Default)]
pub struct Archives {
    header_bytes: u64,
}

/// Slot 0, if `sector` is the first of a header, or the last of a tape's.
fn own_slot(sector: &[u8]) -> Option<Slot> {
    let read = |bytes: &[u8]| {
        let mut cursor = Cursor::new(bytes);
        Slot::read(&mut cursor).zip(Slot::read(&mut cursor)).filter(|(own, next)| {
            own.index < BLOCK as u16 && next.first > 0 && next.is_well_formed() && Packing::fits(*own)
        })
    };
    if let Some((own, _)) = read(sector).filter(|(own, next)| own.first == 0 && next.first > own.last) {
        return Some(own);
    }
    let mut trailer = *sector.last_chunk::<{ 2 * SLOT_BYTES }>()?;
    trailer.reverse();
    read(&trailer).filter(|(own, next)| next.last < own.first).map(|(own, _)| own)
}

impl Carver for Archives {
    fn spot(&self, window: &[u8], _: usize, spots: &mut Vec<usize>) {
        let sectors = window.as_chunks::<SECTOR>().0.iter().enumerate();
        spots.extend(sectors.filter(|(_, sector)| own_slot(*sector).is_some()).map(|(number, _)| number * SECTOR));
    }

    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>> {
        let Some(own) = own_slot(&disk.read(spot..spot + BLOCK)?) else { return Ok(None) };
        let range = match (own.first, (spot + BLOCK).checked_sub(own.padded_end())) {
            (0, _) => spot..disk.len(),
            (_, Some(start)) => start..spot + BLOCK,
            (_, None) => return Ok(None),
        };
        let archive = disk.part(range.clone());
        let is_marked = || archive.head().iter().all(|&byte| byte == 0xff);
        let start = if own.first == 0 || is_marked() { FirstBlock::of(&archive) } else { FirstBlock::Unknown };
        if !matches!(start, FirstBlock::Header { consistent: true } | FirstBlock::Tape { .. })
            || own.first == 0 && !starts_as_a_run(archive.head(), own)
            || own.end() > archive.len()
        {
            return Ok(None);
        }
        if self.header_bytes + own.length() > spot + HEADER_ALLOWANCE {
            return Err(Error::limit("the headers that seem to be on this disk are past the limit of 256 MiB"));
        }
        self.header_bytes += own.length();
        let Some(header) = Header::stated(&archive, start)? else { return Ok(None) };
        let slots: Vec<_> = (1..header.count).map(|number| header.slot(number)).collect();
        let Some(end) = end_of_run(slots, header.area.start) else { return Ok(None) };
        let end = if header.is_tape() { range.end } else { range.end.min(range.start + end) };
        Ok(Some(Carving { is_provable: true, ..Carving::new(range.start..end, ("", ".kiss")) }))
    }
}

/// Whether most slots of the first block adjoin another. Tables of small numbers look like slots too, but seldom do that.
fn starts_as_a_run(head: &[u8], own: Slot) -> bool {
    let mut cursor = Cursor::new(head);
    let slots: Vec<_> =
        std::iter::from_fn(|| Slot::read(&mut cursor)).take(own.length() as usize / SLOT_BYTES).collect();
    let has_neighbour = |slot: &&Slot| {
        slots.iter().any(|other| other.padded_end() == slot.start() || other.start() == slot.padded_end())
    };
    2 * slots.iter().filter(|slot| slot.is_well_formed()).filter(has_neighbour).count() > slots.len()
}

/// Where the sections end, if there is a file among them and nearly all start where another ends.
fn end_of_run(mut slots: Vec<Slot>, first_start: u64) -> Option<u64> {
    let count = slots.len();
    slots.retain(|slot| slot.is_well_formed());
    let mut ends: Vec<_> = slots.iter().map(|slot| slot.padded_end()).chain([first_start]).collect();
    ends.sort_unstable();
    slots.sort();
    slots.dedup_by(|slot, other| slot == other && slot.length() > 0);
    slots.retain(|slot| ends.binary_search(&slot.start()).is_ok());
    let is_a_run = slots.len() >= 2 && 4 * slots.len() >= 3 * count;
    slots.iter().filter(|slot| is_a_run && slot.length() > 0).map(|slot| slot.padded_end()).max()
}
