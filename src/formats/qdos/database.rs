//! A database, read as well as its state allows.

use bytes::Bytes;

use super::frame::Frame;
use super::names::{Run, Runs};
use super::reading::{Interpretation, Reader};
use super::record::{Shape, Span};
use super::recover::{Recovered, Row};
use super::search::{Effort, MAX_SEARCHED};
use super::slack;
use super::structure::{self, Structure};
use crate::diagnostics::{Error, Finding, Result};
use crate::formats::ql::header::{HEADER_BYTES, emulator_header, stated_length};
use crate::formats::ql::markers;
use crate::formats::table::{Field, Status, TableOptions};
use crate::source::{Cause, Holes, Source};
use crate::tree::Input;

pub struct Database {
    /// The bytes, from the database's own header on.
    pub(super) bytes: Bytes,
    /// Where that header lies in the input.
    pub(super) base: u64,
    pub(super) frame: Frame,
    /// The file's length by its directory entry, if it was read past that.
    pub(super) stated_length: Option<usize>,
    /// The fields. Empty if nothing tells what they were.
    pub fields: Vec<Field>,
    pub(super) fields_doubt: Option<&'static str>,
    pub(super) recovered: Recovered,
    pub(super) unreadable: Vec<Span>,
    /// Every run of field names in the file. Only `inspect` asks for them.
    pub(super) names: Vec<Run>,
    pub findings: Vec<Finding>,
}

impl Database {
    /// Reads or recovers a database. Fails if there is nothing to deliver.
    pub fn read(input: &Input, options: &TableOptions) -> Result<Self> {
        let database = Self::examine(input, options, false)?;
        let Recovered { rows, unexplained, .. } = &database.recovered;
        let has_nothing =
            database.selected(options).next().is_none() && rows.iter().all(|row| row.status == Status::Partial);
        let has_lost_all =
            has_nothing && (!rows.is_empty() || !unexplained.is_empty() || database.frame.tables.is_none());
        if database.fields.is_empty() || has_lost_all {
            let first_damage = database.findings.iter().find(|finding| finding.is_damage());
            let cause = first_damage.map(|finding| format!(" ({})", finding.message())).unwrap_or_default();
            return Err(Error::corrupt(format!("no record could be found{cause}")).hint(match options.fields {
                Some(_) => "check the fields given: the records need the right number of texts and of numbers",
                None => "if you know the fields, name them with --fields 'name$,qty' or --fields-from OTHER_dbf",
            }));
        }
        Ok(database)
    }

    pub(super) fn examine(input: &Input, options: &TableOptions, wants_names: bool) -> Result<Self> {
        let source = input.file("a QDOS database")?;
        let base = emulator_header(source.head()) as u64;
        let effort = Effort::new(source.len(), options.search_effort);
        let longer = slack::longer_than_stated(source).filter(|_| source.len() < MAX_SEARCHED);
        let stated_length = longer.is_some().then(|| (source.len() - base) as usize);
        let mut holes = Holes::default();
        let mut bytes = match longer {
            Some(longer) => longer.load(base..MAX_SEARCHED, &mut holes)?,
            None => source.load(base..base + useful_length(source, base)?, &mut holes)?,
        };
        blank_markers(&mut bytes, base, &mut holes);
        if let Some(fields) = &options.fields {
            let own = stated_length.map_or(&*bytes, |stated| slack::sample(&bytes, stated));
            structure::check_given(own, fields, &Effort::new(source.len(), options.search_effort))?;
        }
        if let Some(stated) = stated_length {
            bytes.truncate(slack::own_length(&bytes, stated, options, &effort)?);
        }
        let holes = holes.within(base..base + bytes.len() as u64);
        let unreadable: Vec<_> = holes.lost().map(|hole| hole.range.start as usize..hole.range.end as usize).collect();
        if bytes.len() < HEADER_BYTES {
            return Err(Error::truncated(format!("it is truncated at byte {}, inside its header", source.len())));
        }
        let runs = Runs::of(&bytes);
        let reader = Reader { bytes: &bytes, runs: &runs, unreadable: &unreadable, options, effort: &effort };
        let Interpretation { frame, structure: Structure { fields, findings, doubt }, mut recovered } =
            reader.best_reading()?;
        for row in &mut recovered.rows {
            row.is_odd |=
                row.status != Status::Partial && !holes.within(row.span.start as u64..row.span.end as u64).is_empty();
        }
        let names = if wants_names { runs.get().to_vec() } else { Vec::new() };
        let mut database = Self {
            bytes,
            base,
            stated_length,
            frame,
            fields,
            fields_doubt: doubt,
            recovered,
            unreadable,
            names,
            findings: Vec::new(),
        };
        database.findings = database.verdict(findings);
        Ok(database)
    }

    pub(super) fn shape(&self) -> Shape {
        Shape::of(&self.fields)
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.findings.iter().any(Finding::is_damage)
    }

    /// The records to output, in order.
    pub(super) fn selected(&self, options: &TableOptions) -> impl Iterator<Item = &Row> {
        self.recovered.rows.iter().filter(|row| options.statuses.contains(&row.status))
    }

    /// A record's bytes, up to the first that the file does not have.
    pub(super) fn record(&self, row: &Row) -> &[u8] {
        let lost =
            self.unreadable.iter().find(|lost| lost.end > row.span.start).map_or(self.bytes.len(), |lost| lost.start);
        self.bytes.get(row.span.start..row.span.end.min(lost)).unwrap_or_default()
    }
}

/// Turns an imaging tool's markers into holes, since they would parse as records. `bytes` start at `base`.
fn blank_markers(bytes: &mut Bytes, base: u64, holes: &mut Holes) {
    let runs = markers::runs(bytes);
    if runs.is_empty() {
        return;
    }
    let mut blanked = bytes.to_vec();
    for run in runs {
        holes.add(base + run.start as u64..base + run.end as u64, Cause::NotImaged);
        blanked.get_mut(run).unwrap_or_default().fill(0);
    }
    *bytes = blanked.into();
}

/// How much of the file to load. If it is too large to search, only what a closed database's header describes is of
/// use.
fn useful_length(source: &Source, base: u64) -> Result<u64> {
    if source.len() <= MAX_SEARCHED {
        return Ok(source.len());
    }
    let header = source.read(base..base + HEADER_BYTES as u64)?;
    Ok(stated_length(&header).unwrap_or(HEADER_BYTES as u64))
}
