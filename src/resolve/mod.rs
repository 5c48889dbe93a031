//! From the user's INPUT to what is read: paths into files, zips and tars, `-r`, `--carve` and `--with`.
//!
//! All of it is written once, over [`Archive`](crate::archive::Archive) and [`Tree`](crate::input::Tree).

mod carve;
mod copies;
mod entries;
mod identify;
mod input_path;
mod nested_path;
mod recursive;
mod resolver;
mod skipped;
mod split;
mod target;
mod walk;
mod with;

pub use copies::{best_copy, open_archive};
pub use identify::identify;
pub use input_path::{InputPath, split_path};
pub use recursive::{folder_for, list_recursively};
pub use resolver::{Found, Resolver};
pub use walk::{Depth, Finds, nothing_found, walk};
