//! Finding databases in raw bytes. Programs that read them hold the header too, so tables or records have to follow it.

use super::fields::ELEMENT_BYTES;
use super::frame::Tables;
use super::record::Span;
use super::search::{Effort, MAX_SEARCHED};
use super::slack;
use super::table::{INDEX_ELEMENT_SIZES, LOCATOR_BYTES, TABLE_HEADER_BYTES, Table};
use crate::diagnostics::Result;
use crate::formats::ql::header::{HEADER_BYTES, State};
use crate::formats::table::TableOptions;
use crate::formats::{Carver, Carving, End};
use crate::source::{Holes, Source};

const PATH: (&str, &str) = ("", "_dbf");
/// How far past its stated end a database is searched at first. That doubles for as long as its records go on.
const FIRST_REACH: u64 = 16 << 10;
const MIN_RECORDS: usize = 3;
/// The first record may have been deleted, and a shorter one put in its place.
const FIRST_RECORD_BY: usize = HEADER_BYTES + 256;

pub struct Databases(pub TableOptions);

fn headers(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let is_header = |&at: &usize| bytes.get(at..).is_some_and(|rest| State::of(rest) != State::Unknown);
    memchr::memmem::find_iter(bytes, &[0, HEADER_BYTES as u8]).filter(is_header)
}

impl Carver for Databases {
    fn spot(&self, window: &[u8], _: usize, spots: &mut Vec<usize>) {
        spots.extend(headers(window));
    }

    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>> {
        let rest = disk.part(spot..disk.len());
        let header = rest.read(0..HEADER_BYTES as u64)?;
        let Some(tables) = Tables::stated(&header) else { return Ok(None) };
        let state = State::of(&header);
        let stated = if state == State::NeverClosed { HEADER_BYTES } else { tables.structure.end };
        if state != State::NeverClosed && !has_room_for_its_tables(&tables) {
            return Ok(None);
        }
        let is_there = |span: &Span, sizes: &[usize]| {
            let start = span.start as u64;
            let header = rest.peek(start..start + TABLE_HEADER_BYTES as u64);
            Table::read(&header, &(0..span.len()), sizes).is_some_and(|table| table.growth > 0)
        };
        let has_structure = is_there(&tables.structure, &[ELEMENT_BYTES]);
        // The index is checked first, since new records overwrite it before the other tables.
        if is_there(&tables.index, &INDEX_ELEMENT_SIZES) && (has_structure || is_there(&tables.free, &[LOCATOR_BYTES]))
        {
            return Ok(Some(Carving::new(spot..disk.len().min(spot + stated as u64), PATH)));
        }
        let Some((length, searched)) = self.follow_records(&rest, stated, has_structure)? else { return Ok(None) };
        if !state.is_open() {
            return Ok(Some(Carving::new(spot..spot + length.min(searched), PATH)));
        }
        let carving = Carving::new(spot..spot + searched.min(stated as u64), PATH);
        Ok(Some(Carving { end: End::RunsOnTo(spot + searched), ..carving }))
    }
}

fn has_room_for_its_tables(Tables { index, free, structure }: &Tables) -> bool {
    const MOST_ELEMENTS: usize = 300;
    let elements = structure.len().saturating_sub(TABLE_HEADER_BYTES) / ELEMENT_BYTES;
    index.len().min(free.len()) >= TABLE_HEADER_BYTES + LOCATOR_BYTES && (2..MOST_ELEMENTS).contains(&elements)
}

impl Databases {
    /// Finds where a database's records end, and how far it has searched. It never goes past the next database, so the
    /// work is linear.
    fn follow_records(&self, rest: &Source, stated: usize, is_proven: bool) -> Result<Option<(u64, u64)>> {
        let mut reach = FIRST_REACH;
        let effort = Effort::new(0, self.0.search_effort);
        loop {
            let bytes = rest.salvage(0..reach, &mut Holes::default())?;
            let bytes = headers(&bytes).nth(1).and_then(|next| bytes.get(..next)).unwrap_or(&bytes);
            let records = slack::records(bytes, stated, &self.0, &effort)?;
            if reach == FIRST_REACH && !is_proven && !are_convincing(&records) {
                return Ok(None);
            }
            let length = slack::end_of_runs(&records, stated) as u64;
            let searched = bytes.len() as u64;
            if searched < reach || length + FIRST_REACH / 4 < reach || reach >= MAX_SEARCHED {
                return Ok(Some((length, searched)));
            }
            reach *= 2;
        }
    }
}

/// Whether the data starts with records, one right after the other.
fn are_convincing(records: &[Span]) -> bool {
    let mut runs = records.chunk_by(|one, next| one.end == next.start);
    records.first().is_some_and(|first| first.start < FIRST_RECORD_BY)
        && runs
            .any(|run| run.len() >= MIN_RECORDS && run.first().is_some_and(|first| first.start < 4 * FIRST_RECORD_BY))
}
