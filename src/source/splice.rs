//! A file that is put together from pieces of other sources, and from gaps.

use std::ops::Range;

use super::{Backing, Cause, Holes, ReadPattern, Source};
use crate::diagnostics::Result;

/// Where each piece of a file lies, in the file's order. It holds no bytes until it is laid [over](Splice::over) a source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Splice(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Piece {
    /// The piece's range in the spliced file.
    range: Range<u64>,
    /// The number of the piece's source, and its offset there. `None` for a gap, which reads as zeros.
    from: Option<(usize, u64)>,
    hole: Option<Cause>,
}

struct Spliced {
    splice: Splice,
    sources: Vec<Source>,
}

impl Piece {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl Splice {
    /// One file of several, each at its offset. The offsets ascend, and zeros lie between the files.
    pub fn join(files: impl IntoIterator<Item = (u64, Source)>) -> Source {
        let mut joined = Spliced { splice: Self::default(), sources: Vec::new() };
        for (number, (offset, file)) in files.into_iter().enumerate() {
            joined.splice.pad_to(offset, None);
            joined.splice.extend_to(offset.saturating_add(file.len()), Some((number, 0)), None);
            joined.sources.push(file);
        }
        let length = joined.splice.len();
        Source::new(joined, length)
    }

    pub fn len(&self) -> u64 {
        self.0.last().map_or(0, |last| last.range.end)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The ranges of the source that the file is made of, without its holes.
    pub fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<u64>> {
        let sound = self.0.iter().filter(|piece| piece.hole.is_none());
        sound.filter_map(|piece| piece.from.map(|(_, start)| start..start + piece.len()))
    }

    /// Whether the file is one sound range of the source.
    pub fn is_contiguous(&self) -> bool {
        matches!(*self.0, [Piece { from: Some(_), hole: None, .. }])
    }

    /// Appends `range` of the source, as a hole if `hole` says why. What lies past the source's end is [missing](Cause::Missing).
    pub fn push(&mut self, range: Range<u64>, hole: Option<Cause>) {
        self.extend_to(self.len().saturating_add(range.end.saturating_sub(range.start)), Some((0, range.start)), hole);
    }

    /// Appends zeros up to the offset `end`, as a hole if `hole` says why.
    pub fn pad_to(&mut self, end: u64, hole: Option<Cause>) {
        self.extend_to(end, None, hole);
    }

    fn extend_to(&mut self, end: u64, from: Option<(usize, u64)>, hole: Option<Cause>) {
        let range = self.len()..end;
        let goes_on =
            |last: &Piece| last.hole == hole && last.from.map(|(source, start)| (source, start + last.len())) == from;
        match self.0.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if goes_on(last) => last.range.end = end,
            _ => self.0.push(Piece { range, from, hole }),
        }
    }

    /// Cuts the file, or adds zeros to it.
    #[must_use]
    pub fn resized(mut self, length: u64) -> Self {
        self.pad_to(length, None);
        self.0.truncate(self.0.partition_point(|piece| piece.range.start < length));
        if let Some(last) = self.0.last_mut() {
            last.range.end = length;
        }
        self
    }

    /// The file's bytes, taken from `source`.
    pub fn over(&self, source: &Source) -> Source {
        match self.ranges().next() {
            Some(only) if self.is_contiguous() && only.end <= source.len() => source.part(only),
            _ => Source::new(Spliced { splice: self.clone(), sources: vec![source.clone()] }, self.len()),
        }
    }
}

impl From<Range<u64>> for Splice {
    fn from(range: Range<u64>) -> Self {
        std::iter::once(range).collect()
    }
}

impl FromIterator<Range<u64>> for Splice {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut splice = Self::default();
        for range in ranges {
            splice.push(range, None);
        }
        splice
    }
}

impl Spliced {
    /// The holes in `range`, counted from its start. `visit` gets the bytes that each piece has there, with their place in
    /// `range`, and gives their holes.
    fn holes(&self, range: Range<u64>, mut visit: impl FnMut(Source, u64) -> Result<Holes>) -> Result<Holes> {
        let mut holes = Holes::default();
        let first = self.splice.0.partition_point(|piece| piece.range.end <= range.start);
        for piece in self.splice.0.iter().skip(first).take_while(|piece| piece.range.start < range.end) {
            let skipped = range.start.saturating_sub(piece.range.start);
            let mut place = piece.range.start + skipped - range.start..piece.range.end.min(range.end) - range.start;
            if let Some((source, start)) =
                piece.from.and_then(|(number, start)| Some((self.sources.get(number)?, start + skipped)))
            {
                let bytes = source.part(start..start + (place.end - place.start));
                let end = place.start + bytes.len();
                if !bytes.is_empty() {
                    holes.add_all(visit(bytes, place.start)?, place.start);
                }
                holes.add(end..std::mem::replace(&mut place.end, end), Cause::Missing);
            }
            if let Some(cause) = piece.hole {
                holes.add(place, cause);
            }
        }
        Ok(holes)
    }
}

impl Backing for Spliced {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let mut filled = 0;
        let holes = self.holes(offset..offset + buffer.len() as u64, |bytes, start| {
            buffer.get_mut(filled..start as usize).unwrap_or_default().fill(0);
            filled = (start + bytes.len()) as usize;
            bytes.fill(buffer.get_mut(start as usize..filled).unwrap_or_default(), 0)
        });
        buffer.get_mut(filled..).unwrap_or_default().fill(0);
        holes
    }

    fn known_holes(&self, range: Range<u64>) -> Holes {
        // Nothing is read, so this cannot fail.
        self.holes(range, |bytes, _| Ok(bytes.known_holes())).unwrap_or_default()
    }

    fn is_remote(&self) -> bool {
        self.sources.iter().any(Source::is_remote)
    }

    fn expect_reads(&self, pattern: ReadPattern) {
        for source in &self.sources {
            source.expect_reads(pattern);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_move_with_their_bytes_through_parts_and_splices() {
        let mut inner = Splice::default();
        inner.push(0..3, None);
        inner.pad_to(5, Some(Cause::NotRescued));
        inner.push(5..6, None);
        let mut outer = Splice::default();
        outer.push(3..5, None);
        outer.push(0..3, None);
        let source = outer.over(&inner.over(&b"abcdef".to_vec().into()).part(1..6));
        let mut holes = Holes::default();
        assert_eq!(*source.salvage(0..99, &mut holes).unwrap(), *b"\0fbc\0");
        assert_eq!(Vec::from_iter(holes.iter().map(|hole| hole.range.clone())), [0..1, 4..5]);
        assert_eq!(source.peek(1..99), b"fbc");
        assert!(source.read(1..4).is_ok() && source.read(1..5).is_err());
    }

    #[test]
    fn several_files_join_with_zeros_between_them_and_keep_their_holes() {
        let short = Splice::from(0..3).over(&b"cd".to_vec().into());
        let joined = Splice::join([(0, b"ab".to_vec().into()), (3, short)]);
        assert_eq!(*joined.salvage(1..99, &mut Holes::default()).unwrap(), *b"b\0cd\0");
        assert_eq!(
            Vec::from_iter(joined.known_holes().iter().map(|hole| (hole.range.start, hole.cause))),
            [(5, Cause::Missing)]
        );
    }

    #[test]
    fn a_file_is_its_pieces_in_order_with_zeros_where_none_is() {
        let mut pieces = Splice::from_iter([4..5, 5..6, 0..1]).resized(5);
        pieces.push(1..4, None);
        let read = |pieces: &Splice| pieces.over(&b"abcdef".to_vec().into()).read(0..99).unwrap().into_owned();
        assert_eq!((pieces.ranges().count(), read(&pieces)), (3, b"efa\0\0bcd".into()));
        assert_eq!(read(&pieces.clone().resized(6)), b"efa\0\0b");
        assert!(!pieces.is_contiguous() && pieces.resized(2).is_contiguous());
    }
}
