//! What a format gives the rest of fmtx: archives, their snapshots, listings and entries.

mod checksum;
mod dates;
mod entry;
mod listing;
mod merged;
mod order;
mod read;
mod region;
mod repair;
mod report;
mod snapshot;
pub mod spelling;
mod stored;
mod timeline;
mod versions;

pub use checksum::{Algorithm, Checksum, Hashing};
pub use dates::TimeStyle;
pub use entry::{Digest, Entry, Kind, OwnedEntry, QlProgram};
pub use listing::{Content, Copies, Listed, Listing, Position, View, keep_rows};
pub use order::{Surveyed, each_snapshot, in_stored_order};
pub use read::{
    Bounded, Delivery, MAX_HELD, Metered, Origin, link_target, measure, read_best, read_with_spares, stream,
};
pub use region::{Layout, Region};
pub use repair::about_flipped_bit;
pub use report::{Observer, Outcome, Report, not_written};
pub use snapshot::{Archive, Outline, Snapshot, SnapshotSelector, Totals};
pub use stored::{Check, Copied, Envelope, Integrity, MISSING, ReadResult, Status, Stored, TRUNCATED};
pub use timeline::{Timeline, Unfinished};
pub use versions::OlderVersions;
