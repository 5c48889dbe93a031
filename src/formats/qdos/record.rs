//! A record: all its numbers, then all its texts, then two bytes that may be anything.

use std::fmt;
use std::ops::Range;

use super::number::{NUMBER_BYTES, Number};
use crate::diagnostics::counted;
use crate::source::Cursor;

pub const TRAILER_BYTES: usize = 2;

/// A range of the database, counted from its header.
pub type Span = Range<usize>;

/// All that parsing a record needs to know of the fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Shape {
    pub numbers: usize,
    pub texts: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell<'a> {
    Number(Number),
    Text(&'a [u8]),
    /// A cell past the damage in a partial record.
    Missing,
}

#[inline]
pub fn text<'a>(cursor: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let length = cursor.u8()?;
    cursor.take(length.into())
}

impl fmt::Display for Shape {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} and {}", counted(self.numbers, "number"), counted(self.texts, "text"))
    }
}

impl Shape {
    pub fn fields(self) -> usize {
        self.numbers + self.texts
    }

    pub fn shortest_record(self) -> usize {
        self.numbers * NUMBER_BYTES + self.texts + TRAILER_BYTES
    }

    pub fn longest_record(self) -> usize {
        self.numbers * NUMBER_BYTES + self.texts * 256 + TRAILER_BYTES
    }

    /// The record at `start`, if it ends within `bytes`.
    #[inline]
    pub fn record_at(self, bytes: &[u8], start: usize) -> Option<Span> {
        let mut cursor = Cursor::at(bytes, start);
        cursor.take(self.numbers * NUMBER_BYTES)?;
        for _ in 0..self.texts {
            text(&mut cursor)?;
        }
        cursor.take(TRAILER_BYTES)?;
        Some(start..cursor.position())
    }

    /// Whether `span` holds a record of exactly its length.
    pub fn fits(self, bytes: &[u8], span: &Span) -> bool {
        self.record_at(bytes, span.start).as_ref() == Some(span)
    }

    /// The cells of a record as they are stored, numbers first.
    pub fn cells(self, record: &[u8]) -> impl Iterator<Item = Cell<'_>> {
        let mut cursor = Some(Cursor::new(record));
        (0..self.fields()).map(move |place| {
            let cell = cursor.as_mut().and_then(|cursor| {
                if place < self.numbers {
                    cursor.u64_be().map(Number).map(Cell::Number)
                } else {
                    text(cursor).map(Cell::Text)
                }
            });
            cursor.take_if(|_| cell.is_none());
            cell.unwrap_or(Cell::Missing)
        })
    }
}

/// What is left of `whole` between the `taken` spans, which may overlap.
pub fn gaps<'a>(whole: &Span, taken: impl IntoIterator<Item = &'a Span>) -> Vec<Span> {
    let mut taken: Vec<_> = taken.into_iter().map(|span| (span.start, span.end)).collect();
    taken.sort();
    let mut reached = whole.start;
    let between = taken.into_iter().chain([(whole.end, whole.end)]).map(|(start, end)| {
        let gap = reached..start.min(whole.end);
        reached = reached.max(end);
        gap
    });
    between.filter(|gap| !gap.is_empty()).collect()
}

/// Whether `span` lies wholly in one of `areas`, which are in order and apart.
pub fn lies_in(areas: &[Span], span: &Span) -> bool {
    let after = areas.partition_point(|area| area.start <= span.start);
    after.checked_sub(1).and_then(|area| areas.get(area)).is_some_and(|area| span.end <= area.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_record_keeps_the_cells_before_the_cut() {
        let shape = Shape { numbers: 1, texts: 3 };
        let record = b"\x40\x80\0\0\0\0\0\0\x02hi\x03you\0zz";
        assert_eq!(shape.record_at(record, 0), Some(0..18));
        assert_eq!(shape.record_at(&record[..17], 0), None);
        let cells: Vec<_> = shape.cells(&record[..13]).collect();
        assert_eq!(cells, [Cell::Number(Number(0x4080 << 48)), Cell::Text(b"hi"), Cell::Missing, Cell::Missing]);
    }

    #[test]
    fn gaps_lie_between_spans_in_any_order() {
        assert_eq!(gaps(&(20..100), &[50..60, 0..25, 55..58, 90..200, 300..400]), [25..50, 60..90]);
    }
}
