//! Several damaged copies of one file, read as one.

use std::cmp::Reverse;
use std::ops::Range;

use crate::diagnostics::Result;
use crate::source::{Backing, Cause, Hole, Holes, SECTOR, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// The first copy, with its holes filled from the others.
    FillHoles,
    /// Takes each sector as most copies have it; in a tie, data beats zeros. Only a checksum can confirm the result.
    Vote,
}

struct MergedFile {
    copies: Vec<Source>,
    rule: Merge,
    length: u64,
}

/// The same range of one copy. Its holes count from the start of `bytes`.
#[derive(Clone)]
struct Chunk {
    bytes: Vec<u8>,
    holes: Holes,
}

impl Merge {
    /// Merges the copies. The result has the length that most of them have, or else the greatest. A shorter copy has a
    /// hole at its end.
    pub fn apply(self, copies: Vec<Source>) -> Source {
        let votes = |length: u64| copies.iter().filter(|copy| copy.len() == length).count();
        let length = copies.iter().map(Source::len).max_by_key(|&length| (votes(length), length)).unwrap_or(0);
        Source::new(MergedFile { copies, rule: self, length }, length)
    }
}

impl Chunk {
    fn read(copy: &Source, range: &Range<u64>) -> Result<Self> {
        let wanted = range.end - range.start;
        let mut holes = Holes::default();
        let mut bytes = copy.salvage(range.clone(), &mut holes)?.into_owned();
        let mut holes = holes.within(range.clone());
        holes.add(bytes.len() as u64..wanted, Cause::Missing);
        bytes.resize(wanted as usize, 0);
        Ok(Self { bytes, holes })
    }

    fn take(&mut self, other: &Self, Range { start, end }: Range<u64>) {
        let range = start as usize..end as usize;
        if let Some((own, other)) = self.bytes.get_mut(range.clone()).zip(other.bytes.get(range)) {
            own.copy_from_slice(other);
        }
    }

    /// Takes what `other` has in this piece's holes. Bytes that only fail a checksum are better than none.
    fn fill_from(&mut self, other: &Self) {
        for own in std::mem::take(&mut self.holes).iter() {
            let mut start = own.range.start;
            for Hole { range, cause } in other.holes.within(own.range.clone()).iter() {
                let shared = own.range.start + range.start..own.range.start + range.end;
                let is_better = *cause == Cause::FailedChecksum && own.cause != Cause::FailedChecksum;
                self.take(other, start..if is_better { shared.end } else { shared.start });
                start = shared.end;
                self.holes.add(shared, if is_better { *cause } else { own.cause });
            }
            self.take(other, start..own.range.end);
        }
    }

    fn sound(&self, sector: &Range<usize>) -> Option<&[u8]> {
        let is_sound = self.holes.within(sector.start as u64..sector.end as u64).is_empty();
        self.bytes.get(sector.clone()).filter(|_| is_sound)
    }
}

/// Picks the version of a sector that most copies have. A tie goes to the first that is not another one partly zeroed:
/// in a zip, a zeroed disk sector covers parts of two of the file's own.
fn elect<'s>(readings: &[&'s [u8]]) -> Option<&'s [u8]> {
    let votes = |reading: &[u8]| readings.iter().filter(|other| **other == reading).count();
    let is_zeroed = |reading: &[u8], whole: &[u8]| {
        reading != whole && reading.iter().zip(whole).all(|(byte, other)| byte == other || *byte == 0)
    };
    let rank = |reading: &&[u8]| (Reverse(votes(reading)), readings.iter().any(|other| is_zeroed(reading, other)));
    readings.iter().copied().min_by_key(rank)
}

impl Backing for MergedFile {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let wanted = offset..offset + buffer.len() as u64;
        let sectors = offset - offset % SECTOR as u64..wanted.end.next_multiple_of(SECTOR as u64).min(self.length);
        let pieces: Vec<_> = self.copies.iter().map(|copy| Chunk::read(copy, &sectors)).collect::<Result<_>>()?;
        let mut merged = pieces.first().ok_or_else(|| Cause::Missing.into_error())?.clone();
        for piece in pieces.iter().skip(1) {
            merged.fill_from(piece);
        }
        if self.rule == Merge::Vote {
            for (start, sector) in (0..).step_by(SECTOR).zip(merged.bytes.chunks_mut(SECTOR)) {
                let place = start..start + sector.len();
                let readings: Vec<_> = pieces.iter().filter_map(|piece| piece.sound(&place)).collect();
                if let Some(elected) = elect(&readings) {
                    sector.copy_from_slice(elected);
                }
            }
        }
        let inside = wanted.start - sectors.start..wanted.end - sectors.start;
        let bytes = merged.bytes.get(inside.start as usize..inside.end as usize);
        buffer.copy_from_slice(bytes.ok_or_else(|| Cause::Missing.into_error())?);
        Ok(merged.holes.within(inside))
    }

    fn is_remote(&self) -> bool {
        self.copies.iter().any(Source::is_remote)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Splice;

    fn with_hole(bytes: &[u8], hole: Range<u64>, cause: Cause) -> Source {
        let mut splice = Splice::default();
        splice.push(0..hole.start, None);
        match cause {
            Cause::FailedChecksum => splice.push(hole.clone(), Some(cause)),
            _ => splice.pad_to(hole.end, Some(cause)),
        }
        splice.push(hole.end..bytes.len() as u64, None);
        splice.over(&bytes.to_vec().into())
    }

    fn read(source: &Source) -> (Vec<u8>, Vec<Hole>) {
        let mut holes = Holes::default();
        let bytes = source.salvage(0..u64::MAX, &mut holes).unwrap().into_owned();
        (bytes, holes.iter().cloned().collect())
    }

    #[test]
    fn only_what_every_copy_lacks_stays_a_hole() {
        let first = with_hole(b"abcdefgh", 1..7, Cause::NotRescued);
        let second = with_hole(b"ABCDEFGH", 3..8, Cause::Missing);
        let third = with_hole(b"12345", 4..5, Cause::FailedChecksum);
        let (bytes, holes) = read(&Merge::FillHoles.apply(vec![first, second, third]));
        assert_eq!(bytes, b"aBC45\0\0h");
        assert_eq!(
            holes,
            [Hole { range: 4..5, cause: Cause::FailedChecksum }, Hole { range: 5..7, cause: Cause::NotRescued }]
        );
    }

    #[test]
    fn a_sector_is_the_majoritys_or_else_the_one_that_is_not_zeros() {
        let truth: Vec<_> = (0..1900).map(|at| (at % 251 + 1) as u8).collect();
        let spoiled = |range: Range<usize>, filler: u8| {
            let mut bytes = truth.clone();
            bytes[range].fill(filler);
            Source::from(bytes)
        };
        let zeroed = Merge::Vote.apply(vec![spoiled(1700..1900, 0), spoiled(100..612, 0)]);
        assert_eq!(read(&zeroed), (truth.clone(), Vec::new()));
        assert_eq!(*zeroed.read(510..1801).unwrap(), truth[510..1801]);
        let flipped = Merge::Vote.apply(vec![spoiled(0..1, 9), spoiled(600..601, 9), spoiled(1899..1900, 9)]);
        assert_eq!(read(&flipped).0, truth);
    }
}
