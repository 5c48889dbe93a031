//! A closed file. Its tables are believed as far as they agree with the data, and the rest is searched.

use foldhash::HashSet;

use super::{Evidence, Recovered, Row, apart, in_index_order};
use crate::archive::Result;
use crate::formats::qdos::frame::Tables;
use crate::formats::qdos::record::{Span, gaps, lies_in};
use crate::formats::qdos::search::{self, Ground, Scored};
use crate::formats::table::Status;

/// What the tables account for. The lists are in order and apart.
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
    pub(super) fn closed(&self, tables: &Tables) -> Result<Recovered> {
        let mut listed = self.listed();
        let claims = self.claims(tables, &listed);
        let mut records = self.records(&claims, &listed)?;
        records.extend(claims.partial.iter().cloned().map(unjudged));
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

    /// An index element proves itself by the record that it points at, so it wins over a free chunk.
    fn claims(&self, tables: &Tables, listed: &[Span]) -> Claims {
        let (bytes, data, readable) = (self.bytes, tables.data(), self.readable());
        let live = apart(listed.iter().filter(|span| lies_in(&readable, span) && self.shape.fits(bytes, span)));
        let (free_table, not_live) = (tables.free(bytes), gaps(&data, &live));
        let chunks = free_table.map(|table| table.locators(bytes)).unwrap_or_default();
        let free = apart(chunks.iter().filter(|chunk| lies_in(&not_live, chunk)));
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

    /// The elements that point at no record although they are right: the damage is in the data area.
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
        apart(listed.iter().filter(|span| lies_in(unclaimed, span) && !has_wrong_length(span)))
    }

    /// The live records and those that a search adds. Only in a damaged file is any of them doubted.
    fn records(&self, claims: &Claims, listed: &[Span]) -> Result<Vec<Scored>> {
        let is_needed = self.wants_deleted || !claims.index_is_sound;
        if !is_needed && (claims.is_healthy() || self.effort.may_search().is_err()) {
            return Ok(claims.live.iter().cloned().map(unjudged).collect());
        }
        self.effort.may_search()?;
        let (mut areas, readable) = (claims.unclaimed.clone(), self.readable());
        areas.extend(claims.free.iter().filter(|chunk| self.wants_deleted && lies_in(&readable, chunk)).cloned());
        areas.sort_by_key(|area| area.start);
        let disputed = listed.iter().filter(|span| lies_in(&areas, span)).cloned();
        let favoured: Vec<_> = disputed.chain(self.remnant().1).collect();
        let outcome =
            search::search(&Ground { known: &claims.live, favoured: &favoured, ..self.ground(&areas) }, self.shape)?;
        let records = outcome.known.into_iter().chain(outcome.found);
        Ok(records.map(|record| Scored { is_odd: record.is_odd && !claims.is_healthy(), ..record }).collect())
    }

    /// The record that the end of a cut file runs through.
    fn cut_record(&self, rows: &[Row]) -> Option<Row> {
        let (start, end) = (rows.iter().map(|row| row.span.end).max()?, self.bytes.len());
        let is_cut = start < end && end < self.frame.stated_end();
        (is_cut && self.shape.record_at(self.bytes, start).is_none()).then(|| Row::partial(start..end))
    }
}

fn unjudged(span: Span) -> Scored {
    Scored { span, is_odd: false }
}
