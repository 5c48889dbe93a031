//! What a format gives the rest of fmtx: archives, their snapshots, listings and entries.

mod checksum;
mod dates;
mod entry;
mod integrity;
mod listing;
mod merged;
mod outline;
mod owned_entry;
mod region;
mod repair;
mod sha256;
mod snapshot;
pub mod spelling;
mod stored;
mod timeline;

pub use checksum::{Algorithm, Checksum, Hashing};
pub use dates::TimeStyle;
pub use entry::{Digest, Entry, Kind, QlProgram};
pub use integrity::{Integrity, Status};
pub use listing::{Content, Copies, Listed, Listing, Position, View, keep_rows};
pub use outline::Outline;
pub use owned_entry::OwnedEntry;
pub use region::{Layout, Region};
pub use repair::{Repair, about_flipped_bit};
pub use snapshot::{Archive, Snapshot, SnapshotSelector, Totals};
pub use stored::{Check, Copied, Envelope, MISSING, Reading, Stored, TRUNCATED};
pub use timeline::{Timeline, Unfinished};
