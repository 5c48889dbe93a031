//! Finding the sections by their CRCs, in linear time.
//!
//! Nearly every padding empties the queue of CRCs, and so ends in its own section's CRC and then zeros. Going forward,
//! each block is tried as such an *anchor*. From an anchor the search goes back, section by section, to what it has found
//! already: the CRC of each is either among those that later paddings held, or last in its own.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashSet;

use super::starts::Starts;
use crate::diagnostics::Result;
use crate::formats::kiss::slot::BLOCK;
use crate::source::{Holes, Source};

const BLOCK_BYTES: usize = BLOCK as usize;
const CRC: usize = 4;
const MOST_CRCS: usize = BLOCK_BYTES / CRC;
/// Four bytes of `FF` are their own CRC, so a run of them looks like a section.
const CRC_OF_FILLER: u32 = u32::MAX;
/// The more starts a CRC is tested against, the likelier one fits by chance. A start within `NEAR` of the end is
/// accepted at once, and one within `PLAUSIBLE` even where nothing sound comes before it.
const NEAR: u64 = 256 * BLOCK;
const PLAUSIBLE: u64 = 4096 * BLOCK;
/// Going forward, this many blocks are tried for every number of CRCs, and one in `THOROUGH_EVERY` more.
const THOROUGH_TRIES: u64 = 1024;
const THOROUGH_EVERY: u64 = 256;

/// A way to read the last block of a section.
#[derive(Clone, Copy)]
struct Ending {
    /// How many bytes of content the block has.
    length: usize,
    crc: u32,
    /// How many CRCs of earlier sections follow the content.
    others: usize,
}

struct Search<'a> {
    source: &'a Source,
    starts: Starts,
    /// The sections that have been found, in order.
    sections: Vec<Range<u64>>,
    /// The sections that match their own CRC, but adjoin no other.
    lone: Vec<Range<u64>>,
    thorough_tries: u64,
}

pub fn padded_end(section: &Range<u64>) -> u64 {
    section.end.next_multiple_of(BLOCK)
}

/// The sections that match a CRC, in order. Blocks that cannot be read count as zeros, and so match none.
pub fn sections(source: &Source) -> Result<Vec<Range<u64>>> {
    const CHUNK: usize = 256 << 10;
    let starts = Starts::new(source.len().next_multiple_of(BLOCK));
    let mut search = Search { source, starts, sections: Vec::new(), lone: Vec::new(), thorough_tries: 0 };
    let mut last_used = None;
    for start in (0..source.len()).step_by(CHUNK) {
        let chunk = source.salvage(start..start + CHUNK as u64, &mut Holes::default())?;
        for (offset, bytes) in (start..).step_by(BLOCK_BYTES).zip(chunk.chunks(BLOCK_BYTES)) {
            let block = whole_block(bytes);
            search.starts.add(&block)?;
            if used(&block) > 0 {
                search.try_anchor(offset, &block, false)?;
                last_used = Some(offset);
            }
        }
    }
    if let Some(offset) = last_used.filter(|&offset| offset >= search.reached()) {
        let block = search.block_at(offset)?;
        search.try_anchor(offset, &block, true)?;
        search.finish_queue(offset, &block)?;
    }
    Ok(search.with_lone_ones())
}

/// Pads `bytes` to a block, since the last one may be cut off.
fn whole_block(bytes: &[u8]) -> [u8; BLOCK_BYTES] {
    let mut block = [0; BLOCK_BYTES];
    if let Some(start) = block.get_mut(..bytes.len()) {
        start.copy_from_slice(bytes);
    }
    block
}

/// The length of `block` without its trailing zeros.
fn used(block: &[u8]) -> usize {
    block.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)
}

fn crc_at(block: &[u8], at: usize) -> Option<u32> {
    block.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// The ways in which a block may end in its own section's CRC, after up to `most - 1` others.
fn emptying_endings(block: &[u8], most: usize) -> impl Iterator<Item = Ending> {
    let used = used(block);
    // The CRC may itself end in zeros.
    let places = used.saturating_sub(CRC)..used.min(BLOCK_BYTES - CRC + 1);
    let most = if block.iter().all(|&byte| byte == 0xff) { 0 } else { most };
    let ending = move |at: usize, others: usize| {
        let length = at.checked_sub(others * CRC).filter(|&length| length > 0)?;
        Some(Ending { length, crc: crc_at(block, at)?, others })
    };
    (0..most).flat_map(move |others| places.clone().filter_map(move |at| ending(at, others)))
}

/// The ways in which a block may end a section whose CRC had to wait: its padding is then full of others.
fn full_endings(block: &[u8], crc: u32) -> impl Iterator<Item = Ending> {
    let used = used(block);
    let endings =
        (1..=BLOCK_BYTES).rev().map(move |length| Ending { length, crc, others: (BLOCK_BYTES - length) / CRC });
    endings.filter(move |ending| ending.length + ending.others * CRC >= used)
}

impl Search<'_> {
    fn block_at(&self, offset: u64) -> Result<[u8; BLOCK_BYTES]> {
        Ok(whole_block(&self.source.salvage(offset..offset + BLOCK, &mut Holes::default())?))
    }

    fn reached(&self) -> u64 {
        self.sections.last().map_or(0, padded_end)
    }

    /// How many sections lie before `offset`, and where the last of those ends. `None` if one covers it.
    fn gap_around(&self, offset: u64) -> Option<(usize, u64)> {
        let before = self.sections.partition_point(|section| padded_end(section) <= offset && section.start <= offset);
        let is_free = self.sections.get(before).is_none_or(|next| offset < next.start);
        is_free.then(|| (before, self.sections.get(..before).and_then(<[_]>::last).map_or(0, padded_end)))
    }

    /// The ending whose section is the shortest of those that `is_allowed`, and that section's start.
    fn nearest(
        &self,
        offset: u64,
        block: &[u8],
        endings: impl Iterator<Item = Ending>,
        is_allowed: impl Fn(u64, Ending) -> bool,
    ) -> Option<(u64, Ending)> {
        let mut best: Option<(u64, Ending)> = None;
        for ending in endings {
            let found = self.starts.find(offset, block.get(..ending.length)?, ending.crc);
            let Some(start) = found.filter(|&start| is_allowed(start, ending)) else { continue };
            if offset - start < NEAR {
                return Some((start, ending));
            }
            best = best.filter(|(other, _)| *other > start).or(Some((start, ending)));
        }
        best
    }

    fn try_anchor(&mut self, offset: u64, block: &[u8], is_last: bool) -> Result<()> {
        let ends_in_zeros = used(block) + CRC <= BLOCK_BYTES;
        let is_allowed = |start: u64, ending: Ending| match self.gap_around(start) {
            _ if ending.crc == CRC_OF_FILLER => false,
            // A file may hold a whole archive, whose sections are then dropped for the outer one.
            Some((_, gap_start)) if start == gap_start => true,
            Some((before, _)) => {
                before == self.sections.len() && (is_last || ends_in_zeros && offset - start < PLAUSIBLE)
            }
            None => false,
        };
        let mut found = self.nearest(offset, block, emptying_endings(block, 1), is_allowed);
        let may_be_thorough = ends_in_zeros && self.thorough_tries < THOROUGH_TRIES + offset / BLOCK / THOROUGH_EVERY;
        if found.is_none() && (is_last || may_be_thorough) {
            found = self.nearest(offset, block, emptying_endings(block, MOST_CRCS), is_allowed);
            self.thorough_tries += u64::from(found.is_none());
        }
        match found {
            Some((start, ending)) => self.go_back(start, offset, block, ending),
            None => Ok(()),
        }
    }

    /// Takes the section that starts at `start` and has this `ending`, and all before it that can be reached.
    fn go_back(&mut self, mut start: u64, offset: u64, block: &[u8], ending: Ending) -> Result<()> {
        let mut chain = Vec::new();
        let mut waiting = VecDeque::new();
        chain.push(start..offset + ending.length as u64);
        queue_up(&mut waiting, block, ending);
        loop {
            if let Some((before, _)) = self.gap_around(start) {
                self.sections.truncate(before);
            }
            while waiting.pop_back_if(|crc| *crc == 0).is_some() {
                chain.push(start..start);
            }
            if start == 0 || start == self.reached() && waiting.is_empty() {
                break;
            }
            let offset = start - BLOCK;
            let reached = self.reached();
            let block = self.block_at(offset)?;
            let found = match waiting.pop_back() {
                // A file that is an archive fills its last block, and its CRC has to wait.
                Some(crc) => self.nearest(offset, &block, full_endings(&block, crc), |start, ending| {
                    start >= reached || ending.length == BLOCK_BYTES && self.gap_around(start).is_some()
                }),
                None => self.nearest(offset, &block, emptying_endings(&block, MOST_CRCS), |start, _| start >= reached),
            };
            let Some((earlier, ending)) = found else { break };
            chain.push(earlier..offset + ending.length as u64);
            queue_up(&mut waiting, &block, ending);
            start = earlier;
        }
        let is_lone = chain.len() == 1 && start != self.reached();
        let kept = if is_lone { &mut self.lone } else { &mut self.sections };
        kept.extend(chain.into_iter().rev());
        Ok(())
    }

    /// The last padding may be too short for all the CRCs that wait. The first of them then belongs to the first section
    /// after those found, which is how it is known.
    fn finish_queue(&mut self, offset: u64, block: &[u8]) -> Result<()> {
        let mut start = self.reached();
        if self.sections.is_empty() || start >= offset {
            return Ok(());
        }
        let mut first_crcs = HashSet::default();
        self.first_full_end(start..offset, |crc| {
            first_crcs.insert(crc);
            false
        })?;
        let is_first = |at: &usize| crc_at(block, *at).is_some_and(|crc| first_crcs.contains(&crc));
        let Some(first) = (1..BLOCK_BYTES).rfind(is_first) else { return Ok(()) };
        for wanted in (first..).step_by(CRC).map_while(|at| crc_at(block, at)) {
            let end = if wanted == 0 { Some(start) } else { self.first_full_end(start..offset, |crc| crc == wanted)? };
            let Some(end) = end else { break };
            self.sections.push(start..end);
            start = end.next_multiple_of(BLOCK);
        }
        Ok(())
    }

    /// The first end in `range` that leaves no room for a CRC, and whose CRC from the start of `range` passes `is_it`.
    fn first_full_end(&self, range: Range<u64>, mut is_it: impl FnMut(u32) -> bool) -> Result<Option<u64>> {
        let mut hasher = crc32fast::Hasher::new();
        for offset in range.step_by(BLOCK_BYTES) {
            let block = self.block_at(offset)?;
            let (body, last) = block.split_at(used(&block).max(BLOCK_BYTES - CRC + 1));
            hasher.update(body);
            for extra in 0..=last.len() {
                if is_it(hasher.clone().finalize()) {
                    return Ok(Some(offset + (body.len() + extra) as u64));
                }
                hasher.update(last.get(extra..=extra).unwrap_or_default());
            }
        }
        Ok(None)
    }

    /// The sections found, with those lone ones that lie between the others.
    fn with_lone_ones(mut self) -> Vec<Range<u64>> {
        let mut kept = Vec::new();
        let mut reached = 0;
        for lone in &self.lone {
            let gap = self.gap_around(lone.start);
            if lone.start >= reached && gap.is_some() && gap == self.gap_around(lone.end - 1) {
                reached = padded_end(lone);
                kept.push(lone.clone());
            }
        }
        self.sections.append(&mut kept);
        self.sections.sort_by_key(|section| (section.start, section.end));
        self.sections
    }
}

/// Queues the CRCs in a padding. They belong to earlier sections than those that are waiting already.
fn queue_up(waiting: &mut VecDeque<u32>, block: &[u8], ending: Ending) {
    for crc in (0..ending.others).rev().filter_map(|other| crc_at(block, ending.length + other * CRC)) {
        waiting.push_front(crc);
    }
}
