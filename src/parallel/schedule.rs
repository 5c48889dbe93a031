//! Cuts work into runs of neighbouring items, and decides which run a thread takes next.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// Threads take runs of neighbouring items, so that each stays in its own folders.
const MAX_RUN_ITEMS: usize = 256;
/// A run also ends at this size, so that the threads finish at about the same time.
const FULL_RUN_BYTES: u64 = 8 << 20;
/// A run of this size is worth starting early: left to the end, it would keep one core busy and the others idle.
const LARGE_RUN_BYTES: u64 = 32 << 20;

pub struct Schedule {
    /// Each run's items, and whether a thread has taken it.
    runs: Vec<(Range<usize>, AtomicBool)>,
    /// The numbers of the large runs, largest first.
    large: Vec<usize>,
    next: AtomicUsize,
}

impl Schedule {
    pub fn new(count: usize, threads: usize, size_of: &dyn Fn(usize) -> u64) -> Self {
        let run_items = (count / (32 * threads)).clamp(1, MAX_RUN_ITEMS);
        let mut runs = Vec::new();
        let mut large = Vec::new();
        let mut start = 0;
        let mut bytes = 0u64;
        for item in 0..count {
            bytes = bytes.saturating_add(size_of(item));
            let end = item + 1;
            if end - start < run_items && bytes < FULL_RUN_BYTES && end < count {
                continue;
            }
            if bytes >= LARGE_RUN_BYTES {
                large.push((bytes, runs.len()));
            }
            runs.push((start..end, AtomicBool::new(false)));
            start = end;
            bytes = 0;
        }
        large.sort_by_key(|&(bytes, _)| Reverse(bytes));
        Self { runs, large: large.into_iter().map(|(_, number)| number).collect(), next: AtomicUsize::new(0) }
    }

    /// The runs for one thread to work on, each with its number. No two threads get the same run.
    ///
    /// Only thread 1 starts with the large runs. Thread 0 always exists and keeps to the order, so a thread that waits
    /// for its turn never waits for a run that nobody will take.
    pub fn runs_for(&self, thread: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        let early = if thread == 1 { self.large.as_slice() } else { &[] };
        let in_order = std::iter::repeat_with(|| self.next.fetch_add(1, Relaxed));
        early.iter().copied().chain(in_order.take_while(|&number| number < self.runs.len())).filter_map(|number| {
            let (items, is_taken) = self.runs.get(number)?;
            (!is_taken.swap(true, Relaxed)).then(|| (number, items.clone()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_thread_starts_with_the_largest_files_and_every_item_is_taken_once() {
        let size_of = |item| match item {
            500 => 40 << 20,
            999 => 300 << 20,
            _ => 100,
        };
        let schedule = Schedule::new(1000, 2, &size_of);
        let mut taken: Vec<_> = schedule.runs_for(1).take(3).collect();
        assert_eq!(taken.iter().map(|(_, items)| items.end).collect::<Vec<_>>(), [1000, 501, 15]);
        let rest: Vec<_> = schedule.runs_for(0).collect();
        assert!(rest.is_sorted_by_key(|(number, _)| *number));
        taken.extend(rest);
        taken.sort_by_key(|(number, _)| *number);
        assert!(taken.into_iter().flat_map(|(_, items)| items).eq(0..1000));
    }
}
