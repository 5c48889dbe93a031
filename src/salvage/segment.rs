//! Inflates a stream in segments, so that a search can go back to any symbol without holding all of the content.

use std::collections::VecDeque;

use super::inflate::{Inflater, InflaterState, LONGEST_MATCH, Symbol, WINDOW, repeat};
use super::packed::Packed;
use super::{Patch, Work};

/// What decoding one symbol costs, and building a block's codes.
pub const STEP_COST: u64 = 24;
const BOUNDARY_COST: u64 = 16 << 10;
/// A segment ends after this many bytes or this many boundaries, since it keeps the codes of each block.
const SEGMENT_BYTES: usize = 256 << 10;
const SEGMENT_BOUNDARIES: usize = 128;
/// How many of the last segments keep a checkpoint. The work limit for one file would not reach further back.
const CHECKPOINTS_KEPT: usize = 128;

/// Checks the patched content against its digest. `None` if the work has run out.
pub type Proves<'a> = &'a dyn Fn(Patch, &mut Work) -> Option<bool>;

/// What counts as a sign of damage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Strictness {
    OnlyErrors,
    /// Also a match that ends though its next byte matches too. zlib never writes one, so it lies just after the flipped bit,
    /// while an error may come much later or never.
    UnfinishedMatches,
}

/// An inflater with its latest bytes.
#[derive(Clone)]
pub struct Run {
    pub inflater: Inflater,
    pub bytes: Vec<u8>,
    /// The offset in the content of the first of `bytes`.
    pub offset: u64,
    /// The byte with which the last match would have gone on.
    pub continuation: Option<u8>,
    size: u64,
    strictness: Strictness,
}

impl Run {
    /// Decodes the next symbol. `None` at a sign of damage, and at the end.
    #[inline]
    pub fn step(&mut self, packed: &mut Packed) -> Option<Symbol> {
        let symbol = self.inflater.step(packed)?;
        let at = self.bytes.len();
        let continuation = self.continuation.take();
        match symbol {
            Symbol::Literal(byte) => self.bytes.push(byte),
            Symbol::Match { length, distance } => {
                repeat(&mut self.bytes, length, distance)?;
                let is_checked = length < LONGEST_MATCH && self.strictness == Strictness::UnfinishedMatches;
                self.continuation = self.bytes.get(self.bytes.len() - distance).copied().filter(|_| is_checked);
            }
            Symbol::Boundary => {}
        }
        let is_unfinished = continuation.is_some() && self.bytes.get(at).copied() == continuation;
        (!is_unfinished && self.offset + self.bytes.len() as u64 <= self.size).then_some(symbol)
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.inflater.state, InflaterState::Trailer) && self.offset + self.bytes.len() as u64 == self.size
    }

    /// A copy of the run that keeps only the bytes that a match can still reach.
    fn checkpoint(&self) -> Self {
        let spent = self.bytes.len().saturating_sub(WINDOW);
        let bytes = self.bytes.get(spent..).unwrap_or_default().into();
        Self { bytes, offset: self.offset + spent as u64, inflater: self.inflater.clone(), ..*self }
    }
}

pub fn cost_of(symbol: Symbol) -> u64 {
    if symbol == Symbol::Boundary { BOUNDARY_COST } else { STEP_COST + symbol.length() as u64 / 8 }
}

/// Where a symbol starts, in the stream and in its segment's bytes.
#[derive(Clone, Copy)]
pub struct Mark {
    pub position: u64,
    pub at: u32,
    /// The distance of a match, or 0 for any other symbol.
    pub distance: u32,
}

pub struct Segment {
    /// The run as it is at the segment's end.
    pub run: Run,
    /// One mark for each symbol, and one for the end.
    pub marks: Vec<Mark>,
    /// The inflater at each mark where its state changes.
    states: Vec<(usize, Inflater)>,
    /// Whether the stream ends in this segment, or shows damage.
    pub is_last: bool,
}

impl Segment {
    /// Inflates `count` segments from a checkpoint, as one.
    pub fn inflate(checkpoint: &Run, count: usize, packed: &mut Packed, work: &mut Work) -> Option<Self> {
        let mut segment = Self {
            run: checkpoint.clone(),
            marks: Vec::new(),
            states: vec![(0, checkpoint.inflater.clone())],
            is_last: false,
        };
        let mut cost = 0;
        for _ in 0..count {
            let end = segment.run.bytes.len() + SEGMENT_BYTES;
            let most = segment.states.len() + SEGMENT_BOUNDARIES;
            while !segment.is_last && segment.run.bytes.len() < end && segment.states.len() < most {
                cost += segment.step(packed);
            }
        }
        segment.marks.push(segment.mark());
        work.spend(cost).filter(|()| !packed.is_spoiled).map(|()| segment)
    }

    fn mark(&self) -> Mark {
        Mark { position: self.run.inflater.position, at: self.run.bytes.len() as u32, distance: 0 }
    }

    #[inline]
    fn step(&mut self, packed: &mut Packed) -> u64 {
        let mark = self.mark();
        let symbol = self.run.step(packed);
        let distance = if let Some(Symbol::Match { distance, .. }) = symbol { distance as u32 } else { 0 };
        self.marks.push(Mark { distance, ..mark });
        if symbol == Some(Symbol::Boundary) {
            self.states.push((self.marks.len(), self.run.inflater.clone()));
        }
        self.is_last = symbol.is_none();
        symbol.map_or(0, cost_of)
    }

    /// The number of the last symbol that starts at or before `position`.
    pub fn mark_before(&self, position: u64) -> Option<usize> {
        self.marks.partition_point(|mark| mark.position <= position).min(self.marks.len() - 1).checked_sub(1)
    }

    pub fn inflater_at(&self, number: usize) -> Option<Inflater> {
        let (_, inflater) =
            self.states.get(self.states.partition_point(|(first, _)| *first <= number).checked_sub(1)?)?;
        Some(Inflater { position: self.marks.get(number)?.position, ..inflater.clone() })
    }
}

pub enum Ending {
    /// There is a sign of damage just before this bit position.
    Damaged(u64),
    /// The content has the right size. This is the XOR of its CRC and the trailer's.
    Whole { crc_difference: u32 },
}

/// One pass over the stream, as far as the first sign of damage.
pub struct Survey {
    /// The checkpoints at the starts of the last segments.
    pub checkpoints: VecDeque<Run>,
    pub ending: Ending,
}

impl Survey {
    pub fn take(packed: &mut Packed, size: u64, strictness: Strictness, work: &mut Work) -> Option<Self> {
        packed.set_patch(None);
        let mut checkpoints = VecDeque::new();
        let mut next = Run {
            inflater: Inflater::at(0, InflaterState::GzipHeader),
            bytes: Vec::new(),
            offset: 0,
            continuation: None,
            size,
            strictness,
        };
        let mut crc = crc32fast::Hasher::new();
        loop {
            let Segment { run, is_last, .. } = Segment::inflate(&next, 1, packed, work)?;
            crc.update(run.bytes.get(next.bytes.len()..)?);
            checkpoints.push_back(std::mem::replace(&mut next, run.checkpoint()));
            if checkpoints.len() > CHECKPOINTS_KEPT {
                checkpoints.pop_front();
            }
            if is_last {
                let ending = match run.inflater.trailer(packed).filter(|_| run.is_whole()) {
                    Some(trailer) => Ending::Whole { crc_difference: trailer.crc ^ crc.finalize() },
                    None => Ending::Damaged(run.inflater.position),
                };
                return Some(Self { checkpoints, ending });
            }
        }
    }
}
