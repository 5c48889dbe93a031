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

pub use bounds::{Effort, MAX_SEARCHED, SearchScope};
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
/// More training records than this add nothing, so the model learns from an even sample.
const MAX_TRAINING: usize = 20_000;
/// With fewer index hits than this, the model's built-in priors are the better start.
const MIN_SEEDS: usize = 5;
/// A record that scores below this, in bits, is pointed out to the user. So is one with a control character, if few
/// have any.
const ODD_SCORE: f32 = -8.0;

pub struct Scored {
    pub span: Span,
    pub is_odd: bool,
}

pub struct Outcome {
    pub found: Vec<Scored>,
    /// [`SearchScope::known`], judged by the same model.
    pub known: Vec<Scored>,
}

pub fn search(scope: &SearchScope, shape: Shape) -> Result<Outcome> {
    let background = Background::of(scope);
    let (model, chosen) = train_and_choose(scope, shape, &background)?;
    let mut spans: Vec<_> = chosen.into_iter().map(|candidate| candidate.span).collect();
    spans.extend(exact_fills(scope, shape, &spans)?);
    let has_controls = |span: &Span| {
        let mut cells = shape.cells(scope.bytes.get(span.clone()).unwrap_or_default());
        cells.any(|cell| matches!(cell, Cell::Text(text) if !is_printable(text)))
    };
    let with_controls = spans.iter().chain(scope.known).filter(|span| has_controls(span)).count();
    let controls_are_odd = with_controls <= 2 + (spans.len() + scope.known.len()) / 20;
    let judge = |span: Span| Scored {
        is_odd: model.score_alone(scope.bytes, &span) < ODD_SCORE || controls_are_odd && has_controls(&span),
        span,
    };
    Ok(Outcome {
        found: spans.into_iter().map(judge).collect(),
        known: scope.known.iter().cloned().map(judge).collect(),
    })
}

/// Alternates between training the model and choosing records. Returns the last model and its records, in order.
fn train_and_choose<'b>(
    scope: &SearchScope,
    shape: Shape,
    background: &'b Background,
) -> Result<(Model<'b>, Vec<Candidate>)> {
    let hits: Vec<_> = scope.favoured.iter().filter(|span| shape.fits(scope.bytes, span)).cloned().collect();
    let favoured = hits.iter().map(|span| (span.start, span.end)).collect();
    let mut trusted = if hits.len() + scope.known.len() >= MIN_SEEDS { hits } else { Vec::new() };
    let mut round = 1;
    loop {
        let sample = scope.known.iter().chain(&trusted).step_by(1 + (scope.known.len() + trusted.len()) / MAX_TRAINING);
        let model = Model::learn(scope.bytes, shape, sample, background);
        let before = scope.effort.spent();
        let mut best = Vec::new();
        scope.effort.spend(shape.fields() * (LEARNING_COST + model.training.len()))?;
        for area in scope.areas {
            best.append(&mut path::best(scope, area, &model, &favoured)?);
            scope.effort.check_records(best.len(), 0)?;
        }
        let (chosen, training) = leftovers::sift(best, shape, scope.stated_end);
        if training == trusted || round == MAX_ROUNDS || !scope.effort.can_spare(scope.effort.spent() - before) {
            return Ok((model, chosen));
        }
        (trusted, round) = (training, round + 1);
    }
}

/// The records that fill a gap exactly. If their texts are printable they count, however odd their numbers.
fn exact_fills(scope: &SearchScope, shape: Shape, chosen: &[Span]) -> Result<Vec<Span>> {
    // The end of a cut file runs through a record, so there the fit need not be exact.
    let cut = if scope.bytes.len() < scope.stated_end { scope.bytes.len() } else { 0 };
    let fill = |gap: Span| {
        let bytes = scope.bytes.get(..gap.end)?;
        let mut records = Vec::new();
        let mut start = gap.start;
        while start < gap.end && scope.effort.check_records(records.len().saturating_sub(1), 0).is_ok() {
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
    for records in scope.areas.iter().flat_map(within).filter_map(fill) {
        fills.extend(records);
        scope.effort.check_records(chosen.len() + fills.len(), 0)?;
    }
    Ok(fills)
}

/// Whether a record looks like typed data. Any bytes parse as numbers, so it needs some text or the usual trailer.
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
