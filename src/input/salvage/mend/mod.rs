//! Searches for the one flipped bit that keeps a content from passing its digest. A CRC may point the way, but never proves it.

mod backwards;
mod segment;
mod uncompressed;
mod weights;

use super::packed::Packed;
use super::{Encoded, Patch, READING_COST, Work};
use segment::{Ending, Strictness, Survey};

pub use uncompressed::{MAX_UNCOMPRESSED, mend_uncompressed};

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
        if let Some(patch) = backwards::search(encoded, &mut packed, &survey, &proves, work) {
            return Some(patch);
        }
        // The unfinished match may be a late effect of a changed literal, or the stream may not be from zlib. So look
        // again, for errors only.
        survey = Survey::take(&mut packed, size, Strictness::OnlyErrors, work)?;
    }
    match survey.ending {
        Ending::Damaged(_) => backwards::search(encoded, &mut packed, &survey, &proves, work),
        Ending::Whole { crc_difference: 0 } => None,
        Ending::Whole { crc_difference } => {
            weights::search(encoded, &mut packed, &survey, crc_difference, &proves, work)
        }
    }
}
