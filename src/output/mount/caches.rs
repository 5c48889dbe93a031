//! What a mount keeps of the listings and files that were used last.

use parking_lot::Mutex;
use std::any::Any;
use std::sync::Arc;

use crate::diagnostics::Result;
use crate::input::{Cache, Cost, Slot, Source};
use crate::platform;

/// The largest file that is kept in memory. A larger one goes to a temporary file.
pub const MAX_IN_MEMORY: usize = 128 << 10;
const CONTENTS_ROOM: Cost = Cost { memory: 32 << 20, temporary: 1 << 30, descriptors: 32 };
const LISTINGS_ROOM: u64 = 2 << 30;
/// An entry takes about this much memory in a listing and among the mount's names.
const BYTES_PER_ENTRY: u64 = 400;
/// Even a short listing may keep a history open, so no more than this many are kept.
const MAX_LISTINGS: u64 = 32;

pub struct Caches {
    contents: Cache,
    listings: Cache,
    least_listing: u64,
    /// The cost of the largest listing so far. It is locked while a listing is read, which takes memory of its own.
    largest: Mutex<Cost>,
}

impl Caches {
    /// Sizes the caches. Most of the available memory is left for the threads, and for reading the next listing.
    pub fn new() -> Self {
        let available = platform::available_memory().unwrap_or(u64::MAX);
        let room = LISTINGS_ROOM.min(available / 4);
        Self {
            contents: Cache::new(Cost { memory: CONTENTS_ROOM.memory.min(available / 16), ..CONTENTS_ROOM }),
            listings: Cache::new(Cost::of_memory(room)),
            least_listing: (room / MAX_LISTINGS).max(1),
            largest: Mutex::default(),
        }
    }

    /// Gives a cached listing, or calls `read`, which also returns the number of entries. Room is made beforehand,
    /// since running out of memory would end the mount.
    pub fn listing<T: Any + Send + Sync>(
        &self,
        slot: &Slot<T>,
        read: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        self.listings.get(slot, || {
            let mut largest = self.largest.lock();
            self.listings.make_room(*largest);
            let (listing, entries) = read()?;
            let cost = Cost::of_memory((entries as u64).saturating_mul(BYTES_PER_ENTRY).max(self.least_listing));
            largest.memory = largest.memory.max(cost.memory);
            Ok((listing, cost))
        })
    }

    pub fn contents(&self, slot: &Slot<Source>, read: impl FnOnce() -> Result<Source>) -> Result<Arc<Source>> {
        self.contents.get(slot, || {
            let contents = read()?;
            // Even a tiny file is charged the maximum, which keeps the cache's list short.
            let cost = Cost { memory: MAX_IN_MEMORY as u64, ..contents.cost() };
            Ok((contents, cost))
        })
    }
}
