//! An LRU cache of what is costly to open, within bounds on memory, temporary space and open files.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::diagnostics::Result;
use crate::platform;

/// The resources that a cached item holds, or that a whole cache may hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// Bytes of memory.
    pub memory: u64,
    /// Bytes in `TMPDIR`.
    pub temporary: u64,
    pub descriptors: u64,
}

impl Cost {
    pub fn of_memory(memory: u64) -> Self {
        Self { memory, ..Self::default() }
    }

    /// Cuts a cache's room down to a share of what this process may use.
    #[must_use]
    pub fn within_system_limits(self) -> Self {
        let memory = platform::spare_memory().map_or(u64::MAX, |spare| spare / 4);
        let descriptors = platform::descriptor_limit().map_or(u64::MAX, |limit| (limit / 8).max(1));
        self.combine(Self { memory, temporary: u64::MAX, descriptors }, u64::min)
    }

    fn combine(self, other: Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            memory: operation(self.memory, other.memory),
            temporary: operation(self.temporary, other.temporary),
            descriptors: operation(self.descriptors, other.descriptors),
        }
    }
}

/// A weak reference to a cached item, by which it is found for as long as anyone holds it.
pub struct Slot<T>(Mutex<Weak<T>>);

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Slot<T> {
    /// Whether the slot is empty. False while another thread is filling it.
    pub fn is_vacant(&self) -> bool {
        self.0.try_lock().is_some_and(|weak| weak.strong_count() == 0)
    }

    pub fn get(&self) -> Option<Arc<T>> {
        self.0.lock().upgrade()
    }
}

/// Holds the items that were used last. One that is in use stays whatever it costs, since dropping it would free
/// nothing.
pub struct Cache {
    items: Mutex<Items>,
    room: Cost,
}

#[derive(Default)]
struct Items {
    /// The cached items, the most recently used first.
    recent: VecDeque<(Arc<dyn Any + Send + Sync>, Cost)>,
    total: Cost,
}

impl Cache {
    pub fn new(room: Cost) -> Self {
        Self { items: Mutex::default(), room }
    }

    /// Gives what is in `slot`, or else opens it. Threads that want the same value wait for the one that opens it.
    pub fn get<T: Any + Send + Sync>(
        &self,
        slot: &Slot<T>,
        open: impl FnOnce() -> Result<(T, Cost)>,
    ) -> Result<Arc<T>> {
        let mut weak = slot.0.lock();
        if let Some(value) = weak.upgrade() {
            let recent = &mut self.items.lock().recent;
            let place = recent.iter().position(|(other, _)| std::ptr::addr_eq(Arc::as_ptr(other), Arc::as_ptr(&value)));
            if let Some(item) = place.and_then(|place| recent.remove(place)) {
                recent.push_front(item);
            }
            return Ok(value);
        }
        let (value, cost) = open()?;
        let value = Arc::new(value);
        *weak = Arc::downgrade(&value);
        self.make_room(cost);
        let mut items = self.items.lock();
        items.recent.push_front((value.clone(), cost));
        items.total = items.total.combine(cost, u64::saturating_add);
        Ok(value)
    }

    /// Evicts unused items until one of this `cost` fits. Only the resources that it needs count, so an open file that
    /// is larger than the whole cache does not push out the small items inside it.
    pub fn make_room(&self, cost: Cost) {
        let is_short = || {
            let total = self.items.lock().total.combine(cost, u64::saturating_add);
            total.combine(self.room, u64::saturating_sub).combine(cost, u64::min) != Cost::default()
        };
        while is_short() && self.evict() {}
    }
}

impl Evictable for Cache {
    /// Evicts the least recently used item that is not in use.
    fn evict(&self) -> bool {
        let mut items = self.items.lock();
        let place = items.recent.iter().rposition(|(value, _)| Arc::strong_count(value) == 1);
        let Some((value, cost)) = place.and_then(|place| items.recent.remove(place)) else { return false };
        items.total = items.total.combine(cost, u64::saturating_sub);
        // Freeing a large item takes a while, so the lock is released first.
        drop(items);
        drop(value);
        true
    }
}

/// A cache of files that could be opened or made again.
pub trait Evictable: Send + Sync {
    /// Frees a part of what it holds. False if there is nothing left to free.
    fn evict(&self) -> bool;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_last_or_is_still_held_is_not_opened_again() {
        let cache = Cache::new(Cost::of_memory(10));
        let slots = <[Slot<u64>; 3]>::default();
        let get = |slot: usize, bytes: u64| cache.get(&slots[slot], || Ok((bytes, Cost::of_memory(bytes)))).unwrap();
        assert_eq!([(0, 4), (1, 5), (0, 0), (2, 6)].map(|(slot, bytes)| *get(slot, bytes)), [4, 5, 4, 6]);
        assert_eq!(slots.each_ref().map(Slot::is_vacant), [false, true, false]);
        let held = get(0, 0);
        assert_eq!(*get(1, 11), 11);
        assert_eq!(slots.each_ref().map(Slot::is_vacant), [false, false, true]);
        drop(held);
    }

    #[test]
    fn an_item_evicts_others_only_for_the_resources_that_it_needs() {
        let cache = Cache::new(Cost::of_memory(10));
        let slots = <[Slot<()>; 3]>::default();
        let large = Cost { temporary: 99, ..Cost::default() };
        cache.get(&slots[0], || Ok(((), large))).unwrap();
        cache.get(&slots[1], || Ok(((), Cost::of_memory(1)))).unwrap();
        assert!(!slots[0].is_vacant());
        cache.get(&slots[2], || Ok(((), large))).unwrap();
        assert!(slots[0].is_vacant());
    }
}
