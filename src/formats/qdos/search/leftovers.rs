//! Tells where the records end. After them comes leftover memory, whose keywords and constants parse as records too.
//!
//! Records that were added after the last closing run on from the stated end, with at most small gaps between them. So
//! a run of candidates that starts past the stated end, after a gap, needs a high score.

use super::path::{Candidate, runs};
use crate::formats::qdos::record::{Shape, Span};

/// The share of the trusted records' median score that each record of a stray run has to reach.
const STRAY_SHARE: f32 = 0.4;
/// The penalty, in bits, for each byte by which a stray run's gap is longer than a usual record. The runs after it help
/// to pay, and the penalty is capped, so that a bad sector does not cut off all that follows.
const DISTANCE_COST: f32 = 1.0;
const MAX_DISTANCE_COST: f32 = 100.0;
/// Leftover memory does not parse as consecutive records, so a run this long is used for training wherever it lies.
pub const CONVINCING_RUN: usize = 3;

/// Returns the candidates that are not leftover memory, and those among them that the next model is trained on.
pub fn sift(best: Vec<Candidate>, shape: Shape, stated_end: usize) -> (Vec<Candidate>, Vec<Span>) {
    let is_anchored = |run: &[Candidate]| run.first().is_some_and(|first| first.span.start <= stated_end);
    let may_train = |run: &&[Candidate]| is_anchored(run) || run.len() >= CONVINCING_RUN;
    let bar = STRAY_SHARE * median(runs(&best).filter(may_train).flatten().map(|record| record.score.for_structure()));
    let usual_length = median(runs(&best).filter(may_train).flatten().map(|record| record.span.len() as f32));

    let mut admitted: Vec<&[Candidate]> = Vec::new();
    // How many admitted runs are certain to be kept.
    let mut kept = 0;
    // The net score of the runs admitted since those.
    let mut balance = 0.0;
    for run in runs(&best) {
        if !is_anchored(run) {
            let surplus: f32 = run.iter().map(|record| record.score.for_structure() - bar).sum();

            let ends = admitted.last().and_then(|run| run.last()).zip(run.first());
            let gap =
                ends.map_or(0, |(before, first)| first.span.start.saturating_sub(before.span.end.max(stated_end)));
            // Without texts all records have one size, so a true gap is a multiple of it.
            let is_misplaced =
                shape.texts == 0 && run.len() < CONVINCING_RUN && !gap.is_multiple_of(shape.longest_record());
            if surplus < 0.0 || is_misplaced {
                continue;
            }
            balance += surplus - ((gap as f32 - usual_length) * DISTANCE_COST).clamp(0.0, MAX_DISTANCE_COST);
        }
        admitted.push(run);
        if balance >= 0.0 {
            (kept, balance) = (admitted.len(), 0.0);
        }
    }
    admitted.truncate(kept);
    let training = admitted.iter().copied().filter(may_train).flatten().filter(|record| record.score.total > 0.0);
    (admitted.concat(), training.map(|record| record.span.clone()).collect())
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(f32::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}
