//! Which records a file holds, by the best evidence that is left: its tables first, then the search.

use foldhash::{HashMap, HashSet};

use super::fields::ELEMENT_BYTES;
use super::frame::{Frame, State, Tables};
use super::options::Status;
use super::record::{Shape, Span, gaps, lies_in};
use super::search::{self, Ground, Scored};
use super::structure;
use super::table::{INDEX_ELEMENT_SIZES, LOCATOR_BYTES, Table};
use crate::archive::Result;

/// Fewer elements in a row of a headless index could point at records by chance.
const MIN_REMNANT: usize = 3;
const SECTOR: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub span: Span,
    pub status: Status,
    /// It parses, but may be garbled.
    pub is_odd: bool,
}

impl Row {
    fn new(span: Span, status: Status) -> Self {
        Self { span, status, is_odd: false }
    }
}

#[derive(Default)]
pub struct Recovered {
    /// Those that the index lists in its order, then the others by offset.
    pub rows: Vec<Row>,
    /// The free chunks that can be believed.
    pub free: Vec<Span>,
    pub index_is_sound: bool,
    pub free_is_sound: bool,
    /// The parts of the data area that are neither a record nor free.
    pub unexplained: Vec<Span>,
}

pub struct Evidence<'a> {
    pub bytes: &'a [u8],
    pub frame: &'a Frame,
    pub shape: Shape,
    pub unreadable: &'a [Span],
    pub wants_deleted: bool,
    /// Fails if the file is too large to search.
    pub searchable: &'a dyn Fn() -> Result<()>,
}

impl Evidence<'_> {
    pub fn recover(&self) -> Result<Recovered> {
        let mut recovered = match &self.frame.tables {
            Some(tables) if self.frame.state == State::Closed => self.closed(tables)?,
            _ => self.open()?,
        };
        let mut area = self.frame.record_area(self.bytes);
        let last_end = recovered.rows.iter().map(|row| row.span.end).max().unwrap_or(0);
        area.end = area.end.min(last_end.max(self.frame.stated_end()));
        doubt_sector_edges(&mut recovered.rows);
        if self.frame.state != State::Closed || !recovered.index_is_sound || recovered.free_is_sound {
            recovered.unexplained = gaps(&area, recovered.rows.iter().map(|row| &row.span).chain(&recovered.free));
        }
        Ok(recovered)
    }

    fn readable(&self) -> Vec<Span> {
        gaps(&self.frame.record_area(self.bytes), self.unreadable)
    }

    /// What the index points at, in its order.
    fn listed(&self) -> Vec<Span> {
        self.frame.index(self.bytes).map(|index| index.locators(self.bytes)).unwrap_or_default()
    }

    /// What is left of an index without a header: the offset of each element that points at a record, and that record.
    /// They guide the search and prove nothing, as the spare elements can no longer be told from those in use.
    fn remnant(&self) -> (Vec<usize>, Vec<Span>) {
        let Some(tables) = self.frame.tables.as_ref().filter(|tables| tables.index(self.bytes).is_none()) else {
            return Default::default();
        };
        let is_hit = |span: &Span| tables.data().contains(&span.start) && self.shape.fits(self.bytes, span);
        let hits = INDEX_ELEMENT_SIZES.map(|size| {
            let table = Table::assumed(&tables.index, size);
            let locators = table.locators(self.bytes);
            let runs = locators.windows(MIN_REMNANT).enumerate().filter(|(_, run)| run.iter().all(is_hit));
            let mut hits: Vec<_> = runs
                .flat_map(|(first, run)| (first..).map(|element| table.offset_of(element)).zip(run.to_vec()))
                .collect();
            hits.sort_by_key(|&(offset, _)| offset);
            hits.dedup();
            hits
        });
        hits.into_iter().max_by_key(Vec::len).unwrap_or_default().into_iter().unzip()
    }

    /// New records overwrite the old tables from the front, so they end before anything that is left of those.
    fn first_survivor(&self, index_elements: &[usize]) -> Option<usize> {
        let tables = self.frame.tables.as_ref()?;
        let free = tables.free(self.bytes).filter(|table| table.growth > 0).map(|table| table.start);
        let field =
            structure::survivors(self.bytes, tables).windows(2).position(|pair| pair.iter().all(Option::is_some));
        let field = field.map(|place| Table::assumed(&tables.structure, ELEMENT_BYTES).offset_of(place));
        // The last record may end in the very bytes that it overwrote, as zeros often do.
        index_elements.first().copied().or(free).or(field).map(|start| start + LOCATOR_BYTES)
    }

    /// The tables of a file that was not closed describe the past, so the search has the last word.
    fn open(&self) -> Result<Recovered> {
        (self.searchable)()?;
        let listed = self.listed();
        let names: Vec<_> = structure::runs(self.bytes).iter().map(structure::Run::span).collect();
        let (mut area, (elements, remnant)) = (self.frame.record_area(self.bytes), self.remnant());
        area.end = area.end.min(self.first_survivor(&elements).unwrap_or(usize::MAX));
        let areas = gaps(&area, names.iter().chain(self.unreadable));
        let favoured = [listed.clone(), remnant].concat();
        let found = search::search(&Ground { favoured: &favoured, ..self.ground(&areas) }, self.shape).found;
        let mut rows = in_index_order(&listed, found, |_| Status::Salvaged);
        if self.frame.state == State::Unknown && self.frame.index(self.bytes).is_some() {
            // Whatever destroyed the header may have taken these too.
            let vacant = gaps(&self.frame.record_area(self.bytes), rows.iter().map(|row| &row.span));
            rows.extend(
                apart(listed.iter().filter(|span| lies_in(&vacant, span)))
                    .into_iter()
                    .map(|span| Row::new(span, Status::Partial)),
            );
        }
        Ok(Recovered { rows, ..Recovered::default() })
    }

    fn ground<'g>(&'g self, areas: &'g [Span]) -> Ground<'g> {
        Ground { bytes: self.bytes, areas, stated_end: self.frame.stated_end(), known: &[], favoured: &[] }
    }

    fn closed(&self, tables: &Tables) -> Result<Recovered> {
        let (bytes, data, readable) = (self.bytes, tables.data(), self.readable());
        let (index, listed) = (tables.index(bytes), self.listed());
        let is_hit = |span: &&Span| lies_in(&readable, span) && self.shape.fits(bytes, span);
        let live = apart(listed.iter().filter(is_hit));
        let not_live = gaps(&data, &live);
        let chunks = tables.free(bytes).map(|table| (table.used, table.locators(bytes)));
        let free = apart(chunks.iter().flat_map(|(_, chunks)| chunks).filter(|chunk| lies_in(&not_live, chunk)));
        let partial = self.broken_records(&listed, &gaps(&data, live.iter().chain(&free)));
        let index_is_sound = index.is_some_and(|index| index.used == live.len() + partial.len());
        let free_is_sound = chunks.is_some_and(|(used, _)| used == free.len());
        let mut areas =
            gaps(&self.frame.record_area(bytes), live.iter().chain(&partial).chain(&free).chain(self.unreadable));
        let is_healthy = index_is_sound && free_is_sound && areas.is_empty() && partial.is_empty();

        let is_live = |span: &Span| lies_in(&live, span) && self.shape.fits(bytes, span);
        let mut found: Vec<_> = live.iter().map(|span| Scored { span: span.clone(), is_odd: false }).collect();
        if self.wants_deleted || !is_healthy && (!index_is_sound || (self.searchable)().is_ok()) {
            (self.searchable)()?;
            areas.extend(free.iter().filter(|chunk| self.wants_deleted && lies_in(&readable, chunk)).cloned());
            areas.sort_by_key(|area| area.start);
            let favoured: Vec<_> =
                listed.iter().filter(|span| !is_live(span)).cloned().chain(self.remnant().1).collect();
            let outcome =
                search::search(&Ground { known: &live, favoured: &favoured, ..self.ground(&areas) }, self.shape);
            found = if is_healthy { found } else { outcome.known };
            found.extend(
                outcome.found.into_iter().map(|record| Scored { is_odd: record.is_odd && !is_healthy, ..record }),
            );
        }
        found.extend(partial.iter().map(|span| Scored { span: span.clone(), is_odd: false }));
        let unlisted = |span: &Span| {
            if lies_in(&free, span) || index_is_sound && !free_is_sound { Status::Deleted } else { Status::Salvaged }
        };
        let believed: Vec<_> = listed.into_iter().filter(|span| !lies_in(&free, span)).collect();
        let mut rows = in_index_order(&believed, found, unlisted);
        rows.iter_mut().filter(|row| lies_in(&partial, &row.span)).for_each(|row| row.status = Status::Partial);
        rows.extend(self.cut_record(&rows));
        Ok(Recovered { rows, free, index_is_sound, free_is_sound, unexplained: Vec::new() })
    }

    /// The elements that point at no record although they are right: the damage is in the data area.
    fn broken_records(&self, listed: &[Span], unclaimed: &[Span]) -> Vec<Span> {
        if unclaimed.is_empty() {
            return Vec::new();
        }
        let boundaries: HashSet<_> =
            listed.iter().map(|span| span.start).chain(unclaimed.iter().map(|gap| gap.end)).collect();
        let has_wrong_length = |span: &Span| {
            !boundaries.contains(&span.end)
                && self.shape.record_at(self.bytes, span.start).is_some_and(|record| boundaries.contains(&record.end))
        };
        apart(listed.iter().filter(|span| lies_in(unclaimed, span) && !has_wrong_length(span)))
    }

    /// The record that the end of a cut file runs through.
    fn cut_record(&self, rows: &[Row]) -> Option<Row> {
        let start = rows.iter().map(|row| row.span.end).max()?;
        let is_cut = start < self.bytes.len() && self.bytes.len() < self.frame.stated_end();
        (is_cut && self.shape.record_at(self.bytes, start).is_none())
            .then(|| Row::new(start..self.bytes.len(), Status::Partial))
    }
}

/// A bad sector seldom ends where a record does, and the record across its edge may parse with some cells wrong.
fn doubt_sector_edges(rows: &mut [Row]) {
    let partial = rows.iter().filter(|row| row.status == Status::Partial);
    let edges: HashSet<_> = partial.flat_map(|row| [row.span.start, row.span.end]).collect();
    for Row { span, is_odd, .. } in rows.iter_mut().filter(|row| row.status != Status::Partial) {
        let is_across = span.start / SECTOR != span.end.saturating_sub(1) / SECTOR;
        *is_odd |= is_across && (edges.contains(&span.start) || edges.contains(&span.end));
    }
}

/// Sorts `spans`, and drops all that overlap another: nothing tells which of those is right.
fn apart<'a>(spans: impl Iterator<Item = &'a Span>) -> Vec<Span> {
    let mut spans: Vec<_> = spans.filter(|span| !span.is_empty()).cloned().collect();
    spans.sort_unstable_by_key(|span| (span.start, span.end));
    spans.dedup();
    let next_starts = spans.iter().skip(1).map(|span| span.start).chain([usize::MAX]);
    let mut reached = 0;
    let alone = spans.iter().zip(next_starts).filter(|&(span, next_start)| {
        let is_alone = reached <= span.start && span.end <= next_start;
        reached = reached.max(span.end);
        is_alone
    });
    alone.map(|(span, _)| span.clone()).collect()
}

/// The records that `listed` has come first, in its order, and are live.
fn in_index_order(listed: &[Span], found: Vec<Scored>, unlisted: impl Fn(&Span) -> Status) -> Vec<Row> {
    let places: HashMap<_, _> = listed.iter().enumerate().rev().map(|(place, span)| (span, place)).collect();
    let row = |Scored { span, is_odd }| Row {
        status: if places.contains_key(&span) { Status::Live } else { unlisted(&span) },
        span,
        is_odd,
    };
    let mut rows: Vec<_> = found.into_iter().map(row).collect();
    rows.sort_by_cached_key(|row| (places.get(&row.span).copied().unwrap_or(usize::MAX), row.span.start));
    rows
}
