//! Finds a place after the holes from which the stream can be followed to its end.

use std::ops::Range;

use super::walker::{Step, Walk, Walker};
use crate::input::salvage::inflate::{Inflater, LONGEST_SYMBOL, State, Trailer};
use crate::input::salvage::packed::Packed;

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
pub enum Verdict {
    Own,
    /// Another stream's, perhaps that of a compressed file inside a stored block.
    Other,
    /// The search has run on into another stream.
    Beyond,
}

pub struct Search<'a, 'p> {
    pub packed: &'a mut Packed<'p>,
    pub holes: &'a [Range<u64>],
    pub judge: &'a dyn Fn(&Trailer) -> Verdict,
}

impl Search<'_, '_> {
    /// Finds the tail. `head` is the walker that stopped at a hole, and `walk` is what it met on the way.
    pub fn find(&mut self, head: &Walker, walk: &Walk) -> Option<Tail> {
        self.in_the_same_block(head, walk).or_else(|| self.by_header(head.next_hole))
    }

    /// Goes on with the codes of the block that the hole starts in, in case it ends there too.
    fn in_the_same_block(&mut self, head: &Walker, before: &Walk) -> Option<Tail> {
        let State::Coded(_) = head.inflater.state else { return None };
        let start = self.meeting_point(&head.inflater, 8 * self.holes.get(head.next_hole)?.end)?;
        let walk = Walker::new(start.clone(), self.holes).follow(self.packed, self.holes);
        // If the hole has taken a block header, the old codes give nonsense, which may still end just where the next
        // block does. The sign of that is a block nearly twice as long as any other.
        let longest = before.in_longest_block.max(walk.in_longest_block).unwrap_or(USUAL_BLOCK);
        let is_one_block = head.inflater.is_last_block || before.in_last_block + walk.in_first_block <= longest;
        let Step::End(trailer) = walk.end else { return None };
        (is_one_block && matches!((self.judge)(&trailer), Verdict::Own)).then_some(Tail {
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
                Step::End(trailer) if matches!((self.judge)(&trailer), Verdict::Own) => return Some(walker.inflater),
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
                let start = Inflater::at(position, State::BlockHeader);
                let mut walker = Walker { inflater: start.clone(), next_hole: number };
                let walk = walker.follow(self.packed, self.holes);
                left = left.checked_sub(if walk.length > 0 { walker.inflater.position - position } else { 0 })?;
                match walk.end {
                    Step::End(trailer) => match (self.judge)(&trailer) {
                        Verdict::Own => return Some(Tail { start, length: walk.length, trailer }),
                        Verdict::Other => {}
                        Verdict::Beyond => return None,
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
