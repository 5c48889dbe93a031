//! Which records a file holds, by the best evidence that is left: its tables first, then the search.

mod closed;
mod open;

use foldhash::{HashMap, HashSet};

use super::frame::Frame;
use super::names::Runs;
use super::record::{Shape, Span, gaps, lies_in};
use super::search::{Effort, Ground, Scored};
use super::table::{INDEX_ELEMENT_SIZES, Table};
use crate::archive::Result;
use crate::formats::ql::header::State;
use crate::formats::table::Status;

/// Fewer elements in a row of a headless index could point at records by chance.
const MIN_REMNANT: usize = 3;
const MIN_BLANKED: usize = 24;
const SECTOR: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub span: Span,
    pub status: Status,
    /// It parses, but may be garbled.
    pub is_odd: bool,
}

impl Row {
    fn partial(span: Span) -> Self {
        Self { span, status: Status::Partial, is_odd: false }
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
    /// The stretches of zeros among those. Archive never clears what it deletes, so records were there.
    pub blanked: Vec<Span>,
    /// The records of a file that was left open go on to its last byte, so it may be a copy of only a part.
    pub runs_to_the_end: bool,
}

pub struct Evidence<'a> {
    pub bytes: &'a [u8],
    pub frame: &'a Frame,
    pub runs: &'a Runs<'a>,
    pub shape: Shape,
    pub unreadable: &'a [Span],
    pub wants_deleted: bool,
    pub effort: &'a Effort,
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
        // With a sound index, what a lost free-space table leaves unclaimed is free all the same.
        if self.frame.state != State::Closed || !recovered.index_is_sound || recovered.free_is_sound {
            recovered.unexplained = gaps(&area, recovered.rows.iter().map(|row| &row.span).chain(&recovered.free));
        }
        recovered.blanked = self.blanked(&recovered.unexplained);
        recovered.runs_to_the_end =
            self.frame.state != State::Closed && self.runs_to_the_end(&recovered.rows, last_end);
        Ok(recovered)
    }

    fn blanked(&self, unexplained: &[Span]) -> Vec<Span> {
        // What is left of a deleted record may have many empty cells in a row.
        let least = (self.shape.shortest_record() + 1).max(MIN_BLANKED);
        let chunks = self.frame.tables.as_ref().and_then(|tables| tables.free(self.bytes));
        let chunks = chunks.map_or(Vec::new(), |table| apart(table.locators(self.bytes).iter()));
        let mut blanked = Vec::new();
        for gap in unexplained {
            let mut start = gap.start;
            for run in self.bytes.get(gap.clone()).unwrap_or_default().chunk_by(|one, next| (*one == 0) == (*next == 0))
            {
                let span = start..start + run.len();
                start = span.end;
                if run.len() >= least && run.first() == Some(&0) && !lies_in(&chunks, &span) {
                    blanked.push(span);
                }
            }
        }
        blanked
    }

    /// Archive pads a file with whatever is in memory, so its last record ends well before the file does.
    fn runs_to_the_end(&self, rows: &[Row], last_end: usize) -> bool {
        let tail = self.bytes.get(last_end..).unwrap_or_default();
        let longest = rows.iter().map(|row| row.span.len()).max().unwrap_or(0);
        let is_cut_record = tail.len() < 2 * longest && self.shape.record_at(tail, 0).is_none();
        last_end > self.frame.stated_end() && is_cut_record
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

    fn ground<'g>(&'g self, areas: &'g [Span]) -> Ground<'g> {
        Ground {
            bytes: self.bytes,
            areas,
            stated_end: self.frame.stated_end(),
            known: &[],
            favoured: &[],
            effort: self.effort,
        }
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
