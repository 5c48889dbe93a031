//! What a format gives the rest of fmtx: archives, their snapshots, listings and entries, and the one reader of their contents.

mod checksum;
mod dates;
mod entries;
mod entry;
mod item;
mod listing;
mod merged;
mod reader;
mod region;
mod repair;
mod report;
mod snapshot;
pub mod spelling;
mod stored;
mod timeline;
mod versions;

pub use checksum::{Algorithm, Checksum};
pub use dates::TimeStyle;
pub use entries::{BackupEntries, Content, Entries, keep_rows};
pub use entry::{Digest, Entry, Kind, Nesting, OwnedEntry, Position, QlProgram, Tag};
pub use item::{Attempt, Bounded, Copies, Delivery, Item, OlderVersion, Pass};
pub use listing::{Listed, Listing};
pub use reader::{EntryReader, MAX_HELD, Surveyed, each_snapshot};
pub use region::{Layout, Region};
pub use repair::{Prospect, about_flipped_bit};
pub use report::{Observer, Outcome, Report};
pub use snapshot::{Archive, ListScope, Outline, Snapshot, SnapshotSelector, Totals};
pub use stored::{Check, Condition, Copied, Envelope, Integrity, MISSING, ReadResult, Stored, TRUNCATED};
pub use timeline::{OnLoss, Timeline, Unfinished};
pub use versions::OlderVersions;
