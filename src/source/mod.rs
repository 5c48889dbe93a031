//! Bytes: files, pipes and disks with their holes, and what is put together or decompressed from them.

mod backing;
mod context;
mod cursor;
mod disk;
mod holes;
mod mapfile;
mod pipeline;
pub mod ql_charset;
mod splice;
mod spool;
pub mod sqlite;
pub mod text;
mod unpack;

pub use backing::{Backing, CHUNK, ReadPattern, Reader, SECTOR, Source, Storage};
pub use context::{Access, Context, DEFAULT_EXPANSION, Expense, Limits};
pub use cursor::{Cursor, is_all_zeros, used_length};
pub use disk::{Backoff, Disk, page_aligned, retrying};
pub use holes::{Cause, Hole, Holes};
pub use mapfile::{ByStem, MAX_BYTES, Mapfile, MapfileCache, Neighbour, Start};
pub use pipeline::{Sink, Stages, Streamed, copy_hashing};
pub use splice::Splice;
pub use spool::{Spool, Spooled, spool_pipe};
pub use unpack::{Fault, Method, Unpacker};
