//! Where bytes come from: files, pipes, compressed wrappers, and trees of folders on disk, in a zip, a tar or a bucket.

mod at_once;
mod backing;
pub mod bucket;
mod cursor;
pub mod gather;
mod hashing;
mod local;
mod members;
mod opened;
mod package;
mod read_ahead;
mod sealed;
mod source;
mod spool;
pub mod sqlite;
pub mod text;
mod tree;
mod unpack;
mod way;
mod wrapper;

pub use at_once::look_at_each;
pub use backing::Reader;
pub use cursor::Cursor;
pub use hashing::{Stages, copy_hashing};
pub use local::Local;
pub use members::{Keeper, Members};
pub use opened::{Body, Input};
pub use package::Package;
pub use read_ahead::ReadAhead;
pub use sealed::seal;
pub use source::{Access, Source};
pub use spool::{Spool, cannot_spool};
pub use tree::{Child, ChildKind, Children, GLANCE, Glance, Node, Tree, absent, join};
pub use unpack::{Method, Unpacker};
pub use way::{DEFAULT_EXPANSION, Halt, Met, Way};
pub use wrapper::wrapper_of;
