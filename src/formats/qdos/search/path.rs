//! The best set of records that do not overlap, by dynamic programming in one pass over the offsets.

use foldhash::HashMap;

use super::bounds::SearchScope;
use super::bytes::{RunningCounts, is_blank};
use super::model::{Model, Score};
use crate::diagnostics::Result;
use crate::formats::qdos::record::{Span, TRAILER_BYTES};

/// The penalty, in bits, for a gap between two records. Most records touch, so an unusual one is kept between its
/// neighbours, while one that stands alone needs a higher score.
pub const GAP_COST: f32 = 12.0;
/// The bonus, in bits, for a record that is exactly where an old index says.
const INDEX_BONUS: f32 = 12.0;
/// How many offsets are scored from one table of [`RunningCounts`], which takes eight bytes for each.
const WINDOW: usize = 1 << 17;

#[derive(Clone, Debug)]
pub struct Candidate {
    pub span: Span,
    pub score: Score,
}

/// Groups the records that directly follow one another.
pub fn runs(records: &[Candidate]) -> impl Iterator<Item = &[Candidate]> {
    records.chunk_by(|one, next| one.span.end == next.span.start)
}

/// A path: its total score, and its last step.
#[derive(Clone, Copy)]
struct Path {
    total: f64,
    last: Option<u32>,
}

/// One record of a path, after the steps before it.
#[derive(Clone, Copy)]
struct Step {
    start: u32,
    end: u32,
    score: Score,
    before: Option<u32>,
}

/// The best records in `area`. `favoured` maps the start of each record that an old index points at to its end.
pub fn best(
    scope: &SearchScope,
    area: &Span,
    model: &Model,
    favoured: &HashMap<usize, usize>,
) -> Result<Vec<Candidate>> {
    let bytes = scope.bytes.get(..area.end).unwrap_or(scope.bytes);
    let longest = model.shape.longest_record().min(area.len());
    // The best step so far that ends at each of the coming offsets, in a ring.
    let mut arriving: Vec<Option<(f64, Step)>> = vec![None; (longest + 1).next_power_of_two()];
    let ring = arriving.len() - 1;
    let mut steps = Vec::new();
    let mut counts = RunningCounts::default();
    // The best path that leaves a gap before the current offset, and the best of all that reach it.
    let mut after_gap = Path { total: -f64::from(GAP_COST), last: None };
    let mut here = Path { total: 0.0, last: None };
    // Up to here all is zeros, so a record that ends sooner is blank.
    let mut zeros_end = 0;
    let blank_bytes = model.shape.shortest_record() - TRAILER_BYTES;
    for start in area.clone() {
        if (start - area.start).is_multiple_of(WINDOW) {
            counts.cover(bytes, start..bytes.len().min(start + WINDOW + longest));
        }
        zeros_end = zeros_end.max(start);
        while bytes.get(zeros_end) == Some(&0) {
            zeros_end += 1;
        }
        let mut cells = 0;
        let mut scored = None;
        if zeros_end < start + blank_bytes {
            scored = model.score(bytes, start, model.training.contains(&start), |span| counts.within(span), &mut cells);
            scope.effort.spend(cells)?;
        }
        let own = scored.map(|(_, score)| score).unwrap_or_default();
        let with_bonus = Score { total: own.total.max(0.0) + INDEX_BONUS, ..own };
        let scored = favoured.get(&start).filter(|&&end| end <= area.end).map(|&end| (end, with_bonus)).or(scored);
        if let Some((end, score)) = scored
            && let total = here.total + f64::from(score.total)
            && total > after_gap.total
            && let Some(rival) =
                arriving.get_mut(end & ring).filter(|rival| rival.is_none_or(|(rival, _)| total > rival))
            && !bytes.get(start..end).is_some_and(is_blank)
        {
            *rival = Some((total, Step { start: start as u32, end: end as u32, score, before: here.last }));
        }
        here = after_gap;
        if let Some((total, step)) =
            arriving.get_mut((start + 1) & ring).and_then(Option::take).filter(|&(total, _)| total > here.total)
        {
            here = Path { total, last: Some(steps.len() as u32) };
            scope.effort.check_records(0, steps.len())?;
            steps.push(step);
            if total - f64::from(GAP_COST) > after_gap.total {
                after_gap = Path { total: total - f64::from(GAP_COST), ..here };
            }
        }
    }
    let step = |number: Option<u32>| steps.get(number? as usize);
    let backwards = std::iter::successors(step(here.last), |later: &&Step| step(later.before));
    scope.effort.check_records(backwards.clone().count(), 0)?;
    let mut path: Vec<_> =
        backwards.map(|step| Candidate { span: step.start as usize..step.end as usize, score: step.score }).collect();
    path.reverse();
    Ok(path)
}
