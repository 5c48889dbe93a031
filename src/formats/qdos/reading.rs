//! Chooses between two readings of a file, as closed and as left open: a file that says it is closed may not be.
//!
//! The published notes advise putting the `v` back into a crashed file. It then has the header of a closed one, while
//! new records lie in its gaps, over its tables and past its stated end.

use foldhash::HashSet;

use super::frame::Frame;
use super::names::Runs;
use super::record::{Shape, Span, lies_in};
use super::recover::{Evidence, Recovered, Row};
use super::search::Effort;
use super::structure::{self, Structure};
use crate::diagnostics::Result;
use crate::formats::ql::header::State;
use crate::formats::table::{Status, TableOptions};

/// How many new records show that a file was left open. A single one may be an old record with a wrong byte.
const MIN_NEW_RECORDS: usize = 2;

pub struct Interpretation {
    pub frame: Frame,
    pub structure: Structure,
    pub recovered: Recovered,
}

pub struct Reader<'a> {
    pub bytes: &'a [u8],
    pub runs: &'a Runs<'a>,
    pub unreadable: &'a [Span],
    pub options: &'a TableOptions,
    pub effort: &'a Effort,
}

impl Reader<'_> {
    pub fn best_reading(&self) -> Result<Interpretation> {
        let as_stated = self.read(Frame::read(self.bytes, self.runs))?;
        let patched = Frame::patched(self.bytes);
        let is_cut = self.bytes.len() <= patched.stated_end();
        if as_stated.frame.state != State::Closed || as_stated.tiles() || is_cut || self.effort.may_search().is_err() {
            return Ok(as_stated);
        }
        let as_open = self.read(patched)?;
        Ok(if as_open.finds_more_than(&as_stated, self.bytes) { as_open } else { as_stated })
    }

    fn read(&self, frame: Frame) -> Result<Interpretation> {
        let Self { bytes, runs, unreadable, options, effort } = *self;
        let structure = match &options.fields {
            Some(fields) => Structure { fields: fields.clone(), ..Structure::default() },
            None => structure::establish(bytes, &frame, runs, effort)?,
        };
        let shape = Shape::of(&structure.fields);
        let wants_deleted = options.statuses.contains(&Status::Deleted);
        let evidence = Evidence { bytes, frame: &frame, runs, shape, unreadable, wants_deleted, effort };
        let recovered = if structure.fields.is_empty() { Recovered::default() } else { evidence.recover()? };
        Ok(Interpretation { frame, structure, recovered })
    }
}

impl Interpretation {
    fn tiles(&self) -> bool {
        let Recovered { rows, index_is_sound, free_is_sound, unexplained, .. } = &self.recovered;
        let is_accounted_for = |row: &Row| matches!(row.status, Status::Live | Status::Deleted);
        !self.frame.relocated
            && *index_is_sound
            && *free_is_sound
            && unexplained.is_empty()
            && rows.iter().all(is_accounted_for)
    }

    fn whole_records(&self) -> impl Iterator<Item = &Row> {
        self.recovered.rows.iter().filter(|row| row.status != Status::Partial)
    }

    /// Whether this reading has new records. A search finds the deleted ones of any file, so only those that the tables
    /// know nothing of count.
    fn finds_more_than(&self, closed: &Self, bytes: &[u8]) -> bool {
        let known: HashSet<_> = closed.whole_records().map(|row| &row.span).collect();
        let is_new =
            |row: &&Row| !row.is_odd && !known.contains(&row.span) && !lies_in(&closed.recovered.free, &row.span);
        let new_records = Vec::from_iter(self.whole_records().filter(is_new));
        let end = self.frame.stated_end();
        if self.frame.index(bytes).is_some() {
            return closed.recovered.free_is_sound && new_records.len() >= MIN_NEW_RECORDS;
        }
        let mut past_the_end = new_records.iter().filter(|row| row.span.end > end);
        past_the_end.clone().count() > MIN_NEW_RECORDS || past_the_end.any(|row| row.span.start <= end)
    }
}
