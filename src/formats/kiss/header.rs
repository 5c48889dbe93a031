//! Finding the row of slots: at the start or on tape, padded or packed, by slot 0 or without it.

use std::cmp::Reverse;
use std::ops::Range;

use bytes::Bytes;

use super::slot::{BLOCK, SLOT_BYTES, Slot};
use crate::diagnostics::Result;
use crate::source::{Cursor, Holes, Source, is_all_zeros};

pub const SLOTS_PER_BLOCK: usize = 51;
/// A header has at least slot 0 and the names' slot.
const MIN_SLOTS: usize = 2;
/// How many sound slots in a row show a header, rather than chance.
const CONVINCING_SLOTS: usize = 8;

/// What an archive's first block says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstBlock {
    Header {
        consistent: bool,
    },
    BadFirstSlot,
    /// The header is at the end. If it is not `is_marked`, block 0 is damaged and only the trailer shows that.
    Tape {
        own: Slot,
        /// Where the header ends, and with it the archive.
        end: u64,
        is_marked: bool,
    },
    Interrupted,
    Unknown,
}

impl FirstBlock {
    pub fn of(source: &Source) -> Self {
        let head = source.head();
        if head.len() >= SLOT_BYTES && head.iter().all(|&byte| byte == 0xff) {
            let ends = std::iter::once(source.len()).chain(std::iter::once_with(|| end_before_zeros(source)));
            let mut tapes =
                ends.filter_map(|end| Some(Self::Tape { own: trailer(source, end)?, end, is_marked: true }));
            return tapes.next().unwrap_or(Self::Interrupted);
        }
        let mut cursor = Cursor::new(head);
        let Some(own) = Slot::read(&mut cursor) else { return Self::Unknown };
        let mut others = Vec::with_capacity(head.len() / SLOT_BYTES);
        others.extend(std::iter::from_fn(|| Slot::read(&mut cursor)));
        let is_header = own.first == 0 && Packing::fits(own);
        let stated = others.get(..(own.length() as usize / SLOT_BYTES).saturating_sub(1)).unwrap_or(&others);
        let sound = stated.iter().filter(|slot| slot.lies_in(&(own.padded_end()..u64::MAX))).count();
        if is_header && sound > 0 {
            return Self::Header { consistent: 2 * sound >= stated.len() };
        }
        if has_slots_after_first(head, source.len()) {
            return Self::BadFirstSlot;
        }
        let is_exact = |own: &Slot| own.padded_end() == source.len() && Packing::fits(*own);
        let end = source.len();
        trailer(source, end).filter(is_exact).map_or(Self::Unknown, |own| Self::Tape { own, end, is_marked: false })
    }
}

/// Whether the slots after slot 0 would fit a file of `length` bytes that starts with `head`.
pub fn has_slots_after_first(head: &[u8], length: u64) -> bool {
    let mut cursor = Cursor::at(head, SLOT_BYTES);
    let mut count = 0;
    let mut reaches_end = false;
    while let Some(slot) = Slot::read(&mut cursor).filter(|&slot| slot != Slot::default()) {
        if !slot.lies_in(&(BLOCK..length)) {
            return false;
        }
        count += 1;
        reaches_end |= slot.padded_end() == length.next_multiple_of(BLOCK);
    }
    count >= 2 && reaches_end || count >= CONVINCING_SLOTS
}

/// A tape's slot 0, which is the ten bytes before `end`, reversed. Only its first block must be right. If it cannot be
/// read, the archive is refused as one without a header.
fn trailer(source: &Source, end: u64) -> Option<Slot> {
    let mut bytes = source.read(end.saturating_sub(SLOT_BYTES as u64)..end).ok()?.into_owned();
    bytes.reverse();
    let own = Slot::read(&mut Cursor::new(&bytes))?;
    let fits = own.first > 0 && own.start() < end && end.is_multiple_of(BLOCK);
    (fits && (own.padded_end() == end || end - own.start() == BLOCK)).then_some(own)
}

/// The end of the last block that is not all zeros, as tapes and disks pad with. What cannot be read is no such padding.
fn end_before_zeros(source: &Source) -> u64 {
    const STEP: u64 = 256 * BLOCK;
    let mut end = source.len();
    while end > 0 {
        let start = (end - 1) / STEP * STEP;
        let Ok(bytes) = source.read(start..end) else { break };
        if let Some(last) = bytes.chunks(BLOCK as usize).rposition(|block| !is_all_zeros(block)) {
            return start + (last as u64 + 1) * BLOCK;
        }
        end = start;
    }
    end
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    /// 51 slots and two zero bytes a block.
    Padded,
    /// Slots run across block boundaries.
    Packed,
}

impl Packing {
    const ALL: [Self; 2] = [Self::Padded, Self::Packed];

    #[inline]
    pub fn offset(self, slot: usize) -> usize {
        match self {
            Self::Padded => slot / SLOTS_PER_BLOCK * BLOCK as usize + slot % SLOTS_PER_BLOCK * SLOT_BYTES,
            Self::Packed => slot * SLOT_BYTES,
        }
    }

    /// Whether `own` could be slot 0 under either packing.
    pub fn fits(own: Slot) -> bool {
        own.is_well_formed() && Self::ALL.iter().any(|packing| packing.count(own.length()).is_some())
    }

    /// How many slots make a header of `length` bytes, if a whole number does.
    fn count(self, length: u64) -> Option<usize> {
        let (blocks, rest) = match self {
            Self::Padded => ((length / BLOCK) as usize, (length % BLOCK) as usize),
            Self::Packed => (0, length as usize),
        };
        let count = blocks * SLOTS_PER_BLOCK + rest / SLOT_BYTES;
        (rest.is_multiple_of(SLOT_BYTES) && count >= MIN_SLOTS).then_some(count)
    }
}

pub struct Header {
    /// The header's bytes in reading order, also for a tape.
    bytes: Bytes,
    pub packing: Packing,
    /// The number of slots, slot 0 included.
    pub count: usize,
    /// The header's blocks in the file.
    pub span: Range<u64>,
    /// Where sections may lie.
    pub area: Range<u64>,
    pub holes: Holes,
}

impl Header {
    /// The header that slot 0 describes. `None` if slot 0 cannot be right.
    pub fn stated(source: &Source, start: FirstBlock) -> Result<Option<Self>> {
        let own = match start {
            FirstBlock::Tape { own, .. } => own,
            FirstBlock::Header { .. } => Slot::read(&mut Cursor::new(source.head())).unwrap_or_default(),
            _ => return Ok(None),
        };
        if !own.lies_in(&(0..source.len())) {
            return Ok(None);
        }
        let header = Self::load(source, own.start()..own.padded_end())?;
        let readings = Packing::ALL.into_iter().filter_map(|packing| Some((packing, packing.count(own.length())?)));
        Ok(header.most_consistent(readings.collect()))
    }

    /// The header as far as its slots go on making sense, for when slot 0 is damaged.
    pub fn scanned(source: &Source, start: FirstBlock) -> Result<Option<Self>> {
        let span = match start {
            FirstBlock::Tape { own, end, .. } => own.start()..end,
            _ => {
                // The header ends where the first section starts.
                let area = BLOCK..source.len();
                let mut cursor = Cursor::at(source.head(), SLOT_BYTES);
                let slots = std::iter::from_fn(|| Slot::read(&mut cursor));
                let Some(end) = slots.filter(|slot| slot.lies_in(&area)).map(Slot::start).min() else {
                    return Ok(None);
                };
                0..end
            }
        };
        let header = Self::load(source, span)?;
        let used = header.bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0);
        let count = |packing: Packing| (0..).take_while(|&slot| packing.offset(slot) <= used).count();
        let readings = Packing::ALL.map(|packing| (packing, count(packing)));
        Ok(header.most_consistent(readings.into_iter().filter(|&(_, count)| count >= MIN_SLOTS).collect()))
    }

    fn load(source: &Source, span: Range<u64>) -> Result<Self> {
        let mut holes = Holes::default();
        let mut bytes = source.load(span.clone(), &mut holes)?;
        let area = if span.start == 0 {
            span.end..source.len()
        } else {
            bytes = bytes.iter().rev().copied().collect();
            BLOCK..span.start
        };
        Ok(Self { bytes, packing: Packing::Padded, count: 0, span, area, holes })
    }

    /// Picks the packing that fits best. Under the wrong one, slots are read two bytes off and point far beyond the
    /// archive.
    fn most_consistent(self, readings: Vec<(Packing, usize)>) -> Option<Self> {
        let merit = |&&(packing, count): &&(Packing, usize)| {
            let slots = (1..count).map(|number| self.slot_as(packing, number));
            let (sound, reach) = slots.fold((0, 0u128), |(sound, reach), slot| {
                (sound + usize::from(slot.lies_in(&self.area)), reach + u128::from(slot.last))
            });
            (sound, Reverse(reach), packing == Packing::Padded)
        };
        let (packing, count) = *match readings.as_slice() {
            [only] => only,
            several => several.iter().max_by_key(merit)?,
        };
        Some(Self { packing, count, ..self })
    }

    #[inline]
    fn slot_as(&self, packing: Packing, number: usize) -> Slot {
        Slot::read(&mut Cursor::at(&self.bytes, packing.offset(number))).unwrap_or_default()
    }

    #[inline]
    pub fn slot(&self, number: usize) -> Slot {
        self.slot_as(self.packing, number)
    }

    /// The slot, unless it is out of range.
    #[inline]
    pub fn sound_slot(&self, number: usize) -> Option<Slot> {
        Some(self.slot(number)).filter(|slot| slot.lies_in(&self.area))
    }

    pub fn is_tape(&self) -> bool {
        self.span.start > 0
    }

    /// Where a slot lies in the file.
    pub fn slot_span(&self, number: usize) -> Range<u64> {
        let offset = self.packing.offset(number) as u64;
        let length = SLOT_BYTES as u64;
        let start = if self.is_tape() { self.span.end.saturating_sub(offset + length) } else { offset };
        start..start + length
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slot_0_counts_the_padding_of_full_blocks() {
        assert_eq!(
            [510, 512, 522, 520].map(|length| Packing::Padded.count(length)),
            [Some(51), Some(51), Some(52), None]
        );
        assert_eq!([520, 522, 10].map(|length| Packing::Packed.count(length)), [Some(52), None, None]);
    }

    #[test]
    fn zeros_are_no_header_and_ff_is_an_interrupted_one() {
        assert_eq!(FirstBlock::of(&vec![0; 4096].into()), FirstBlock::Unknown);
        assert_eq!(FirstBlock::of(&vec![0xff; 4096].into()), FirstBlock::Interrupted);
    }
}
