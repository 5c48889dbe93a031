//! The file's header: whether Archive closed the file, and where the data area and the tables lie.

use super::fields::ELEMENT_BYTES;
use super::names::Runs;
use super::record::{Span, gaps};
use super::table::{INDEX_ELEMENT_SIZES, LOCATOR_BYTES, TABLE_HEADER_BYTES, Table};
use crate::formats::ql::header::{CLOSED_MAGIC, HEADER_BYTES, State};
use crate::source::Cursor;

/// A table's stated size may be this much more than it needs.
const TABLE_SLACK: usize = 16;

/// Where the three tables should be.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tables {
    pub index: Span,
    pub free: Span,
    pub structure: Span,
}

impl Tables {
    /// The tables' places as the header states them.
    pub fn stated(bytes: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::at(bytes, CLOSED_MAGIC.len());
        let mut end = (cursor.u32_be()? as usize).max(HEADER_BYTES);
        let mut next = || {
            let start = end;
            end = start.checked_add(cursor.u16_be()?.into())?;
            Some(start..end)
        };
        Some(Self { index: next()?, free: next()?, structure: next()? })
    }

    /// Finds the tables without the header, by working backwards from a run of field names.
    fn located(bytes: &[u8], runs: &Runs) -> Option<Self> {
        runs.get().iter().find_map(|run| {
            let start = run.start.checked_sub(TABLE_HEADER_BYTES + ELEMENT_BYTES)?;
            let free = table_before(bytes, start, &[LOCATOR_BYTES])?;
            let index = table_before(bytes, free.start, &INDEX_ELEMENT_SIZES)?;
            let by_header =
                Table::read(bytes, &(start..bytes.len()), &[ELEMENT_BYTES]).map(|table| table.offset_of(table.used));
            Some(Self { index, free, structure: start..by_header.unwrap_or(run.span().end) + ELEMENT_BYTES })
        })
    }

    pub fn data(&self) -> Span {
        HEADER_BYTES..self.index.start
    }

    pub fn index(&self, bytes: &[u8]) -> Option<Table> {
        Table::read(bytes, &self.index, &INDEX_ELEMENT_SIZES)
    }

    pub fn free(&self, bytes: &[u8]) -> Option<Table> {
        Table::read(bytes, &self.free, &[LOCATOR_BYTES])
    }

    pub fn structure(&self, bytes: &[u8]) -> Option<Table> {
        Table::read(bytes, &self.structure, &[ELEMENT_BYTES])
    }

    /// Whether the index and the free chunks account for the data area exactly.
    fn tile(&self, bytes: &[u8]) -> bool {
        let (Some(index), Some(free)) = (self.index(bytes), self.free(bytes)) else { return false };
        let spans = [index.locators(bytes), free.locators(bytes)].concat();
        spans.iter().map(Span::len).sum::<usize>() == self.data().len() && gaps(&self.data(), &spans).is_empty()
    }
}

fn table_before(bytes: &[u8], end: usize, element_sizes: &[usize]) -> Option<Span> {
    let starts = (end.saturating_sub(u16::MAX.into()).max(HEADER_BYTES)..end).rev();
    starts.map(|start| start..end).find(|span| {
        Table::read(bytes, span, element_sizes)
            .is_some_and(|table| table.growth > 0 && (table.end()..=table.end() + TABLE_SLACK).contains(&end))
    })
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub state: State,
    /// Where the tables lie. `None` if they cannot be located.
    pub tables: Option<Tables>,
    /// Set if the tables were found by their pattern, not by the header.
    pub relocated: bool,
}

impl Frame {
    pub fn read(bytes: &[u8], runs: &Runs) -> Self {
        let state = State::of(bytes);
        let stated = Tables::stated(bytes).filter(|_| state != State::NeverClosed);
        let is_whole =
            |tables: &Tables| tables.index(bytes).and(tables.free(bytes)).and(tables.structure(bytes)).is_some();
        let (tables, relocated) = match (state, stated) {
            (_, Some(stated)) if is_whole(&stated) => (Some(stated), false),
            (State::Unknown, _) => (Tables::located(bytes, runs), true),
            // Leftover memory holds stale tables too, so those that are found must account for the data area exactly.
            (State::Closed, Some(stated)) => {
                let is_other = |found: &Tables| {
                    (&found.index, found.free.start) != (&stated.index, stated.free.start)
                        || !stated.tile(bytes)
                        || found.structure(bytes).is_some()
                };
                match Tables::located(bytes, runs).filter(|found| is_other(found) && found.tile(bytes)) {
                    Some(found) => (Some(found), true),
                    None => (Some(stated), false),
                }
            }
            (_, stated) => (stated, false),
        };
        Self { state, tables, relocated }
    }

    /// The frame of a file that says it is closed, for reading it as one that is not.
    pub fn patched(bytes: &[u8]) -> Self {
        Self { state: State::Patched, tables: Tables::stated(bytes), relocated: false }
    }

    /// Where the data area ended when the file was last closed.
    pub fn stated_end(&self) -> usize {
        self.tables.as_ref().map_or(HEADER_BYTES, |tables| tables.index.start)
    }

    pub fn index(&self, bytes: &[u8]) -> Option<Table> {
        self.tables.as_ref()?.index(bytes)
    }

    /// Where records may lie. Those that run past the stated end overwrite the index's header first.
    pub fn record_area(&self, bytes: &[u8]) -> Span {
        let has_not_grown = self.state == State::Closed || self.index(bytes).is_some();
        HEADER_BYTES..if has_not_grown { self.stated_end().min(bytes.len()) } else { bytes.len() }
    }
}
