//! Keeping what is costly to open, within a bound.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};

use crate::diagnostics::Result;
use crate::parallel::lock;

/// Where something is found for as long as anyone holds it.
pub struct Slot<T>(Mutex<Weak<T>>);

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Slot<T> {
    /// False while it is being filled.
    pub fn is_vacant(&self) -> bool {
        self.0.try_lock().is_ok_and(|weak| weak.strong_count() == 0)
    }
}

/// Holds the things that were used last.
pub struct Cache<T> {
    recent: Mutex<VecDeque<(Arc<T>, u64)>>,
    room: u64,
    weigh: fn(&T) -> u64,
}

impl<T> Cache<T> {
    /// For this many things.
    pub fn new(room: usize) -> Self {
        Self::by_weight(room as u64, |_| 1)
    }

    pub fn by_weight(room: u64, weigh: fn(&T) -> u64) -> Self {
        Self { recent: Mutex::default(), room, weigh }
    }

    /// Threads that want the same thing wait for the one that opens it.
    pub fn get(&self, slot: &Slot<T>, open: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut weak = lock(&slot.0);
        let thing = weak.upgrade().map_or_else(|| open().map(Arc::new), Ok)?;
        *weak = Arc::downgrade(&thing);
        // Letting go of a large thing takes a while, so that is done outside the cache's lock.
        drop(self.put_first(&thing));
        Ok(thing)
    }

    /// Gives what no longer fits.
    fn put_first(&self, thing: &Arc<T>) -> VecDeque<(Arc<T>, u64)> {
        let mut recent = lock(&self.recent);
        recent.retain(|(other, _)| !Arc::ptr_eq(other, thing));
        recent.push_front((thing.clone(), (self.weigh)(thing)));
        let mut total = 0;
        let is_too_much = |(_, weight): &(Arc<T>, u64)| {
            total = weight.saturating_add(total);
            total > self.room
        };
        let fitting = recent.iter().position(is_too_much).unwrap_or(recent.len());
        recent.split_off(fitting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_last_or_is_still_held_is_not_opened_again() {
        let (cache, slots) = (Cache::by_weight(10, |&weight: &u64| weight), <[Slot<u64>; 3]>::default());
        let get = |slot: usize, weight: u64| cache.get(&slots[slot], || Ok(weight)).unwrap();
        assert_eq!([get(0, 4), get(1, 5), get(0, 0), get(2, 6)].map(|thing| *thing), [4, 5, 4, 6]);
        assert_eq!((*get(0, 0), *get(2, 0)), (4, 6));
        let too_heavy = get(1, 11);
        assert_eq!(*get(1, 0), 11);
        drop(too_heavy);
        assert_eq!(*get(1, 1), 1);
    }
}
