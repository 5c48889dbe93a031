//! Finds a flip that changes some bytes and no length, as when one literal becomes another. CRC-32 is linear: each byte has a
//! weight in it, to which those of its copies add. So each bit can be tested against the trailer without inflating far.

use super::segment::{Proves, STEP_COST, Segment, Survey};
use crate::input::salvage::inflate::{Inflater, Symbol};
use crate::input::salvage::packed::Packed;
use crate::input::salvage::{Encoded, Patch, Work};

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

pub fn search(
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weight_tells_what_changing_its_byte_does_to_the_crc() {
        let weight = (0..3).fold(0x80, |weight, _| one_byte_sooner(weight));
        assert_eq!(effect(b'c' ^ b'Z', weight), crc32fast::hash(b"abcde") ^ crc32fast::hash(b"abZde"));
    }
}
