//! Searches for the one flipped bit that keeps a content from passing its digest. A CRC may point the way, but never proves it.

use std::ops::Range;

use sha2::digest::DynDigest;

use super::inflate::{Inflater, LONGEST_SYMBOL, Symbol};
use super::packed::Packed;
use super::segment::{Ending, Proves, STEP_COST, Segment, Strictness, Survey, cost_of};
use super::{Encoded, Patch, READING_COST, Work};

/// The fixed cost of one digest check.
const CHECK_COST: u64 = 64 << 10;

/// Finds the flip that repairs gzip data of `size` bytes. `proves` checks the patched content against its digest.
pub fn mend_gzip(encoded: &Encoded, size: u64, proves: &dyn Fn(Patch) -> bool, work: &mut Work) -> Option<Patch> {
    let mut packed = Packed::new(&encoded.source, &[]);
    let proves = |patch: Patch, work: &mut Work| {
        work.spend(size.saturating_mul(READING_COST).saturating_add(CHECK_COST)).map(|()| proves(patch))
    };
    let mut survey = Survey::take(&mut packed, size, Strictness::UnfinishedMatches, work)?;
    if let Ending::Damaged(_) = survey.ending {
        if let Some(patch) = search_backwards(encoded, &mut packed, &survey, &proves, work) {
            return Some(patch);
        }
        // The unfinished match may be a late effect of a changed literal, or the stream may not be from zlib. So look
        // again, for errors only.
        survey = Survey::take(&mut packed, size, Strictness::OnlyErrors, work)?;
    }
    match survey.ending {
        Ending::Damaged(_) => search_backwards(encoded, &mut packed, &survey, &proves, work),
        Ending::Whole { crc_difference: 0 } => None,
        Ending::Whole { crc_difference } => {
            search_by_weights(encoded, &mut packed, &survey, crc_difference, &proves, work)
        }
    }
}

/// CRC-32's polynomial, with its lowest power in the highest bit.
const POLYNOMIAL: u32 = 0xedb8_8320;
/// A try is dropped unless it is back on the original symbol boundaries this many bits after its patch.
const MAX_OUT_OF_STEP: u64 = 256;

fn times_x(weight: u32) -> u32 {
    (weight >> 1) ^ ((weight & 1) * POLYNOMIAL)
}

/// The weight of the previous byte, given this one's.
fn one_byte_sooner(weight: u32) -> u32 {
    (0..8).fold(weight, |weight, _| times_x(weight))
}

/// What XORing `change` into a byte does to the CRC. The byte's `weight` is the effect of flipping its highest bit.
fn effect(change: u8, weight: u32) -> u32 {
    let weights = std::iter::successors(Some(weight), |&weight| Some(times_x(weight)));
    (0..8).rev().zip(weights).fold(0, |sum, (bit, weight)| sum ^ (u32::from(change >> bit & 1) * weight))
}

/// Finds a flip that changes some bytes and no length, as when one literal becomes another. CRC-32 is linear: each byte has a
/// weight in it, to which those of its copies add. So each bit can be tested against the trailer without inflating far.
fn search_by_weights(
    encoded: &Encoded,
    packed: &mut Packed,
    survey: &Survey,
    crc_difference: u32,
    proves: Proves,
    work: &mut Work,
) -> Option<Patch> {
    let mut own_weight = 0x80;
    // What later segments add to the last bytes of this one.
    let mut carried: Vec<u32> = Vec::new();
    let mut changed = Vec::new();
    for checkpoint in survey.checkpoints.iter().rev() {
        packed.set_patch(None);
        let segment = Segment::inflate(checkpoint, 1, packed, work)?;
        let mut weights = vec![0; segment.run.bytes.len().checked_sub(carried.len())?];
        weights.extend(&carried);
        for (mark, next) in segment.marks.iter().zip(segment.marks.iter().skip(1)).rev() {
            for at in (mark.at as usize..next.at as usize).rev() {
                own_weight = one_byte_sooner(own_weight);
                let weight = weights.get_mut(at)?;
                *weight ^= own_weight;
                let weight = *weight;
                if mark.distance > 0 {
                    *weights.get_mut(at.checked_sub(mark.distance as usize)?)? ^= weight;
                }
            }
        }
        carried = weights.get(..checkpoint.bytes.len())?.into();
        work.spend(8 * weights.len() as u64)?;
        let mut number = segment.marks.len() - 1;
        for patch in encoded.flips(checkpoint.inflater.position / 8..segment.run.inflater.position.div_ceil(8)) {
            let (first_bit, _) = patch.bits();
            // The patches come last first, so a step or two back finds each one's mark.
            while number > 0 && segment.marks.get(number)?.position > first_bit {
                number -= 1;
            }
            packed.set_patch(Some(patch));
            let mut steps = 1 + patch.length as u64 / 4;
            let start = replacement(&segment, number, &patch, packed, &mut changed, &mut steps);
            work.spend(steps * STEP_COST)?;
            let Some((old, weights)) = start.and_then(|start| segment.run.bytes.get(start..).zip(weights.get(start..)))
            else {
                continue;
            };
            let changes = changed.iter().zip(old).zip(weights);
            if changes.fold(0, |sum, ((new, old), &weight)| sum ^ effect(new ^ old, weight)) == crc_difference
                && proves(patch, work)?
            {
                return Some(patch);
            }
        }
    }
    None
}

/// Inflates with `patch` from mark `number` into `changed`, until it is back on the original symbol boundaries. Returns
/// where those bytes start, or `None` if their length differs from the original's.
fn replacement(
    segment: &Segment,
    number: usize,
    patch: &Patch,
    packed: &mut Packed,
    changed: &mut Vec<u8>,
    steps: &mut u64,
) -> Option<usize> {
    let (_, end_of_patch) = patch.bits();
    let mut marks = segment.marks.get(number..)?.iter().peekable();
    let start = marks.peek()?.at as usize;
    let mut inflater = segment.inflater_at(number).filter(Inflater::is_in_a_block)?;
    changed.clear();
    while inflater.position < end_of_patch + MAX_OUT_OF_STEP {
        *steps += 1;
        match inflater.step(packed)? {
            Symbol::Literal(byte) => changed.push(byte),
            Symbol::Match { length, distance } => {
                *steps += length as u64 / 16;
                for _ in 0..length {
                    let from = (start + changed.len()).checked_sub(distance)?;
                    changed.push(*from.checked_sub(start).map_or(segment.run.bytes.get(from), |own| changed.get(own))?);
                }
            }
            Symbol::Boundary => return None,
        }
        while marks.next_if(|mark| mark.position < inflater.position).is_some() {}
        let mark = marks.peek()?;
        if mark.position == inflater.position && inflater.position >= end_of_patch {
            return (mark.at as usize == start + changed.len()).then_some(start);
        }
    }
    None
}

/// The work allowed for the tries, not counting digest checks. A try costs its distance from the sign, so this reaches
/// back a few KiB.
const ALLOWANCE: u64 = 384 << 20;
/// A flip is checked against the digest once it inflates this many bits past the sign of damage, or gives this many more bytes.
const CLEAR_BITS: u64 = 8 * (16 << 10);
const CLEAR_BYTES: usize = 1 << 20;

/// Tries flipping each bit, backwards from the first sign of damage. A flip is dropped when inflating meets another such sign.
fn search_backwards(
    encoded: &Encoded,
    packed: &mut Packed,
    survey: &Survey,
    proves: Proves,
    work: &mut Work,
) -> Option<Patch> {
    let Ending::Damaged(sign) = survey.ending else { return None };
    let count = survey.checkpoints.len().min(2);
    let checkpoint = survey.checkpoints.get(survey.checkpoints.len() - count)?;
    let segment = Segment::inflate(checkpoint, count, packed, work)?;
    let last_byte = (sign + LONGEST_SYMBOL).min(packed.end()).div_ceil(8);
    let enough = segment.run.bytes.len() + CLEAR_BYTES;
    // Each try starts no later than the one before, so the bytes in front of it are still unchanged.
    let mut run = segment.run.clone();
    let mut left = ALLOWANCE;
    for patch in encoded.flips(checkpoint.inflater.position.div_ceil(8).min(last_byte)..last_byte) {
        // Start one symbol earlier, in case that is a match which the next symbol has to finish.
        let Some(number) = segment.mark_before(patch.bits().0).map(|number| number.saturating_sub(1)) else { continue };
        run.inflater = segment.inflater_at(number)?;
        run.bytes.truncate(segment.marks.get(number)?.at as usize);
        run.continuation = None;
        packed.set_patch(Some(patch));
        let mut cost = 8 * STEP_COST;
        let is_clear = loop {
            let Some(symbol) = run.step(packed) else { break run.is_whole() };
            cost += cost_of(symbol);
            if run.inflater.position > sign + CLEAR_BITS || run.bytes.len() > enough {
                break true;
            }
        };
        work.spend(cost)?;
        if is_clear && proves(patch, work)? {
            return Some(patch);
        }
        left = left.checked_sub(cost)?;
    }
    None
}

/// The longest content that can be searched within the work limit for one file.
pub const MAX_UNCOMPRESSED: u64 = 39 << 10;
/// The digest's state is kept at each multiple of this.
const STRIDE: usize = 64;
/// What a try costs besides its bytes.
const TRY_COST: u64 = 256;

/// About how much work it takes to search a whole content, so that the cheap searches can come first.
pub fn cost_of_search(size: u64, is_gzipped: bool) -> u64 {
    if is_gzipped || size > MAX_UNCOMPRESSED {
        size.saturating_mul(8 * READING_COST)
    } else {
        cost_of_tries(size, &(0..size))
    }
}

/// The bytes hashed in trying each bit of the bytes `suspect`.
fn cost_of_tries(size: u64, suspect: &Range<u64>) -> u64 {
    4 * (suspect.end - suspect.start) * (2 * size - suspect.start - suspect.end)
}

/// Finds the flip in the bytes `suspect` after which the digest of the first `size` bytes `passes`. Hashing resumes
/// from a saved state, but the cost still grows with the square of the size.
pub fn mend_uncompressed(
    encoded: &Encoded,
    size: u64,
    suspect: Range<u64>,
    hasher: &dyn DynDigest,
    passes: &dyn Fn(&[u8]) -> bool,
    work: &mut Work,
) -> Option<Patch> {
    // A search that cannot be finished is not begun.
    if size > MAX_UNCOMPRESSED || !work.affords(cost_of_tries(size, &suspect)) {
        return None;
    }
    // Content that cannot be read whole is not mended, and stays reported as damaged.
    let mut bytes = encoded.source.read(0..size).ok()?.into_owned();
    let mut hasher = hasher.box_clone();
    let mut states = Vec::new();
    for chunk in bytes.chunks(STRIDE) {
        states.push(hasher.box_clone());
        hasher.update(chunk);
    }
    if passes(&hasher.finalize()) {
        return None;
    }
    for patch in encoded.flips(suspect) {
        let stride = patch.offset as usize / STRIDE;
        let Some(mut hasher) = states.get(stride).map(|state| state.box_clone()) else { continue };
        patch.apply(&mut bytes, 0);
        let rest = bytes.get(stride * STRIDE..)?;
        work.spend(rest.len() as u64 + TRY_COST)?;
        hasher.update(rest);
        if passes(&hasher.finalize()) {
            return Some(patch);
        }
        patch.apply(&mut bytes, 0);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weight_tells_what_changing_its_byte_does_to_the_crc() {
        let weight = (0..3).fold(0x80, |weight, _| one_byte_sooner(weight));
        assert_eq!(effect(b'c' ^ b'Z', weight), crc32fast::hash(b"abcde") ^ crc32fast::hash(b"abZde"));
    }
}
