//! Reading on past a file's length, and telling where its own records end there.

use super::names::Runs;
use super::reading::{Interpretation, Reader};
use super::record::Span;
use super::search::Effort;
use crate::diagnostics::Result;
use crate::formats::ql::header::{State, emulator_header};
use crate::formats::table::{Status, TableOptions};
use crate::source::Source;

/// Enough records to tell the fields, and so few that they are likely to be the file's own.
const SAMPLE_BYTES: usize = 3 << 10;
/// How many consecutive records show the file's own data. Another file's bytes parse as a record only here and there.
const RUN: usize = 5;
/// The largest gap between a file's own records: what is left when a shorter record fills a deleted one's place.
const SMALL_GAP: usize = 128;

/// The file with its slack, if it was left open. A directory learns a file's length only on closing, so the newest
/// records lie past that, and a file that was never closed may have no length at all.
pub fn longer_than_stated(source: &Source) -> Option<Source> {
    let is_open =
        |source: &Source| State::of(source.head().get(emulator_header(source.head())..).unwrap_or_default()).is_open();
    if !source.is_empty() && !is_open(source) {
        return None;
    }
    source.including_slack().filter(is_open)
}

fn read(bytes: &[u8], options: &TableOptions, effort: &Effort) -> Result<Interpretation> {
    Reader { bytes, runs: &Runs::of(bytes), unreadable: &[], options, effort }.best_reading()
}

/// The part of a file that tells its fields. Slack may go on with a deleted database, whose records and field names would
/// outvote the file's.
pub fn sample(bytes: &[u8], stated: usize) -> &[u8] {
    bytes.get(..stated.max(SAMPLE_BYTES)).unwrap_or(bytes)
}

/// The whole records, by offset.
pub fn records(bytes: &[u8], stated: usize, options: &TableOptions, effort: &Effort) -> Result<Vec<Span>> {
    let fields = read(sample(bytes, stated), options, effort)?.structure.fields;
    if fields.is_empty() {
        return Ok(Vec::new());
    }
    let rows = read(bytes, &TableOptions { fields: Some(fields), ..options.clone() }, effort)?.recovered.rows;
    let mut spans: Vec<_> = rows.into_iter().filter(|row| row.status != Status::Partial).map(|row| row.span).collect();
    spans.sort_by_key(|span| span.start);
    Ok(spans)
}

/// Where the file's own records end: at the point where they stop following each other.
pub fn end_of_runs(records: &[Span], stated: usize) -> usize {
    let mut end = stated;
    for run in records.chunk_by(|one, next| one.end == next.start) {
        if let Some((first, last)) = run.first().zip(run.last())
            && (run.len() >= RUN || first.start <= end + SMALL_GAP)
        {
            end = end.max(last.end);
        }
    }
    end
}

pub fn own_length(bytes: &[u8], stated: usize, options: &TableOptions, effort: &Effort) -> Result<usize> {
    let records = records(bytes, stated, options, effort)?;
    Ok(if records.is_empty() { bytes.len() } else { end_of_runs(&records, stated) })
}
