//! The background model: what bytes look like when nothing is known of their place in a record.

use std::ops::Index;

use super::bounds::SearchScope;
use crate::formats::qdos::number::Number;
use crate::formats::qdos::record::{Span, TRAILER_BYTES};

/// Zero, control, space, digit, upper case, lower case, other ASCII, and above ASCII. Bytes of one class count as alike.
pub const CLASSES: usize = 8;
const CLASS_SIZES: [f32; CLASSES] = [1.0, 31.0, 1.0, 10.0, 26.0, 26.0, 33.0, 128.0];
/// How much of each class is taken to lie in texts rather than in numbers, lengths and trailers.
const TEXT_SHARES: [f32; CLASSES] = [0.0005, 0.003, 1.0, 1.0, 1.0, 1.0, 0.7, 0.05];
/// Longer runs of zeros are padding or a dead sector, and say nothing about the bytes between records.
const MAX_ZERO_RUN: usize = 16;
/// How much of the background is taken to be random bytes, so that no class is ever impossible.
const RANDOM_SHARE: f32 = 0.1;

/// A value for every byte, so that looking one up cannot fail.
#[derive(Clone)]
pub struct PerByte<T>(pub [T; 256]);

impl<T> PerByte<T> {
    pub fn from_fn(mut value: impl FnMut(u8) -> T) -> Self {
        Self(std::array::from_fn(|byte| value(byte as u8)))
    }
}

impl<T> Index<u8> for PerByte<T> {
    type Output = T;

    #[inline]
    #[allow(clippy::indexing_slicing, reason = "a u8 is always below 256")]
    fn index(&self, byte: u8) -> &T {
        &self.0[usize::from(byte)]
    }
}

pub fn class_of(byte: u8) -> u8 {
    match byte {
        0 => 0,
        1..=0x1f => 1,
        b' ' => 2,
        b'0'..=b'9' => 3,
        b'A'..=b'Z' => 4,
        b'a'..=b'z' => 5,
        0x80.. => 7,
        _ => 6,
    }
}

pub fn is_printable(text: &[u8]) -> bool {
    text.iter().all(|&byte| byte >= b' ')
}

/// A run of zeros parses as a record, but is none.
pub fn is_blank(record: &[u8]) -> bool {
    record.iter().rev().skip(TRAILER_BYTES).all(|&byte| byte == 0)
}

pub fn is_text_in_disguise(number: Number) -> bool {
    number.0.to_be_bytes().iter().all(|byte| (b' '..=b'~').contains(byte))
}

/// How many bytes of each class a text has: eight counts of one byte each, which is enough for any text.
#[derive(Clone, Copy, Default)]
pub struct ClassCounts(u64);

impl ClassCounts {
    pub fn of(text: &[u8]) -> Self {
        text.iter().fold(Self::default(), |counts, &byte| counts.with(byte))
    }

    #[inline]
    fn with(self, byte: u8) -> Self {
        Self(self.0.wrapping_add(1 << (8 * class_of(byte))))
    }

    #[inline]
    pub fn to_array(self) -> [f32; CLASSES] {
        self.0.to_le_bytes().map(f32::from)
    }
}

/// Running [`ClassCounts`], so that a text costs the same to score whatever its length. The counts overflow into one
/// another, but the difference of two that are less than 256 bytes apart comes out right.
#[derive(Default)]
pub struct RunningCounts {
    start: usize,
    counts: Vec<ClassCounts>,
}

impl RunningCounts {
    pub fn cover(&mut self, bytes: &[u8], span: Span) {
        let mut running = ClassCounts::default();
        self.start = span.start;
        self.counts.clear();
        self.counts.push(running);
        self.counts.extend(bytes.get(span).unwrap_or_default().iter().map(|&byte| {
            running = running.with(byte);
            running
        }));
    }

    #[inline]
    pub fn within(&self, span: Span) -> Option<ClassCounts> {
        let at = |offset: usize| self.counts.get(offset.wrapping_sub(self.start));
        Some(ClassCounts(at(span.end)?.0.wrapping_sub(at(span.start)?.0)))
    }
}

/// The null model that records are scored against: bytes drawn one by one, as often as the file has their class.
pub struct Background {
    /// The chance of each class.
    pub classes: [f32; CLASSES],
    /// The same within text, which is the guess at a column before any record is trusted.
    pub text_classes: [f32; CLASSES],
    /// What each byte costs, in bits.
    pub bits: PerByte<f32>,
}

impl Background {
    pub fn of(scope: &SearchScope) -> Self {
        let mut counts = [0usize; CLASSES];
        let mut zeros = 0;
        for &byte in scope.areas.iter().chain(scope.known).filter_map(|span| scope.bytes.get(span.clone())).flatten() {
            zeros = if byte == 0 { zeros + 1 } else { 0 };
            if let Some(count) = counts.get_mut(usize::from(class_of(byte))).filter(|_| zeros <= MAX_ZERO_RUN) {
                *count += 1;
            }
        }
        let total = counts.iter().sum::<usize>().max(1) as f32;
        let mut classes = CLASS_SIZES.map(|size| RANDOM_SHARE * size / 256.0);
        for (chance, count) in classes.iter_mut().zip(counts) {
            *chance += (1.0 - RANDOM_SHARE) * count as f32 / total;
        }
        let cost = |class: usize| Some((CLASS_SIZES.get(class)? / classes.get(class)?).log2());
        let mut text_classes = classes;
        for (chance, share) in text_classes.iter_mut().zip(TEXT_SHARES) {
            *chance *= share;
        }
        let text: f32 = text_classes.iter().sum();
        Self {
            classes,
            text_classes: text_classes.map(|chance| chance / text),
            bits: PerByte::from_fn(|byte| cost(class_of(byte).into()).unwrap_or(8.0)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn running_counts_survive_their_overflow() {
        let bytes = b"aaaaaaaaaB 1\0\xff".repeat(900);
        let mut running = RunningCounts::default();
        running.cover(&bytes, 7..bytes.len());
        assert_eq!(running.within(9000..9255).unwrap().to_array(), ClassCounts::of(&bytes[9000..9255]).to_array());
        assert_eq!(ClassCounts::of(b"aB 12").to_array(), [0.0, 0.0, 1.0, 2.0, 1.0, 1.0, 0.0, 0.0]);
    }
}
