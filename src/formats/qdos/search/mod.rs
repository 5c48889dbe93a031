//! Finds the records of a database whose index cannot be trusted.
//!
//! Walking forward and resuming at the next offset that parses does not work: a two-byte gap shifts every later
//! record by two columns, and they all still parse. Instead:
//!
//! 1. Every offset at which a record parses is a candidate.
//! 2. [`model`] scores each in bits: how much likelier its bytes are as a record, given what the columns of the trusted
//!    records look like, than as [`bytes`] with no structure.
//! 3. [`path`] picks the set of candidates that do not overlap and score best, each gap between them costing a little.
//! 4. Those become the trusted records, and it starts again at 2, until nothing changes.
//!
//! [`infer`] runs all this for several shapes of record when the fields are lost. The constants were set with the
//! simulation in `tests/recovery/`; run it after changing any.

mod bounds;
mod bytes;
mod infer;
mod leftovers;
mod model;
mod odds;
mod path;

pub use bounds::{Effort, Ground, MAX_SEARCHED};
pub use infer::{Clues, fits_far_worse, infer};

use super::record::{Cell, Shape, Span, TRAILER_BYTES, gaps};
use crate::diagnostics::Result;
use bytes::{Background, is_blank, is_printable};
use model::Model;
use path::Candidate;

/// The choice nearly always settles in three rounds.
const MAX_ROUNDS: usize = 6;
/// Working out a column's odds takes as long as scoring this many cells.
const LEARNING_COST: usize = 256;
/// More records than this teach the model nothing new, so it learns from an even sample.
const MAX_TEACHERS: usize = 20_000;
/// Fewer index hits than this teach the model less than its built-in expectations do.
const MIN_SEEDS: usize = 5;
/// A record that scores below this, in bits, is pointed out to the user. So is one of few with a control character.
const ODD_SCORE: f32 = -8.0;

pub struct Scored {
    pub span: Span,
    pub is_odd: bool,
}

pub struct Outcome {
    pub found: Vec<Scored>,
    /// [`Ground::known`], judged by the same model.
    pub known: Vec<Scored>,
}

pub fn search(ground: &Ground, shape: Shape) -> Result<Outcome> {
    let background = Background::of(ground);
    let (model, chosen) = settle(ground, shape, &background)?;
    let mut spans: Vec<_> = chosen.into_iter().map(|candidate| candidate.span).collect();
    spans.extend(exact_fills(ground, shape, &spans)?);
    let has_controls = |span: &Span| {
        let mut cells = shape.cells(ground.bytes.get(span.clone()).unwrap_or_default());
        cells.any(|cell| matches!(cell, Cell::Text(text) if !is_printable(text)))
    };
    let with_controls = spans.iter().chain(ground.known).filter(|span| has_controls(span)).count();
    let controls_are_odd = with_controls <= 2 + (spans.len() + ground.known.len()) / 20;
    let judge = |span: Span| Scored {
        is_odd: model.score_alone(ground.bytes, &span) < ODD_SCORE || controls_are_odd && has_controls(&span),
        span,
    };
    Ok(Outcome {
        found: spans.into_iter().map(judge).collect(),
        known: ground.known.iter().cloned().map(judge).collect(),
    })
}

/// Learns and chooses in turn. Gives the last model and the records that it chose, in order.
fn settle<'b>(ground: &Ground, shape: Shape, background: &'b Background) -> Result<(Model<'b>, Vec<Candidate>)> {
    let hits: Vec<_> = ground.favoured.iter().filter(|span| shape.fits(ground.bytes, span)).cloned().collect();
    let favoured = hits.iter().map(|span| (span.start, span.end)).collect();
    let mut trusted = if hits.len() + ground.known.len() >= MIN_SEEDS { hits } else { Vec::new() };
    let mut round = 1;
    loop {
        let sample =
            ground.known.iter().chain(&trusted).step_by(1 + (ground.known.len() + trusted.len()) / MAX_TEACHERS);
        let model = Model::learn(ground.bytes, shape, sample, background);
        let (before, mut best) = (ground.effort.spent(), Vec::new());
        ground.effort.spend(shape.fields() * (LEARNING_COST + model.teachers.len()))?;
        for area in ground.areas {
            best.append(&mut path::best(ground, area, &model, &favoured)?);
            ground.effort.check_records(best.len(), 0)?;
        }
        let (chosen, teachers) = leftovers::sift(best, shape, ground.stated_end);
        if teachers == trusted || round == MAX_ROUNDS || !ground.effort.can_spare(ground.effort.spent() - before) {
            return Ok((model, chosen));
        }
        (trusted, round) = (teachers, round + 1);
    }
}

/// A gap that printable records fill exactly holds records, however odd their numbers.
fn exact_fills(ground: &Ground, shape: Shape, chosen: &[Span]) -> Result<Vec<Span>> {
    // The end of a cut file runs through a record, so there the fit need not be exact.
    let cut = if ground.bytes.len() < ground.stated_end { ground.bytes.len() } else { 0 };
    let fill = |gap: Span| {
        let (bytes, mut records, mut start) = (ground.bytes.get(..gap.end)?, Vec::new(), gap.start);
        while start < gap.end && ground.effort.check_records(records.len().saturating_sub(1), 0).is_ok() {
            let Some(record) = shape.record_at(bytes, start) else { return (gap.end == cut).then_some(records) };
            bytes.get(record.clone()).filter(|record| looks_typed(record, shape))?;
            start = record.end;
            records.push(record);
        }
        Some(records)
    };
    let within = |area: &Span| {
        let inside = chosen.partition_point(|span| span.start < area.start)
            ..chosen.partition_point(|span| span.start < area.end);
        gaps(area, chosen.get(inside).unwrap_or_default())
    };
    let mut fills = Vec::new();
    for records in ground.areas.iter().flat_map(within).filter_map(fill) {
        fills.extend(records);
        ground.effort.check_records(chosen.len() + fills.len(), 0)?;
    }
    Ok(fills)
}

/// Any bytes parse as numbers, so some text or the usual trailer has to vouch for the record.
fn looks_typed(record: &[u8], shape: Shape) -> bool {
    let mut is_vouched_for = record.ends_with(&[0; TRAILER_BYTES]);
    let is_typed = shape.cells(record).all(|cell| match cell {
        Cell::Number(number) => !bytes::is_text_in_disguise(number),
        Cell::Text(text) => {
            is_vouched_for |= !text.is_empty();
            is_printable(text)
        }
        Cell::Missing => false,
    });
    is_typed && is_vouched_for && !is_blank(record)
}
