//! The form that the index, the free-space table and the structure table share.

use super::record::Span;
use crate::source::Cursor;

pub const TABLE_HEADER_BYTES: usize = 8;
/// An offset and a length: all of a free-space element, and the start of an index element.
pub const LOCATOR_BYTES: usize = 6;
/// An index element has eight more bytes for each of up to four sort keys.
pub const INDEX_ELEMENT_SIZES: [usize; 5] = [6, 14, 22, 30, 38];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Table {
    pub start: usize,
    pub element: usize,
    pub growth: usize,
    pub used: usize,
    pub allocated: usize,
}

impl Table {
    /// The table in `span`, if its header is usable and has one of these element sizes.
    #[inline]
    pub fn read(bytes: &[u8], span: &Span, element_sizes: &[usize]) -> Option<Self> {
        let mut cursor = Cursor::at(bytes, span.start);
        let mut field = || cursor.u16_be().map(usize::from);
        let table =
            Self { start: span.start, element: field()?, growth: field()?, used: field()?, allocated: field()? };
        let is_usable = element_sizes.contains(&table.element) && table.used <= table.allocated;
        (is_usable && table.offset_of(table.used) <= span.end).then_some(table)
    }

    /// The elements that `span` has room for, for when the header is gone.
    pub fn assumed(span: &Span, element: usize) -> Self {
        let room = (span.len().saturating_sub(TABLE_HEADER_BYTES) / element).saturating_sub(1);
        Self { start: span.start, element, growth: 0, used: room, allocated: room }
    }

    /// A dummy element comes before element 0.
    pub fn offset_of(&self, element: usize) -> usize {
        self.start + TABLE_HEADER_BYTES + (element + 1) * self.element
    }

    pub fn end(&self) -> usize {
        self.offset_of(self.allocated)
    }

    /// What the elements in use point at, as far as the file still holds them.
    pub fn locators(&self, bytes: &[u8]) -> Vec<Span> {
        let locator = |element| {
            let mut cursor = Cursor::at(bytes, self.offset_of(element));
            let start = cursor.u32_be()? as usize;
            Some(start..start.saturating_add(cursor.u16_be()?.into()))
        };
        (0..self.used).map_while(locator).collect()
    }

    /// A whole table of `elements`, grown by steps until at least one is spare. `None` if its size passes a u16.
    pub fn encode(element: usize, growth: usize, elements: &[u8]) -> Option<Vec<u8>> {
        let used = elements.len() / element;
        let table = Self { start: 0, element, growth, used, allocated: (used + 1).next_multiple_of(growth) };
        u16::try_from(table.end()).ok()?;
        let mut bytes: Vec<u8> =
            [element, growth, used, table.allocated].iter().flat_map(|&field| (field as u16).to_be_bytes()).collect();
        bytes.resize(table.offset_of(0), 0);
        bytes.extend_from_slice(elements);
        bytes.resize(table.end(), 0);
        Some(bytes)
    }
}
