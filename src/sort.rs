//! Sorting that is compiled once.
//!
//! The standard library compiles its whole sort again for each element type and each closure. A hundred such copies were
//! a sixth of this crate's machine code. These methods sort indexes through one shared copy, and then move the elements.
//! They are stable, a little slower, and take 12 bytes more for each element, so the longest lists keep to the standard ones.

use std::cmp::Ordering;

pub trait SharedSort<T> {
    fn shared_sort_by(&mut self, compare: impl FnMut(&T, &T) -> Ordering);

    fn shared_sort(&mut self)
    where
        T: Ord,
    {
        self.shared_sort_by(T::cmp);
    }

    fn shared_sort_by_key<K: Ord>(&mut self, mut key: impl FnMut(&T) -> K) {
        self.shared_sort_by(|one, other| key(one).cmp(&key(other)));
    }

    /// Calls `key` only once for each element.
    fn shared_sort_by_cached_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K);
}

impl<T> SharedSort<T> for [T] {
    fn shared_sort_by(&mut self, compare: impl FnMut(&T, &T) -> Ordering) {
        permute(order_of(self, compare), &mut |one, other| self.swap(one, other));
    }

    fn shared_sort_by_cached_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K) {
        if self.len() > 1 {
            let keys: Vec<_> = self.iter().map(key).collect();
            permute(order_of(&keys, K::cmp), &mut |one, other| self.swap(one, other));
        }
    }
}

/// The indexes of `items` in sorted order.
fn order_of<T>(items: &[T], mut compare: impl FnMut(&T, &T) -> Ordering) -> Vec<usize> {
    sorted_indexes(items.len(), &mut |one, other| match (items.get(one), items.get(other)) {
        (Some(one), Some(other)) => compare(one, other),
        _ => Ordering::Equal,
    })
}

#[inline(never)]
fn sorted_indexes(count: usize, compare: &mut dyn FnMut(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    order.sort_by(|&one, &other| compare(one, other));
    order
}

/// Swaps elements until each place has the one that `order` names for it, by following the permutation's cycles.
#[inline(never)]
fn permute(mut order: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..order.len() {
        let mut place = start;
        // A place that is done names itself.
        while let Some(from) = order.get_mut(place).map(|from| std::mem::replace(from, place))
            && from != start
        {
            swap(place, from);
            place = from;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_is_that_of_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in (0..40).chain([1000]) {
            let items: Vec<_> = (0..length).map(|number| (random.u8(..8), number)).collect();
            let [mut wanted, mut by_key, mut by_cached_key, mut whole] = [(); 4].map(|()| items.clone());
            wanted.sort_by_key(|item| item.0);
            by_key.shared_sort_by_key(|item| item.0);
            by_cached_key.shared_sort_by_cached_key(|item| item.0);
            whole.shared_sort();
            assert_eq!([&by_key, &by_cached_key, &whole], [&wanted; 3]);
        }
    }
}
