//! From the user's INPUT to what is read: paths into files, zips and tars, and `-r`.
//!
//! All of it is written once, over [`Archive`](crate::archive::Archive) and [`Tree`](crate::input::Tree).

mod identify;
mod input_path;
mod listing_tree;
mod nested_path;
mod recursive;
mod resolver;
mod skipped;
mod split;
mod target;
mod walk;

pub use identify::identify;
pub use input_path::{OpenOptions, location_of, on_disk, open_input, split_path};
pub use recursive::{folder_for, list_recursively};
pub use resolver::{Found, Identity, Resolver};
pub use target::open_archive;
pub use walk::{Depth, for_each_archive, nothing_found, walk};
