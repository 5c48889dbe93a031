//! `--with`: an input of which there are several copies or parts, as one archive.
//!
//! The format opens the input once for each [view](crate::archive::View) that turns out to be needed, and knows of no other.

mod archive;
mod arguments;
mod attach;
mod choose;
mod listing;
mod merge;
mod related;
mod sharded;
mod views;

pub use archive::{best_copy, open_with_copies};
pub use arguments::other_copies;
pub use attach::attach_copies;
