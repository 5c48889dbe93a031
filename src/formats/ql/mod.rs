//! What the two formats of the Sinclair QL both need to know.

pub mod header;
pub mod markers;
