//! Tries flipping each bit, backwards from the first sign of damage. A flip is dropped when inflating meets another
//! such sign.

use super::segment::{Ending, Proves, STEP_COST, Segment, Survey, cost_of};
use crate::input::salvage::inflate::LONGEST_SYMBOL;
use crate::input::salvage::packed::Packed;
use crate::input::salvage::{Encoded, Patch, Work};

/// The work allowed for the tries, not counting digest checks. A try costs its distance from the sign, so this reaches
/// back a few KiB.
const ALLOWANCE: u64 = 384 << 20;
/// A flip is checked against the digest once it inflates this many bits past the sign of damage, or gives this many more bytes.
const CLEAR_BITS: u64 = 8 * (16 << 10);
const CLEAR_BYTES: usize = 1 << 20;

pub fn search(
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
