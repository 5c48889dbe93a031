//! Which records a file holds, by the best evidence that is left: its tables first, then the search.

use foldhash::{HashMap, HashSet};

use super::fields::ELEMENT_BYTES;
use super::frame::{Frame, Tables};
use super::names::{Run, Runs};
use super::record::{Shape, Span, gaps, lies_in};
use super::search::{self, Effort, Scored, SearchScope};
use super::structure;
use super::table::{INDEX_ELEMENT_SIZES, LOCATOR_BYTES, Table};
use crate::diagnostics::Result;
use crate::formats::ql::header::State;
use crate::formats::table::Status;

/// How many consecutive elements show the remains of an index. Fewer could point at records by chance.
const MIN_REMNANT: usize = 3;
const MIN_BLANKED: usize = 24;
const SECTOR: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub span: Span,
    pub status: Status,
    /// Set if the record parses, but may be garbled.
    pub is_odd: bool,
}

impl Row {
    fn partial(span: Span) -> Self {
        Self { span, status: Status::Partial, is_odd: false }
    }
}

#[derive(Default)]
pub struct Recovered {
    /// The records: those that the index lists, in its order, and then the others by offset.
    pub rows: Vec<Row>,
    /// The free chunks that can be believed.
    pub free: Vec<Span>,
    pub index_is_sound: bool,
    pub free_is_sound: bool,
    /// The parts of the data area that are neither a record nor free.
    pub unexplained: Vec<Span>,
    /// The runs of zeros in `unexplained`. Archive never clears what it deletes, so records were lost there.
    pub blanked: Vec<Span>,
    /// Set if the records of a file that was left open go on to its last byte, so it may be a partial copy.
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

/// What the tables account for. Each list is sorted, without overlaps.
struct Claims {
    live: Vec<Span>,
    partial: Vec<Span>,
    free: Vec<Span>,
    /// The readable rest of the data area.
    unclaimed: Vec<Span>,
    index_is_sound: bool,
    free_is_sound: bool,
}

impl Claims {
    fn is_healthy(&self) -> bool {
        self.index_is_sound && self.free_is_sound && self.unclaimed.is_empty() && self.partial.is_empty()
    }

    /// The status of a record that the index lacks. A sound index lists all live ones.
    fn unlisted(&self, span: &Span) -> Status {
        if lies_in(&self.free, span) || self.index_is_sound && !self.free_is_sound {
            Status::Deleted
        } else {
            Status::Salvaged
        }
    }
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
        let chunks = chunks.map_or(Vec::new(), |table| drop_overlapping(table.locators(self.bytes).iter()));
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

    /// Whether the records reach the end of the file. Archive pads a file with whatever is in memory, so normally they
    /// end well before.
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

    /// Reads a database that was closed properly. Its tables are believed where they agree with the data; the rest is searched.
    fn closed(&self, tables: &Tables) -> Result<Recovered> {
        let mut listed = self.listed();
        let claims = self.claims(tables, &listed);
        let mut records = self.records(&claims, &listed)?;
        records.extend(claims.partial.iter().cloned().map(assume_valid));
        listed.retain(|span| !lies_in(&claims.free, span));
        let mut rows = in_index_order(&listed, records, |span| claims.unlisted(span));
        for row in rows.iter_mut().filter(|row| lies_in(&claims.partial, &row.span)) {
            row.status = Status::Partial;
        }
        rows.extend(self.cut_record(&rows));
        let Claims { free, index_is_sound, free_is_sound, .. } = claims;
        Ok(Recovered { rows, free, index_is_sound, free_is_sound, ..Recovered::default() })
    }

    fn readable(&self) -> Vec<Span> {
        gaps(&self.frame.record_area(self.bytes), self.unreadable)
    }

    /// What the index and the free-space table account for. An index element is confirmed by its record, so it wins
    /// over a free chunk.
    fn claims(&self, tables: &Tables, listed: &[Span]) -> Claims {
        let bytes = self.bytes;
        let data = tables.data();
        let readable = self.readable();
        let live =
            drop_overlapping(listed.iter().filter(|span| lies_in(&readable, span) && self.shape.fits(bytes, span)));
        let free_table = tables.free(bytes);
        let not_live = gaps(&data, &live);
        let chunks = free_table.map(|table| table.locators(bytes)).unwrap_or_default();
        let free = drop_overlapping(chunks.iter().filter(|chunk| lies_in(&not_live, chunk)));
        let used_up = chunks.iter().filter(|chunk| chunk.is_empty() && chunk.start >= data.start).count();
        let partial = self.broken_records(listed, &gaps(&data, live.iter().chain(&free)));
        Claims {
            unclaimed: gaps(
                &self.frame.record_area(bytes),
                live.iter().chain(&partial).chain(&free).chain(self.unreadable),
            ),
            index_is_sound: tables.index(bytes).is_some_and(|index| index.used == live.len() + partial.len()),
            free_is_sound: free_table.is_some_and(|table| table.used == free.len() + used_up),
            live,
            partial,
            free,
        }
    }

    /// The index elements that seem right although their records do not parse: the damage is in the data area.
    fn broken_records(&self, listed: &[Span], unclaimed: &[Span]) -> Vec<Span> {
        if unclaimed.is_empty() {
            return Vec::new();
        }
        let starts = listed.iter().map(|span| span.start);
        let boundaries: HashSet<_> = starts.chain(unclaimed.iter().map(|gap| gap.end)).collect();
        let has_wrong_length = |span: &Span| {
            !boundaries.contains(&span.end)
                && self.shape.record_at(self.bytes, span.start).is_some_and(|record| boundaries.contains(&record.end))
        };
        drop_overlapping(listed.iter().filter(|span| lies_in(unclaimed, span) && !has_wrong_length(span)))
    }

    /// The live records and those that a search adds. Only in a damaged file is any of them doubted.
    fn records(&self, claims: &Claims, listed: &[Span]) -> Result<Vec<Scored>> {
        let is_needed = self.wants_deleted || !claims.index_is_sound;
        if !is_needed && (claims.is_healthy() || self.effort.may_search().is_err()) {
            return Ok(claims.live.iter().cloned().map(assume_valid).collect());
        }
        self.effort.may_search()?;
        let mut areas = claims.unclaimed.clone();
        let readable = self.readable();
        areas.extend(claims.free.iter().filter(|chunk| self.wants_deleted && lies_in(&readable, chunk)).cloned());
        areas.sort_by_key(|area| area.start);
        let disputed = listed.iter().filter(|span| lies_in(&areas, span)).cloned();
        let favoured: Vec<_> = disputed.chain(self.remnant().1).collect();
        let outcome = search::search(
            &SearchScope { known: &claims.live, favoured: &favoured, ..self.scope(&areas) },
            self.shape,
        )?;
        let records = outcome.known.into_iter().chain(outcome.found);
        Ok(records.map(|record| Scored { is_odd: record.is_odd && !claims.is_healthy(), ..record }).collect())
    }

    /// The record that the end of a cut file runs through.
    fn cut_record(&self, rows: &[Row]) -> Option<Row> {
        let start = rows.iter().map(|row| row.span.end).max()?;
        let end = self.bytes.len();
        let is_cut = start < end && end < self.frame.stated_end();
        (is_cut && self.shape.record_at(self.bytes, start).is_none()).then(|| Row::partial(start..end))
    }

    /// Reads a database that was left open. Its tables are out of date, so the search decides.
    fn open(&self) -> Result<Recovered> {
        self.effort.may_search()?;
        let listed = self.listed();
        let (elements, remnant) = self.remnant();
        let mut area = self.frame.record_area(self.bytes);
        area.end = area.end.min(self.first_survivor(&elements).unwrap_or(usize::MAX));
        let names: Vec<_> = self.runs.get().iter().map(Run::span).collect();
        let areas = gaps(&area, names.iter().chain(self.unreadable));
        let favoured = [listed.clone(), remnant].concat();
        let found = search::search(&SearchScope { favoured: &favoured, ..self.scope(&areas) }, self.shape)?.found;
        let mut rows = in_index_order(&listed, found, |_| Status::Salvaged);
        if self.frame.state == State::Unknown {
            // Whatever destroyed the header may have taken these too.
            let vacant = gaps(&area, rows.iter().map(|row| &row.span));
            let gone = drop_overlapping(listed.iter().filter(|span| lies_in(&vacant, span)));
            rows.extend(gone.into_iter().map(Row::partial));
        }
        Ok(Recovered { rows, ..Recovered::default() })
    }

    /// Where the first surviving part of the old tables lies. New records overwrite those from the front, so they end
    /// before it.
    fn first_survivor(&self, index_elements: &[usize]) -> Option<usize> {
        let tables = self.frame.tables.as_ref()?;
        let free = tables.free(self.bytes).filter(|table| table.growth > 0).map(|table| table.start);
        let fields = structure::survivors(self.bytes, tables);
        let field = fields.windows(2).position(|pair| pair.iter().all(Option::is_some));
        let field = field.map(|place| Table::assumed(&tables.structure, ELEMENT_BYTES).offset_of(place));
        // The last record may end in the very bytes that it overwrote, as zeros often do.
        index_elements.first().copied().or(free).or(field).map(|start| start + LOCATOR_BYTES)
    }

    fn scope<'g>(&'g self, areas: &'g [Span]) -> SearchScope<'g> {
        SearchScope {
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
fn drop_overlapping<'a>(spans: impl Iterator<Item = &'a Span>) -> Vec<Span> {
    let mut spans: Vec<_> = spans.filter(|span| !span.is_empty()).cloned().collect();
    spans.sort_by_key(|span| (span.start, span.end));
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

/// Makes rows of the records. Those in `listed` come first, in its order, and are live.
fn in_index_order(listed: &[Span], found: Vec<Scored>, unlisted: impl Fn(&Span) -> Status) -> Vec<Row> {
    let places: HashMap<_, _> = listed.iter().enumerate().rev().map(|(place, span)| (span, place)).collect();
    let status = |span: &Span| if places.contains_key(span) { Status::Live } else { unlisted(span) };
    let row = |Scored { span, is_odd }| Row { status: status(&span), span, is_odd };
    let mut rows: Vec<_> = found.into_iter().map(row).collect();
    rows.sort_by_cached_key(|row| (places.get(&row.span).copied().unwrap_or(usize::MAX), row.span.start));
    rows
}

fn assume_valid(span: Span) -> Scored {
    Scored { span, is_odd: false }
}
