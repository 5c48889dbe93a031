//! What lies inside other files: going down a path, opening packaging, `-r` and `--carve`.
//!
//! All of it is written once, over [`Archive`](crate::archive::Archive) and [`Tree`](crate::input::Tree). No format knows of it.

mod carve;
mod entries;
mod everything;
mod explorer;
mod finds;
mod glance;
mod held;
mod reach;
mod route;
mod split;
mod walk;

pub use carve::Meter;
pub use everything::{folder_for, list_everything};
pub use explorer::{Explorer, Found};
pub use finds::{Finds, nothing_found};
pub use reach::split_path;
pub use walk::{Depth, Sighting};
