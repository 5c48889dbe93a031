//! The vocabulary that every other module speaks. No I/O happens here.

mod attempt;
mod bytes;
mod date;
mod entry;
mod error;
mod finding;
mod listing;
mod merged;
mod noted;
mod path;
mod region;
mod shelf;
mod snapshot;
pub mod spelling;
mod text;
mod timeline;

pub use attempt::Attempt;
pub use bytes::is_all_zeros;
pub use entry::{Digest, Entry, Integrity, Kind};
pub use error::{Error, ErrorKind, Result};
pub use finding::{Account, Finding, Severity};
pub use jiff::Timestamp;
pub use listing::{Copies, Listed, Listing, Shortcuts, keep_rows};
pub use noted::Noted;
pub use path::EntryPath;
pub use region::{Layout, Region};
pub use shelf::{Shelf, Slot};
pub use snapshot::{Archive, Ask, Snapshot, Totals};
pub use text::{Escaped, counted, describe_io, path_bytes};
pub use timeline::{Timeline, Unfinished};
