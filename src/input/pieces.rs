//! Where a file lies on a raw disk.

use std::ops::Range;

use super::{Source, Splice};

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
    fn a_file_is_its_pieces_in_order_with_zeros_where_none_is() {
        let mut pieces = Pieces::from_iter([4..5, 5..6, 0..1]).resized(5);
        pieces.push(1..4);
        let read = |pieces: &Pieces| pieces.source(&b"abcdef".to_vec().into()).read(0..99).unwrap().into_owned();
        assert_eq!((pieces.ranges().len(), read(&pieces)), (3, b"efa\0\0bcd".into()));
        assert_eq!(read(&pieces.clone().resized(6)), b"efa\0\0b");
        assert!(!pieces.is_contiguous() && pieces.resized(2).is_contiguous());
    }
}
