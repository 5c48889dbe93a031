//! What a run may use: threads, memory and descriptors.

mod cache;
pub mod threads;

pub use cache::{Cache, Cost, Evictable, Slot, evicting_on_shortage, has_memory_for, register};
