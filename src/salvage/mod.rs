//! Gets more out of bytes that have failed their check: gzip data past a hole, and one flipped bit. See `docs/salvage.md`.
//!
//! Nothing here runs on sound data, which goes through flate2.

mod encoded;
mod inflate;
mod mend;
mod packed;
mod resume;
mod segment;
mod tail;
mod work;

pub use encoded::{Cbc, Encoded, is_whole_sectors};
pub use mend::{MAX_UNCOMPRESSED, cost_of_search, mend_gzip, mend_uncompressed};
pub use packed::Patch;
pub use resume::Resumption;
pub use work::{Pool, READING_COST, Work};
