//! From the user's INPUT to what is read: paths into files, zips and tars, `-r`, `--carve` and `--with`.
//!
//! All of it is written once, over [`Archive`](crate::archive::Archive) and [`Tree`](crate::input::Tree).

mod entries;
mod identify;
mod input_path;
mod nested_path;
mod recursive;
mod resolver;
mod split;
mod target;
mod walk;

pub use identify::identify;
pub use input_path::{InputPath, split_path};
pub use recursive::{folder_for, list_recursively};
pub use resolver::{Found, Identity, Resolver};
pub use target::{refuse_own_store, refuse_target_in};
pub use walk::{Depth, Finds, nothing_found, walk};
