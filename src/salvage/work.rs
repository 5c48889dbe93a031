//! The bounds on the search for a flipped bit. Work is counted in bytes hashed, or what takes as long, and never in time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::budget::Budget;

/// The fixed work limit for one file. It also gets [`PER_BYTE`] for the passes over it.
const PER_FILE: u64 = 6 << 30;
const PER_BYTE: u64 = 32;
/// Once its pool has wasted half of [`PER_RUN`], a file gets only this much, so that cheap repairs are still made.
const PER_LATE_FILE: u64 = 256 << 20;
const PER_RUN: u64 = 24 << 30;

/// Reading a content through to check it costs this many times its size.
pub const READING_COST: u64 = 4;

/// Which searches share a [limit for the run](PER_RUN). Those of one pool cannot use up another's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pool {
    Contents,
    /// Contents with a sector of zeros, which is far likelier to be their fault than a flipped bit is.
    Zeroed,
    /// Searches in the blocks of an ebakup snapshot and in the preamble of an ATBU object.
    Records,
}

/// The work that is left for one file.
pub struct Work {
    left: u64,
    /// What the pool has spent on searches that found nothing. One that mends a file is not held against the others.
    wasted: Arc<AtomicU64>,
}

impl Work {
    pub fn for_file(size: u64, pool: Pool, budget: &Budget) -> Self {
        let [contents, zeroed, records] = &budget.wasted_repair_work;
        let of_pool = match pool {
            Pool::Contents => contents,
            Pool::Zeroed => zeroed,
            Pool::Records => records,
        };
        let wasted = of_pool.load(Relaxed);
        let fixed = if wasted >= PER_RUN / 2 { PER_LATE_FILE } else { PER_FILE };
        let left = if wasted >= PER_RUN { 0 } else { size.saturating_mul(PER_BYTE).saturating_add(fixed) };
        Self { left, wasted: of_pool.clone() }
    }

    pub fn limited_to(left: u64) -> Self {
        Self { left, wasted: Arc::default() }
    }

    pub fn left(&self) -> u64 {
        self.left
    }

    pub fn affords(&self, work: u64) -> bool {
        work <= self.left
    }

    /// Spends `work`. `None` if that much is not left.
    pub fn spend(&mut self, work: u64) -> Option<()> {
        self.affords(work).then(|| self.left -= work)
    }

    /// Runs `search`, and charges its work to the pool if it finds nothing.
    pub fn search<T>(&mut self, search: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.left;
        let found = search(self);
        if found.is_none() {
            self.wasted.fetch_add(before - self.left, Relaxed);
        }
        found
    }
}
