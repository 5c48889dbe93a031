//! Tries flipping each bit of a short content. Hashing resumes from a saved state, but the cost still grows with the
//! square of the size.

use std::ops::Range;

use sha2::digest::DynDigest;

use crate::input::salvage::{Encoded, Patch, Work};

/// The longest content that can be searched within the work limit for one file.
pub const MAX_UNCOMPRESSED: u64 = 39 << 10;
/// The digest's state is kept at each multiple of this.
const STRIDE: usize = 64;
/// What a try costs besides its bytes.
const TRY_COST: u64 = 256;

/// Finds the flip in the bytes `suspect` after which the digest of the first `size` bytes `passes`.
pub fn mend_uncompressed(
    encoded: &Encoded,
    size: u64,
    suspect: Range<u64>,
    hasher: &dyn DynDigest,
    passes: &dyn Fn(&[u8]) -> bool,
    work: &mut Work,
) -> Option<Patch> {
    // A search that cannot be finished is not begun.
    let cost = if size > MAX_UNCOMPRESSED {
        u64::MAX
    } else {
        4 * (suspect.end - suspect.start) * (2 * size - suspect.start - suspect.end)
    };
    if !work.affords(cost) {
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
