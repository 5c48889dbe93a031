//! A source that is put together from pieces of another, and from gaps.

use std::ops::Range;

use super::{Backing, Cause, Holes, Source};
use crate::diagnostics::Result;

pub struct Splice {
    medium: Source,
    pieces: Vec<Piece>,
}

struct Piece {
    /// The piece's range in the spliced file.
    range: Range<u64>,
    /// The piece's offset in the medium. `None` for a gap, which reads as zeros.
    from: Option<u64>,
    hole: Option<Cause>,
}

impl Splice {
    pub fn new(medium: &Source) -> Self {
        Self { medium: medium.clone(), pieces: Vec::new() }
    }

    /// The length so far.
    pub fn end(&self) -> u64 {
        self.pieces.last().map_or(0, |last| last.range.end)
    }

    /// Appends `range` of the medium, as a hole if `hole` says why. What lies past the medium's end is [missing](Cause::Missing).
    pub fn push(&mut self, range: Range<u64>, hole: Option<Cause>) {
        let present = self.medium.len().min(range.end).saturating_sub(range.start);
        let end = self.end();
        self.extend_to(end.saturating_add(present), Some(range.start), hole);
        self.pad_to(end.saturating_add(range.end.saturating_sub(range.start)), Some(Cause::Missing));
    }

    /// Appends zeros up to the offset `end`, as a hole if `hole` says why.
    pub fn pad_to(&mut self, end: u64, hole: Option<Cause>) {
        self.extend_to(end, None, hole);
    }

    fn extend_to(&mut self, end: u64, from: Option<u64>, hole: Option<Cause>) {
        let range = self.end()..end;
        let goes_on = |last: &Piece| {
            last.hole == hole && last.from.map(|start| start + (last.range.end - last.range.start)) == from
        };
        match self.pieces.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if goes_on(last) => last.range.end = end,
            _ => self.pieces.push(Piece { range, from, hole }),
        }
    }

    pub fn finish(self) -> Source {
        let length = self.end();
        match *self.pieces {
            [Piece { from: Some(start), hole: None, .. }] => self.medium.part(start..start + length),
            _ => Source::new(self, length),
        }
    }

    /// The pieces that overlap `range`, cut to it. Their ranges count from its start.
    fn pieces_in(&self, range: Range<u64>) -> impl Iterator<Item = Piece> {
        let first = self.pieces.partition_point(|piece| piece.range.end <= range.start);
        self.pieces.iter().skip(first).take_while(move |piece| piece.range.start < range.end).map(move |piece| {
            let start = piece.range.start.max(range.start);
            let from = piece.from.map(|from| from + (start - piece.range.start));
            Piece { range: start - range.start..piece.range.end.min(range.end) - range.start, from, hole: piece.hole }
        })
    }
}

impl Backing for Splice {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let mut holes = Holes::default();
        for Piece { range, from, hole } in self.pieces_in(offset..offset + buffer.len() as u64) {
            let part = buffer.get_mut(range.start as usize..range.end as usize).unwrap_or_default();
            match from {
                Some(from) => holes.add_all(self.medium.fill(part, from)?, range.start),
                None => part.fill(0),
            }
            if let Some(cause) = hole {
                holes.add(range, cause);
            }
        }
        Ok(holes)
    }

    fn known_holes(&self, range: Range<u64>) -> Holes {
        let mut holes = Holes::default();
        for Piece { range, from, hole } in self.pieces_in(range) {
            if let Some(from) = from {
                holes.add_all(self.medium.part(from..from + (range.end - range.start)).known_holes(), range.start);
            }
            if let Some(cause) = hole {
                holes.add(range, cause);
            }
        }
        holes
    }

    fn is_remote(&self) -> bool {
        self.medium.is_remote()
    }

    fn expect_rereading(&self) {
        self.medium.expect_rereading();
    }
}

/// The ranges of a disk that make up one file, in the file's order. What no piece covers is zeros, as in a sparse file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pieces {
    /// Each piece's offset in the file, and its range on the disk.
    pieces: Vec<(u64, Range<u64>)>,
    length: u64,
}

impl Pieces {
    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// The ranges on the disk.
    pub fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + ExactSizeIterator {
        self.pieces.iter().map(|(_, range)| range.clone())
    }

    /// Whether the file is one range of the disk.
    pub fn is_contiguous(&self) -> bool {
        matches!(self.pieces.as_slice(), [(0, range)] if range.end - range.start == self.length)
    }

    pub fn push(&mut self, range: Range<u64>) {
        let length = range.end.saturating_sub(range.start);
        match self.pieces.last_mut() {
            _ if length == 0 => {}
            Some((at, last)) if last.end == range.start && *at + (last.end - last.start) == self.length => {
                last.end = range.end;
            }
            _ => self.pieces.push((self.length, range)),
        }
        self.length = self.length.saturating_add(length);
    }

    /// Cuts the file, or adds zeros to it.
    pub fn resize(&mut self, length: u64) {
        self.pieces.truncate(self.pieces.partition_point(|(at, _)| *at < length));
        if let Some((at, last)) = self.pieces.last_mut() {
            last.end = last.end.min(last.start.saturating_add(length - *at));
        }
        self.length = length;
    }

    #[must_use]
    pub fn resized(mut self, length: u64) -> Self {
        self.resize(length);
        self
    }

    pub fn source(&self, disk: &Source) -> Source {
        let mut splice = Splice::new(disk);
        for (at, range) in &self.pieces {
            splice.pad_to(*at, None);
            splice.push(range.clone(), None);
        }
        splice.pad_to(self.length, None);
        splice.finish()
    }
}

impl From<Range<u64>> for Pieces {
    fn from(range: Range<u64>) -> Self {
        std::iter::once(range).collect()
    }
}

impl FromIterator<Range<u64>> for Pieces {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut pieces = Self::default();
        for range in ranges {
            pieces.push(range);
        }
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_move_with_their_bytes_through_parts_and_splices() {
        let mut inner = Splice::new(&b"abcdef".to_vec().into());
        inner.push(0..3, None);
        inner.pad_to(5, Some(Cause::NotRescued));
        inner.push(5..6, None);
        let mut outer = Splice::new(&inner.finish().part(1..6));
        outer.push(3..5, None);
        outer.push(0..3, None);
        let source = outer.finish();
        let mut holes = Holes::default();
        assert_eq!(*source.salvage(0..99, &mut holes).unwrap(), *b"\0fbc\0");
        assert_eq!(Vec::from_iter(holes.iter().map(|hole| hole.range.clone())), [0..1, 4..5]);
        assert_eq!(source.peek(1..99), b"fbc");
        assert!(source.read(1..4).is_ok() && source.read(1..5).is_err());
    }

    #[test]
    fn a_file_is_its_pieces_in_order_with_zeros_where_none_is() {
        let mut pieces = Pieces::from_iter([4..5, 5..6, 0..1]).resized(5);
        pieces.push(1..4);
        let read = |pieces: &Pieces| pieces.source(&b"abcdef".to_vec().into()).read(0..99).unwrap().into_owned();
        assert_eq!((pieces.ranges().len(), read(&pieces)), (3, b"efa\0\0bcd".into()));
        assert_eq!(read(&pieces.clone().resized(6)), b"efa\0\0b");
        assert!(!pieces.is_contiguous() && pieces.resized(2).is_contiguous());
    }
}
