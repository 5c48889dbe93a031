//! Maps damage in a content's stored bytes, which may be encrypted, to the content's own offsets.

use std::io::BufRead;
use std::ops::Range;
use std::sync::Arc;

use super::Patch;
use super::packed::Packed;
use crate::source::{Cause, Holes, SECTOR, Source};

const BLOCK: u64 = 16;
/// How many bytes a run of zeros may exceed whole sectors by, since the sound bytes on either side may be zeros too.
const CHANCE_ZEROS: u64 = 8;
/// The fewest zeros at a file's end that count as a lost last sector, which may be short.
const SHORTEST_AT_END: u64 = 16;

/// A content's bytes before they are decompressed.
pub struct Encoded {
    pub source: Source,
    pub cipher: Option<Cbc>,
    /// Set if other bytes may follow the content, and may have been written over it.
    pub is_open_ended: bool,
}

/// The ciphertext that a content is decrypted from.
pub struct Cbc {
    pub ciphertext: Source,
    /// The content's offset in the ciphertext.
    pub start: u64,
    /// Decrypts one block, without the chaining.
    pub decrypt: Arc<dyn Fn([u8; 16]) -> [u8; 16]>,
}

/// The ranges of a content that are known to be bad, or look so.
pub struct Damage {
    /// The bad ranges, in the content's own offsets and in order, none touching another.
    pub ranges: Vec<Range<u64>>,
    /// The cause of the first unreadable range. `None` if all the ranges are merely zeroed.
    pub cause: Option<Cause>,
    /// Where the zeros at the end of the stored bytes start.
    pub used: u64,
}

impl Encoded {
    pub fn plain(source: &Source) -> Self {
        Self { source: source.clone(), cipher: None, is_open_ended: false }
    }

    /// Finds the holes. A run of zeroed sectors counts as one, since neither ciphertext nor compressed data has such
    /// runs. `None` if there is nothing that could explain a failed check.
    pub fn damage(&self) -> Option<Damage> {
        let stored = self.cipher.as_ref().map_or(&self.source, |cipher| &cipher.ciphertext);
        let (zeros, unread, used) = zeros_in(stored)?;
        // Two innocent runs of zeros have any length: deflate makes one of a long repetition, and a file written over
        // this one ends in one.
        let is_convincing = |run: &Range<u64>| {
            let was_not_read = !unread.within(run.clone()).is_empty();
            is_whole_sectors(run.end - run.start)
                || was_not_read
                || !self.is_open_ended && (self.cipher.is_some() || run.end == stored.len())
        };
        let considered = if self.is_open_ended { 1 } else { usize::MAX };
        if unread.is_empty() && !zeros.iter().take(considered).any(is_convincing) {
            return None;
        }
        let mut holes = Holes::default();
        for range in zeros.into_iter().chain(unread.iter().map(|hole| hole.range.clone())) {
            holes.add(self.spoiled_by(range), Cause::Missing);
        }
        let ranges = holes.iter().map(|hole| hole.range.clone()).collect();
        Some(Damage { ranges, cause: unread.iter().next().map(|hole| hole.cause), used })
    }

    /// The lengths of the content's runs of zeros that may be lost sectors. Many sound files have such runs too.
    pub fn zero_runs(&self) -> Vec<u64> {
        zeros_in(&self.source).iter().flat_map(|(runs, ..)| runs).map(|run| run.end - run.start).collect()
    }

    /// The content's bytes that a bad `stored` range spoils. A CBC block needs its own ciphertext and that of the block
    /// before it.
    fn spoiled_by(&self, stored: Range<u64>) -> Range<u64> {
        let Some(Cbc { start, .. }) = self.cipher else { return stored };
        (stored.start / BLOCK * BLOCK).saturating_sub(start)
            ..(stored.end.next_multiple_of(BLOCK) + BLOCK).saturating_sub(start)
    }

    /// One patch for each stored bit whose flip would first change the content inside `range`, last bit first.
    pub fn flips(&self, range: Range<u64>) -> impl Iterator<Item = Patch> {
        let mut ciphertext = self.cipher.as_ref().map(|cipher| (cipher, Packed::new(&cipher.ciphertext, &[])));
        let stored = match &self.cipher {
            None => range,
            Some(Cbc { start, .. }) => {
                // A flip in the block before the content changes a bit of the content's first block.
                let first = if range.start == 0 { start.saturating_sub(BLOCK) } else { start + range.start };
                first / BLOCK * BLOCK..(start + range.end).next_multiple_of(BLOCK)
            }
        };
        (8 * stored.start..8 * stored.end).rev().filter_map(move |position| match &mut ciphertext {
            None => Some(Patch::of_bit(position / 8, position as u8 % 8)),
            Some((cipher, packed)) => cipher.flip(packed, position),
        })
    }
}

impl Cbc {
    /// A flipped bit garbles its own block, and flips the same bit of the next. `None` if that is all before the content.
    fn flip(&self, ciphertext: &mut Packed, position: u64) -> Option<Patch> {
        let offset = position / (8 * BLOCK) * BLOCK;
        let block = u128::from_le_bytes(ciphertext.bytes(offset));
        let bit = 1_u128 << (position % (8 * BLOCK));
        let decrypt = |block: u128| u128::from_le_bytes((self.decrypt)(block.to_le_bytes()));
        let both = [(decrypt(block) ^ decrypt(block ^ bit)).to_le_bytes(), bit.to_le_bytes()];
        let changed = both
            .as_flattened()
            .get(self.start.saturating_sub(offset) as usize..=(position / 8 - offset + BLOCK) as usize)?;
        let mask = std::array::from_fn(|place| changed.get(place).copied().unwrap_or(0));
        (!changed.is_empty()).then_some(Patch {
            offset: offset.saturating_sub(self.start),
            mask,
            length: changed.len(),
        })
    }
}

/// Whether a run of zeros of this length is whole sectors, as a file's own runs seldom are.
pub fn is_whole_sectors(length: u64) -> bool {
    length % SECTOR as u64 <= CHANCE_ZEROS
}

/// The long runs of zeros, the holes, and the length without the zeros at the end. `None` if it cannot be read.
fn zeros_in(stored: &Source) -> Option<(Vec<Range<u64>>, Holes, u64)> {
    let mut reader = stored.reader_around_holes(0..u64::MAX);
    let mut runs = Vec::new();
    let mut run_start = 0;
    while let offset = reader.offset()
        && let chunk @ [_, ..] = reader.fill_buf().ok()?
    {
        for (at, _) in (offset..).zip(chunk).filter(|(_, byte)| **byte != 0) {
            runs.extend((at - run_start >= SECTOR as u64).then_some(run_start..at));
            run_start = at + 1;
        }
        let count = chunk.len();
        reader.consume(count);
    }
    runs.extend((stored.len() - run_start >= SHORTEST_AT_END).then_some(run_start..stored.len()));
    Some((runs, reader.holes, run_start))
}
