//! Inflates as far as the next hole allows.

use std::ops::Range;

use crate::input::salvage::inflate::{Inflater, LONGEST_SYMBOL, State, Symbol, Trailer};
use crate::input::salvage::packed::Packed;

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
        if matches!(self.inflater.state, State::Stored(end) if hole.end <= end) && hole.contains(&position) {
            self.inflater.position += 8;
            return Step::Unknown;
        }
        let is_near =
            position.saturating_add(LONGEST_STEP) > hole.start || matches!(self.inflater.state, State::GzipHeader);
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
            let was_coded = matches!(self.inflater.state, State::Coded(_));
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
