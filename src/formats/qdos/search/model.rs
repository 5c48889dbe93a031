//! What each column looks like in the trusted records, and so how much a candidate looks like one of them.
//!
//! A score is the log2 of the odds of "a record" against "background". A trusted record is always scored with its own
//! contribution left out, or junk that was once let in would confirm itself.

use std::sync::LazyLock;

use foldhash::{HashMap, HashSet};

use super::bytes::{Background, CLASSES, ClassCounts, PerByte, class_of};
use super::odds::{Odds, Prior, Tally};
use crate::formats::qdos::number::{EXPONENT_OF_ONE, FRACTION_BITS, Number};
use crate::formats::qdos::record::{self, Cell, Shape, Span, TRAILER_BYTES};
use crate::source::Cursor;

/// A candidate this far behind, in bits, is given up without a look at its other cells.
const HOPELESS: f32 = -80.0;
/// The weight of the prior for a column's classes, in characters.
const TEXT_CLASSES_WEIGHT: f32 = 24.0;
const FIRST_CLASSES: [f32; CLASSES] = [0.0002, 0.001, 0.01, 0.2, 0.55, 0.2, 0.03, 0.009];
/// The chance that a record's first field is empty. It is low, which breaks the tie between a record and the same bytes
/// read one field off.
const FIRST_FIELD_EMPTY: f32 = 0.02;
const OTHER_FIELD_EMPTY: f32 = 0.15;
const TYPICAL_LENGTH: f32 = 12.0;
/// Before any record is trusted: the chance that a trailer is two zeros, and how many records that prior is worth.
const ZERO_TRAILER: f32 = 0.6;
const TRAILER_WEIGHT: f32 = 2.0;

/// Numbers are told apart by their decimal places, 0 to `MAX_PLACES`, or else as one of the three kinds after it.
const MAX_PLACES: u8 = 4;
const ENDLESS: u8 = MAX_PLACES + 1;
const ZERO: u8 = MAX_PLACES + 2;
/// An exponent of 0 with other bits set, which Archive does not write.
const MALFORMED: u8 = MAX_PLACES + 3;
const NUMBER_KINDS: [f32; 8] = [0.5, 0.08, 0.2, 0.02, 0.01, 0.07, 0.12, 0.0001];
const SIGNS: [f32; 2] = [0.93, 0.07];

/// Everyday numbers lie between a thousandth and a billion.
static EXPONENTS: LazyLock<Prior> =
    LazyLock::new(|| Prior::from_fn(|exponent| 1.0 / (1.0 + ((f32::from(exponent) - 136.0) / 9.0).powi(4)) + 0.0005));
static FIRST_LENGTHS: LazyLock<Prior> = LazyLock::new(|| usual_lengths(FIRST_FIELD_EMPTY));
static OTHER_LENGTHS: LazyLock<Prior> = LazyLock::new(|| usual_lengths(OTHER_FIELD_EMPTY));

fn usual_lengths(empty: f32) -> Prior {
    Prior::from_fn(|length| match f32::from(length) / TYPICAL_LENGTH {
        0.0 => empty,
        relative => (1.0 - empty) / TYPICAL_LENGTH / (1.0 + relative.powi(3)),
    })
}

#[inline]
fn kind_of(number: Number) -> u8 {
    /// Archive's arithmetic leaves amounts a few bits off.
    const NOISE: f64 = 4e-15;
    match number.exponent() {
        0 if number.0 << 1 == 0 => return ZERO,
        0 => return MALFORMED,
        _ if number.whole().is_some() => return 0,
        _ => {}
    }
    let scaled = number.magnitude() * 10f64.powi(MAX_PLACES.into());
    let nearest = (scaled + 0.5) as u64;
    if scaled > 1e13 || (nearest as f64 - scaled).abs() > scaled * NOISE {
        return ENDLESS;
    }
    (0..MAX_PLACES)
        .find(|&places| nearest.is_multiple_of(10u64.pow((MAX_PLACES - places).into())))
        .unwrap_or(MAX_PLACES)
}

struct NumberColumn {
    kind: Odds,
    exponent: Odds,
    sign: Odds,
}

impl NumberColumn {
    fn learn(numbers: impl Iterator<Item = Number>) -> Self {
        let (mut kinds, mut exponents, mut signs) = <(Tally, Tally, Tally)>::default();
        for number in numbers {
            kinds.add(kind_of(number));
            if number.exponent() != 0 {
                exponents.add(number.exponent());
                signs.add(number.is_negative().into());
            }
        }
        Self {
            kind: kinds.odds_among(&NUMBER_KINDS),
            exponent: exponents.smoothed_odds(&EXPONENTS),
            sign: signs.odds_among(&SIGNS),
        }
    }

    #[inline]
    fn score(&self, number: Number, background: &Background, is_own: bool) -> (f32, f32) {
        let as_background: f32 = number.0.to_be_bytes().iter().map(|&byte| background.bits[byte]).sum();
        let kind = kind_of(number);
        // The bits that it takes to pick one among the numbers of this exponent and kind.
        let fraction = match kind {
            ZERO => return (0.0, as_background + self.kind.bits(kind, is_own)),
            MALFORMED => return (as_background + self.kind.bits(kind, is_own) - FRACTION_BITS as f32, 0.0),
            ENDLESS => FRACTION_BITS as f32,
            places => {
                (i32::from(number.exponent()) - EXPONENT_OF_ONE) as f32 + f32::from(places) * std::f32::consts::LOG2_10
            }
        };
        let scale = self.exponent.bits(number.exponent(), is_own) + self.sign.bits(number.is_negative().into(), is_own);
        (as_background + self.kind.bits(kind, is_own) + scale - fraction.max(0.0), 0.0)
    }
}

struct TextColumn {
    length: Odds,
    first: Odds,
    /// The classes of the characters after the first: how many were seen, and what each scores.
    seen: [f32; CLASSES],
    scores: [f32; CLASSES],
}

impl TextColumn {
    fn learn<'a>(texts: impl Iterator<Item = &'a [u8]>, usual: &Prior, background: &Background) -> Self {
        let mut lengths = Tally::default();
        let mut firsts = Tally::default();
        let mut seen = [0.0; CLASSES];
        for text in texts {
            lengths.add(text.len() as u8);
            if let Some((&first, rest)) = text.split_first() {
                firsts.add(class_of(first));
                for (seen, more) in seen.iter_mut().zip(ClassCounts::of(rest).to_array()) {
                    *seen += more;
                }
            }
        }
        Self {
            length: lengths.smoothed_odds(usual),
            first: firsts.odds_among(&FIRST_CLASSES),
            seen,
            scores: class_scores(seen, background),
        }
    }

    /// A text's scores for its layout and for its characters. `rest` counts the characters after the first.
    #[inline]
    fn score(&self, text: &[u8], rest: [f32; CLASSES], model: &Model, is_own: bool) -> (f32, f32) {
        let length = self.length.bits(text.len() as u8, is_own) + model.background.bits[text.len() as u8];
        let Some(&first) = text.first() else { return (0.0, length) };
        let scores = if is_own { self.scores_without(rest, model.background) } else { self.scores };
        let characters: f32 = rest.iter().zip(scores).map(|(count, score)| count * score).sum();
        (length + self.first.bits(class_of(first), is_own) + model.class_bits[first], characters)
    }

    fn scores_without(&self, own: [f32; CLASSES], background: &Background) -> [f32; CLASSES] {
        let mut seen = self.seen;
        for (seen, own) in seen.iter_mut().zip(own) {
            *seen = (*seen - own).max(0.0);
        }
        class_scores(seen, background)
    }
}

/// What a character of each class scores.
fn class_scores(mut seen: [f32; CLASSES], background: &Background) -> [f32; CLASSES] {
    let total: f32 = seen.iter().sum();
    // However many characters were seen, an unusual one stays possible.
    let weight = TEXT_CLASSES_WEIGHT + total / 50.0;
    for ((seen, prior), rival) in seen.iter_mut().zip(background.text_classes).zip(background.classes) {
        *seen = ((*seen + weight * prior) / (total + weight) / rival).log2();
    }
    seen
}

/// A candidate's score, in bits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    pub total: f32,
    /// The part of the score that comes from characters and blank cells, which any stretch of old text or of zeros
    /// would get too.
    pub for_filling: f32,
}

impl Score {
    /// The part of the score that comes from being laid out as a record.
    pub fn for_structure(self) -> f32 {
        self.total - self.for_filling
    }

    #[inline]
    fn add(&mut self, (layout, filling): (f32, f32)) -> Option<()> {
        self.total += layout + filling;
        self.for_filling += filling.max(0.0);
        (self.for_structure() > HOPELESS).then_some(())
    }
}

pub struct Model<'a> {
    pub shape: Shape,
    background: &'a Background,
    /// The cost of each byte's class under the background model, in bits.
    class_bits: PerByte<f32>,
    numbers: Vec<NumberColumn>,
    texts: Vec<TextColumn>,
    trailers: HashMap<[u8; TRAILER_BYTES], f32>,
    /// How many records' worth of chance is set aside for trailers not yet seen.
    new_trailers: f32,
    /// The offsets of the records that the model was trained on.
    pub training: HashSet<usize>,
}

impl<'a> Model<'a> {
    pub fn learn<'s>(
        bytes: &[u8],
        shape: Shape,
        trusted: impl Iterator<Item = &'s Span>,
        background: &'a Background,
    ) -> Self {
        let mut training = HashSet::default();
        let mut trailers = HashMap::default();
        let mut records = Vec::new();
        for span in trusted.filter(|span| training.insert(span.start)) {
            let record = bytes.get(span.clone()).unwrap_or_default();
            *trailers.entry(record.last_chunk().copied().unwrap_or_default()).or_insert(0.0) += 1.0;
            records.push(shape.cells(record));
        }
        let mut numbers = Vec::new();
        for _ in 0..shape.numbers {
            let column = records
                .iter_mut()
                .filter_map(|cells| if let Cell::Number(number) = cells.next()? { Some(number) } else { None });
            numbers.push(NumberColumn::learn(column));
        }
        let mut texts = Vec::new();
        for place in 0..shape.texts {
            let column = records
                .iter_mut()
                .filter_map(|cells| if let Cell::Text(text) = cells.next()? { Some(text) } else { None });
            texts.push(TextColumn::learn(column, if place == 0 { &FIRST_LENGTHS } else { &OTHER_LENGTHS }, background));
        }
        let new_trailers = TRAILER_WEIGHT + trailers.values().filter(|&&count| count == 1.0).count() as f32;
        let class_bits = PerByte::from_fn(|byte| {
            background.classes.get(usize::from(class_of(byte))).map_or(0.0, |chance| -chance.log2())
        });
        Self { shape, background, class_bits, numbers, texts, trailers, new_trailers, training }
    }

    /// The end and the score of the record at `start`. `None` if there is none, or only a hopeless one.
    /// `count` gives the classes of a span of `bytes`, and `cells` counts those that are looked at.
    #[inline]
    pub fn score(
        &self,
        bytes: &[u8],
        start: usize,
        is_own: bool,
        count: impl Fn(Span) -> Option<ClassCounts>,
        cells: &mut usize,
    ) -> Option<(usize, Score)> {
        let mut cursor = Cursor::at(bytes, start);
        let mut score = Score::default();
        for column in &self.numbers {
            *cells += 1;
            score.add(column.score(Number(cursor.u64_be()?), self.background, is_own))?;
        }
        for column in &self.texts {
            *cells += 1;
            let text = record::text(&mut cursor)?;
            let rest = count(cursor.position() - text.len().saturating_sub(1)..cursor.position())?.to_array();
            score.add(column.score(text, rest, self, is_own))?;
        }
        score.total += self.trailer_score(cursor.array()?, is_own);
        Some((cursor.position(), score))
    }

    pub fn score_alone(&self, bytes: &[u8], span: &Span) -> f32 {
        let count = |span| bytes.get(span).map(ClassCounts::of);
        self.score(bytes, span.start, self.training.contains(&span.start), count, &mut 0)
            .map_or(HOPELESS, |(_, score)| score.total)
    }

    /// A trailer is two zeros, or one seen before, or whatever was in Archive's buffer, which is like the background.
    fn trailer_score(&self, trailer: [u8; TRAILER_BYTES], is_own: bool) -> f32 {
        let own = f32::from(u8::from(is_own));
        let prior = if trailer == [0; TRAILER_BYTES] { TRAILER_WEIGHT * ZERO_TRAILER } else { 0.0 };
        let seen = self.trailers.get(&trailer).map_or(0.0, |count| count - own) + prior;
        let against_background = if seen > 0.0 {
            seen * trailer.iter().map(|&byte| self.background.bits[byte]).sum::<f32>().exp2()
        } else {
            0.0
        };
        let unseen = self.new_trailers - TRAILER_WEIGHT * ZERO_TRAILER;
        ((against_background + unseen) / (self.training.len() as f32 - own + self.new_trailers)).log2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_told_apart_by_their_decimal_places() {
        let bits = [0x4080 << 48, 0xc120 << 48, 0x4377_f5c2_8f5c_28f6, 0x3faa_aaaa_aaaa_aaab, 0, 0x0042_3000_0000_0000];
        assert_eq!(bits.map(Number).map(kind_of), [0, 1, 2, ENDLESS, ZERO, MALFORMED]);
    }
}
