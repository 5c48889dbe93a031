//! How many numbers and texts a record has, when the structure table no longer says.
//!
//! Shapes are shortlisted by how much of a sample is covered by records that directly follow one another. The search
//! then runs on that sample for each, and the best score wins.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::bytes::{Background, is_blank, is_printable, is_text_in_disguise};
use super::leftovers::CONVINCING_RUN;
use super::path::{Candidate, GAP_COST, runs};
use super::{Effort, SearchScope, train_and_choose};
use crate::diagnostics::Result;
use crate::formats::qdos::frame::Frame;
use crate::formats::qdos::names::Run;
use crate::formats::qdos::number::{NUMBER_BYTES, Number};
use crate::formats::qdos::record::{self, Shape, Span, TRAILER_BYTES, gaps};
use crate::source::Cursor;

/// How much of the file inference looks at. Its work grows with bytes x fields x rounds x shapes.
const SAMPLE_BYTES: usize = 32 << 10;
/// The most fields that are tried when nothing tells their count.
const MAX_GUESSED_FIELDS: usize = 64;
/// The shortlist takes this many shapes for covering most, and as many for being the smallest to cover half of that.
const SHORTLIST: usize = 4;
/// The penalty for each field of a shape, in bits. Without it, two records read as one would score nearly as well.
const FIELD_COST: f32 = 4.0;
/// What each byte before its first record costs a shape, in bits. Records come first, and leftover memory after.
const LATE_START_COST: f32 = 1.0;
/// A rival within this many bits of the winner makes the choice ambiguous; one that a stale table suggests wins.
const CLOSE_CALL: f32 = 16.0;
/// Texts fit in more ways than numbers do: a trailer of zeros is also two empty texts, and a text of one letter is also a
/// trailer. So among texts a rival is close if it has this share of the winner's score.
const CLOSE_SHARE_OF_TEXTS: f32 = 0.85;
/// A shape that scores within this many bits of another never counts as far worse.
const FAR_WORSE_BITS: f32 = 100.0;
/// Beyond that, it is far worse if it has less than this share of the other's score.
const FAR_WORSE_SHARE: f32 = 0.7;
/// With fewer records than this, a gap after each may be chance.
const MIN_APART: usize = 8;
/// The exponents of numbers that people keep: about 1e-9 to 1e15.
const USUAL_EXPONENTS: std::ops::Range<u8> = 99..179;
/// Zeros parse as any shape, so no record is taken to start with this many.
const BLANK_START: usize = 40;

/// What is left of the structure table.
pub struct Clues {
    pub count: Option<usize>,
    pub at_least: Shape,
    /// The shapes of stale copies.
    pub suggested: Vec<Shape>,
}

impl Clues {
    fn allow(&self, shape: Shape) -> bool {
        let has_enough = shape.numbers >= self.at_least.numbers && shape.texts >= self.at_least.texts;
        has_enough && shape.fields() > 0 && self.count.is_none_or(|count| count == shape.fields())
    }

    /// Every split into numbers and texts that the clues allow. Empty unless the count is known.
    fn splits(&self) -> impl Iterator<Item = Shape> {
        let count = self.count.unwrap_or(0);
        (0..=count).map(move |numbers| Shape { numbers, texts: count - numbers }).filter(|&shape| self.allow(shape))
    }
}

pub struct Inferred {
    pub shape: Shape,
    /// Another shape that fits about as well.
    pub rival: Option<Shape>,
}

/// Infers the shape of the records. `names` are runs of field names, which hold no records.
pub fn infer(bytes: &[u8], frame: &Frame, names: &[Run], clues: &Clues, effort: &Effort) -> Result<Option<Inferred>> {
    if let Some(shape) = frame.index(bytes).and_then(|index| by_index(bytes, &index.locators(bytes), clues)) {
        return Ok(Some(Inferred { shape, rival: None }));
    }
    let (sample, areas) = sample(bytes, frame, names);
    let start = sample.start;
    let scope = SearchScope { bytes, areas: &areas, stated_end: frame.stated_end(), known: &[], favoured: &[], effort };
    let background = Background::of(&scope);
    let mut shapes = shortlist(bytes.get(sample).unwrap_or_default(), clues, effort)?;
    shapes.extend(&clues.suggested);
    shapes.sort();
    shapes.dedup();
    let rank = |ranked: &mut Vec<Ranked>, shapes: &[Shape]| {
        for &shape in shapes {
            let (_, records) = train_and_choose(&scope, shape, &background)?;
            if is_credible(&records, start) {
                ranked.push((merit(shape, &records, start), shape, records));
            }
        }
        ranked.sort_by(|(one, ..), (other, ..)| other.total_cmp(one));
        Ok(())
    };
    let mut ranked = Vec::new();
    rank(&mut ranked, &shapes)?;
    if let Some(&(_, Shape { numbers: 0, texts }, _)) = ranked.first() {
        let mut beside = [texts.saturating_sub(1), texts + 1].map(|texts| Shape { numbers: 0, texts }).to_vec();
        beside.retain(|shape| clues.allow(*shape) && !shapes.contains(shape));
        rank(&mut ranked, &beside)?;
    }
    Ok(choose(ranked, bytes, start, clues))
}

/// Whether `shape` explains the records so much worse than `rival` that it cannot be the right one.
pub fn fits_far_worse(
    bytes: &[u8],
    frame: &Frame,
    names: &[Run],
    shape: Shape,
    rival: Shape,
    effort: &Effort,
) -> Result<bool> {
    let listed = frame.index(bytes).map(|index| index.locators(bytes)).unwrap_or_default();
    let hits = |shape: Shape| listed.iter().filter(|span| shape.fits(bytes, span)).count();
    if 2 * hits(rival) > listed.len() && 2 * hits(shape) < hits(rival) {
        return Ok(true);
    }
    let (sample, areas) = sample(bytes, frame, names);
    let scope = SearchScope { bytes, areas: &areas, stated_end: frame.stated_end(), known: &[], favoured: &[], effort };
    let background = Background::of(&scope);
    let own = train_and_choose(&scope, shape, &background)?.1;
    let rivals = train_and_choose(&scope, rival, &background)?.1;
    let own_merit = merit(shape, &own, sample.start);
    let rivals_merit = merit(rival, &rivals, sample.start);
    // A list that lacks a field scores well, but leaves a gap after nearly every record.
    let lie_apart = own.len() >= MIN_APART && 5 * runs(&own).count() >= 4 * own.len();
    let rivals_adjoin = 2 * runs(&rivals).count() <= rivals.len();
    Ok(rivals_merit - own_merit.max(0.0) > FAR_WORSE_BITS
        && (own_merit < rivals_merit * FAR_WORSE_SHARE || lie_apart && rivals_adjoin))
}

/// The range on which shapes are compared, and the parts of it that may hold records.
fn sample(bytes: &[u8], frame: &Frame, names: &[Run]) -> (Span, Vec<Span>) {
    let area = frame.record_area(bytes);
    let zeros = bytes.get(area.clone()).unwrap_or_default().iter().take_while(|&&byte| byte == 0).count();
    let start = area.start + zeros.saturating_sub(BLANK_START);
    let sample = start..area.end.min(start + SAMPLE_BYTES);
    let areas = gaps(&sample, &names.iter().map(Run::span).collect::<Vec<_>>());
    (sample, areas)
}

/// A shape's merit, and its records.
type Ranked = (f32, Shape, Vec<Candidate>);

/// Picks a shape from `ranked`, which is sorted best first. The data begins at `start`.
fn choose(mut ranked: Vec<Ranked>, bytes: &[u8], start: usize, clues: &Clues) -> Option<Inferred> {
    let Some(&(best, winner, _)) = ranked.first() else {
        return clues.suggested.first().map(|&shape| Inferred { shape, rival: None });
    };
    let is_close_among_texts = |merit: f32, shape: Shape| {
        // Several records read as one always fit, so such a shape is no true rival.
        let is_multiple = (shape.texts + TRAILER_BYTES).is_multiple_of(winner.texts + TRAILER_BYTES);
        (shape.numbers == 0 || winner.numbers == 0)
            && !(shape.numbers == winner.numbers && is_multiple)
            && merit >= best * CLOSE_SHARE_OF_TEXTS
    };
    ranked.retain(|&(merit, shape, _)| best - merit <= CLOSE_CALL || is_close_among_texts(merit, shape));
    let suggested = ranked.iter().find(|(_, shape, _)| clues.suggested.contains(shape));
    let from_the_start =
        || ranked.iter().find(|(.., records)| records.first().is_some_and(|first| first.span.start == start));
    let (_, shape, records) = suggested.or_else(from_the_start).or(ranked.first())?;
    let close = ranked.iter().map(|&(_, other, _)| other).find(|other| other != shape);
    Some(Inferred {
        shape: *shape,
        rival: close.or_else(|| same_bytes_shape(bytes, *shape, records).filter(|&other| clues.allow(other))),
    })
}

/// The other shape with the same bytes, if the last number is always 0: that is also eight empty texts.
fn same_bytes_shape(bytes: &[u8], shape: Shape, records: &[Candidate]) -> Option<Shape> {
    let numbers = shape.numbers.checked_sub(1)?;
    let is_zero =
        |record: &Candidate| Cursor::at(bytes, record.span.start + numbers * NUMBER_BYTES).u64_be() == Some(0);
    records.iter().all(is_zero).then_some(Shape { numbers, texts: shape.texts + NUMBER_BYTES })
}

/// Infers how many numbers and texts a record has from the lengths in the database's index. Two shapes seldom fit.
fn by_index(bytes: &[u8], listed: &[Span], clues: &Clues) -> Option<Shape> {
    const ELEMENTS_TRIED: usize = 200;
    let listed = listed.get(..ELEMENTS_TRIED).unwrap_or(listed);
    let hits = |shape: Shape| listed.iter().filter(|span| shape.fits(bytes, span)).count();
    let mut convincing = clues.splits().filter(|&shape| 2 * hits(shape) > listed.len());
    convincing.next().filter(|_| convincing.next().is_none())
}

/// Any noise holds a few stray candidates. Records start where the data does, or else follow one another.
fn is_credible(records: &[Candidate], start: usize) -> bool {
    records.first().is_some_and(|first| first.span.start == start && first.score.total > GAP_COST)
        || runs(records).any(|run| run.len() >= CONVINCING_RUN)
}

fn merit(shape: Shape, records: &[Candidate], start: usize) -> f32 {
    let passed_over = records.first().map_or(0, |first| first.span.start.saturating_sub(start));
    records.iter().map(|record| record.score.total).sum::<f32>()
        - GAP_COST * runs(records).count() as f32
        - FIELD_COST * shape.fields() as f32
        - LATE_START_COST * passed_over as f32
}

fn shortlist(sample: &[u8], clues: &Clues, effort: &Effort) -> Result<Vec<Shape>> {
    let mut covered: Vec<_> = coverage(sample, clues, effort)?.into_iter().collect();
    covered.sort_by_key(|&(shape, bytes)| (Reverse(bytes), shape));
    let Some(&(_, most)) = covered.first() else { return Ok(clues.splits().take(8 * SHORTLIST).collect()) };
    let mut shapes: Vec<_> = covered.iter().take(SHORTLIST).map(|&(shape, _)| shape).collect();
    covered.retain(|&(_, bytes)| 2 * bytes >= most);
    covered.sort_by_key(|(shape, _)| shape.fields());
    shapes.extend(covered.iter().take(SHORTLIST).map(|&(shape, _)| shape));
    Ok(shapes)
}

/// For each shape, how many bytes lie in plausible records that another directly follows.
fn coverage(sample: &[u8], clues: &Clues, effort: &Effort) -> Result<HashMap<Shape, usize>> {
    let limit = clues.count.unwrap_or(MAX_GUESSED_FIELDS);
    let numbers = chain_lengths(sample, |cursor| cursor.u64_be().map(Number).is_some_and(is_usual));
    let texts = chain_lengths(sample, |cursor| record::text(cursor).is_some_and(is_printable));
    let chain = |lengths: &[usize], offset: usize| lengths.get(offset).copied().unwrap_or(0);
    let may_start =
        |start: usize| sample.get(start..).is_some_and(|rest| rest.iter().take(BLANK_START).any(|&byte| byte != 0));
    // For each shape, the bytes covered and the end of the last record counted.
    let mut covered: HashMap<Shape, (usize, usize)> = HashMap::default();
    for start in (0..sample.len()).filter(|&start| may_start(start)) {
        for count in 0..=chain(&numbers, start).min(limit) {
            let mut cursor = Cursor::at(sample, start + count * NUMBER_BYTES);
            let most_texts = chain(&texts, cursor.position()).min(limit - count);
            // Each of these steps is much less work than scoring a cell.
            effort.spend(1 + most_texts / 4)?;
            for shape in (0..=most_texts).map(|texts| Shape { numbers: count, texts }) {
                let end = cursor.position() + TRAILER_BYTES;
                let is_followed =
                    chain(&numbers, end) >= count && chain(&texts, end + count * NUMBER_BYTES) >= shape.texts;
                if clues.allow(shape) && is_followed && may_start(end) && !sample.get(start..end).is_none_or(is_blank) {
                    let (bytes, reached) = covered.entry(shape).or_default();
                    if *reached <= start {
                        (*bytes, *reached) = (*bytes + end - start, end);
                    }
                }
                record::text(&mut cursor);
            }
        }
    }
    Ok(covered.into_iter().map(|(shape, (bytes, _))| (shape, bytes)).collect())
}

fn is_usual(number: Number) -> bool {
    number.0 == 0 || USUAL_EXPONENTS.contains(&number.exponent()) && !is_text_in_disguise(number)
}

/// For each offset, how many cells in a row `accept` takes from there on.
fn chain_lengths(sample: &[u8], accept: impl Fn(&mut Cursor) -> bool) -> Vec<usize> {
    let mut lengths = vec![0; sample.len()];
    for start in (0..sample.len()).rev() {
        let mut cursor = Cursor::at(sample, start);
        let length = if accept(&mut cursor) { 1 + lengths.get(cursor.position()).copied().unwrap_or(0) } else { 0 };
        if let Some(place) = lengths.get_mut(start) {
            *place = length;
        }
    }
    lengths
}
