//! Inflates as far as the next hole allows, and finds a place after the holes from which the stream can be followed to its end.

use std::ops::Range;

use super::inflate::{Inflater, InflaterState, LONGEST_SYMBOL, Symbol, Trailer};
use super::packed::Packed;

/// How many symbols zlib puts into a block, for a stream that has no other block to go by.
const USUAL_BLOCK: u64 = 16_384;
/// The search for a block header may follow false leads for this many times the stream's length, plus
/// [`ALWAYS_FOLLOWED`] bits.
const LENGTHS_FOLLOWED: u64 = 4;
const ALWAYS_FOLLOWED: u64 = 64 << 20;
/// How many bits past a hole are searched for a header. No usual compressor writes a block of a hundredth of that.
const MAX_SEARCHED: u64 = 64 << 20;

pub struct Tail {
    pub start: Inflater,
    pub length: u64,
    pub trailer: Trailer,
}

/// Whose trailer the search has reached.
pub enum TailResult {
    Own,
    /// Another stream's, perhaps that of a compressed file inside a stored block.
    Other,
    /// The search has run on into another stream.
    Beyond,
}

pub struct Search<'a, 'p> {
    pub packed: &'a mut Packed<'p>,
    pub holes: &'a [Range<u64>],
    pub judge: &'a dyn Fn(&Trailer) -> TailResult,
}

impl Search<'_, '_> {
    /// Finds the tail. `head` is the walker that stopped at a hole, and `walk` is what it met on the way.
    pub fn find(&mut self, head: &Walker, walk: &Walk) -> Option<Tail> {
        self.in_the_same_block(head, walk).or_else(|| self.by_header(head.next_hole))
    }

    /// Goes on with the codes of the block that the hole starts in, in case it ends there too.
    fn in_the_same_block(&mut self, head: &Walker, before: &Walk) -> Option<Tail> {
        let InflaterState::Coded(_) = head.inflater.state else { return None };
        let start = self.meeting_point(&head.inflater, 8 * self.holes.get(head.next_hole)?.end)?;
        let walk = Walker::new(start.clone(), self.holes).follow(self.packed, self.holes);
        // If the hole has taken a block header, the old codes give nonsense, which may still end just where the next
        // block does. The sign of that is a block nearly twice as long as any other.
        let longest = before.in_longest_block.max(walk.in_longest_block).unwrap_or(USUAL_BLOCK);
        let is_one_block = head.inflater.is_last_block || before.in_last_block + walk.in_first_block <= longest;
        let Step::End(trailer) = walk.end else { return None };
        (is_one_block && matches!((self.judge)(&trailer), TailResult::Own)).then_some(Tail {
            start,
            length: walk.length,
            trailer,
        })
    }

    /// Finds a true symbol boundary after a hole. An inflater starts at each bit where the first symbol could start.
    /// One of them is right and never fails, so the survivors meet on a true boundary.
    fn meeting_point(&mut self, block: &Inflater, from: u64) -> Option<Inflater> {
        let start = |position| Walker::new(Inflater { position, ..block.clone() }, self.holes);
        let mut walkers: Vec<_> = (from..from + LONGEST_SYMBOL).map(start).collect();
        while walkers.len() > 1 {
            let last = walkers.iter().enumerate().min_by_key(|(_, walker)| walker.inflater.position)?.0;
            let mut walker = walkers.swap_remove(last);
            match walker.step(self.packed, self.holes) {
                Step::Symbol(_) | Step::Unknown
                    if !walkers.iter().any(|other| other.inflater.has_met(&walker.inflater)) =>
                {
                    walkers.push(walker);
                }
                // This may be the right one, and then the others prove nothing.
                Step::Hole => return None,
                Step::End(trailer) if matches!((self.judge)(&trailer), TailResult::Own) => {
                    return Some(walker.inflater);
                }
                _ => {}
            }
        }
        walkers.pop().map(|walker| walker.inflater)
    }

    /// Tries each bit after the hole of this number as a block's header.
    fn by_header(&mut self, first_hole: usize) -> Option<Tail> {
        let mut left = self.packed.end().saturating_mul(LENGTHS_FOLLOWED).saturating_add(ALWAYS_FOLLOWED);
        let mut number = first_hole;
        'holes: while let Some(hole) = self.holes.get(number) {
            number += 1;
            let end = self.holes.get(number).map_or(self.packed.end(), |next| 8 * next.start);
            for position in 8 * hole.end..end.min(8 * hole.end + MAX_SEARCHED) {
                // A block with the fixed codes has no header to check, so any bits would pass for one.
                if self.packed.bits(position) & 0b10 != 0 {
                    continue;
                }
                let start = Inflater::at(position, InflaterState::BlockHeader);
                let mut walker = Walker { inflater: start.clone(), next_hole: number };
                let walk = walker.follow(self.packed, self.holes);
                left = left.checked_sub(if walk.length > 0 { walker.inflater.position - position } else { 0 })?;
                match walk.end {
                    Step::End(trailer) => match (self.judge)(&trailer) {
                        TailResult::Own => return Some(Tail { start, length: walk.length, trailer }),
                        TailResult::Other => {}
                        TailResult::Beyond => return None,
                    },
                    // Nothing tells at which offset the bytes between two holes lie.
                    Step::Hole if walk.in_longest_block.is_some() => {
                        number = walker.next_hole;
                        continue 'holes;
                    }
                    _ => {}
                }
            }
        }
        None
    }
}

#[derive(Clone)]
pub struct Walker {
    pub inflater: Inflater,
    /// The index of the first hole that the walker has not passed.
    pub next_hole: usize,
}

pub enum Step {
    Symbol(Symbol),
    /// A byte of a stored block that lies in a hole. It does not stop the walk, since the block says how long it is.
    Unknown,
    End(Trailer),
    /// The next symbol lies in a hole, at least in part. The walker stays in front of it.
    Hole,
    /// The bits are no deflate data.
    Broken,
}

/// The result of a walk.
pub struct Walk {
    /// The step that ended the walk, which is never a symbol.
    pub end: Step,
    pub length: u64,
    /// How many symbols the walk met in its first block, and in the one where it ended.
    pub in_first_block: u64,
    pub in_last_block: u64,
    /// The most symbols in any whole block of the walk, not counting the stream's last block.
    pub in_longest_block: Option<u64>,
    /// Whether no match reached back past the walk's start.
    pub is_self_contained: bool,
}

impl Walker {
    pub fn new(inflater: Inflater, holes: &[Range<u64>]) -> Self {
        Self { next_hole: holes.partition_point(|hole| 8 * hole.end <= inflater.position), inflater }
    }

    pub fn step(&mut self, packed: &mut Packed, holes: &[Range<u64>]) -> Step {
        /// No step is longer than this, not even a block header with its codes.
        const LONGEST_STEP: u64 = 8 * 1024;
        let position = self.inflater.position;
        self.next_hole += usize::from(holes.get(self.next_hole).is_some_and(|hole| 8 * hole.end <= position));
        let hole = holes.get(self.next_hole).map_or(u64::MAX..u64::MAX, |hole| 8 * hole.start..8 * hole.end);
        if let Some(trailer) = self.inflater.trailer(packed) {
            // The high bytes of the size may be zeros, and so the start of a run of them.
            return if 8 * (trailer.end - 3) <= hole.start { Step::End(trailer) } else { Step::Hole };
        }
        if matches!(self.inflater.state, InflaterState::Stored(end) if hole.end <= end) && hole.contains(&position) {
            self.inflater.position += 8;
            return Step::Unknown;
        }
        let is_near = position.saturating_add(LONGEST_STEP) > hole.start
            || matches!(self.inflater.state, InflaterState::GzipHeader);
        let before = is_near.then(|| self.inflater.clone());
        let symbol = self.inflater.step(packed);
        // The bits that made a step fail may lie a little past where it stopped.
        let reach = self.inflater.position + if symbol.is_none() { LONGEST_SYMBOL } else { 0 };
        if let Some(before) = before.filter(|_| reach > hole.start) {
            self.inflater = before;
            return Step::Hole;
        }
        symbol.map_or(Step::Broken, Step::Symbol)
    }

    /// Walks on without writing.
    pub fn follow(&mut self, packed: &mut Packed, holes: &[Range<u64>]) -> Walk {
        let mut first_block = None;
        let mut walk = Walk {
            end: Step::Broken,
            length: 0,
            in_first_block: 0,
            in_last_block: 0,
            in_longest_block: None,
            is_self_contained: true,
        };
        let mut has_seen_header = !self.inflater.is_in_a_block();
        loop {
            let was_coded = matches!(self.inflater.state, InflaterState::Coded(_));
            let was_in_block = self.inflater.is_in_a_block();
            match self.step(packed, holes) {
                Step::Symbol(Symbol::Boundary) if was_in_block => {
                    let count = std::mem::take(&mut walk.in_last_block);
                    first_block.get_or_insert(count);
                    if std::mem::replace(&mut has_seen_header, true) && was_coded && !self.inflater.is_last_block {
                        walk.in_longest_block = walk.in_longest_block.max(Some(count));
                    }
                }
                Step::Symbol(Symbol::Boundary) => {}
                Step::Symbol(symbol) => {
                    walk.is_self_contained &=
                        !matches!(symbol, Symbol::Match { distance, .. } if distance as u64 > walk.length);
                    walk.length += symbol.length() as u64;
                    walk.in_last_block += 1;
                }
                Step::Unknown => walk.length += 1,
                end => return Walk { end, in_first_block: first_block.unwrap_or(walk.in_last_block), ..walk },
            }
        }
    }
}
